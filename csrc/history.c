#include "history.h"

#include "guards.h"
#include "read_slots.h"
#include "stages/memory.h"

#define EST_LONGEST_BRIDGE_SLOTS (EST_LONGEST_BRIDGE_S / EST_SLOT_S)

uint32_t est_glucose(const est_frame *frame, uint32_t slots_back) {
    if (!slots_back) return frame->reading;
    if (slots_back > frame->slots_behind) return frame->slots[frame->slots_behind];
    const uint16_t *slot = frame->slots + slots_back;
    return frame->phase_q15 ? est_mix(slot[0], slot[-1], frame->phase_q15) : slot[0];
}

EST_INLINE uint32_t nearest_slots(uint32_t span_s) {
    return est_whole_slots(span_s + EST_SLOT_S / 2);
}

void est_history_stand_alone(est_frame *frame) {
    frame->slots = &frame->reading;
    frame->slot_time_s = frame->time_s;
    frame->slots_behind = frame->phase_q15 = 0;
    frame->steps = 1;
    frame->alarm = est_is_at_limit(frame->reading) ? EST_STATUS_AT_LIMIT : EST_STATUS_OK;
}

/* Fill the slots up to `end` from the line between a reading and the one `spacing_s` before it. */
EST_OUTLINE void interpolate(uint16_t *slot, const uint16_t *end, uint32_t reading,
                             uint32_t previous, uint32_t age_s, uint32_t spacing_s) {
    uint32_t second_q26 = est_reciprocal_q26(spacing_s), age_q26 = age_s * second_q26;
    uint32_t reading_q15 = (reading << 15) + EST_ONE_Q15 / 2;
    do {
        /* After a fast sensor, the oldest new slot may lie before the last reading. */
        *slot++ = (uint16_t)(age_q26 >> 26
                                 ? previous
                                 : (reading_q15 + (previous - reading) * (age_q26 >> 11)) >> 15);
        age_q26 += EST_SLOT_S * second_q26;
    } while (slot < end);
}

/* Hand the memory each slot that `steps` more bring of age. */
EST_INLINE void remember(const est_frame *frame, uint32_t steps) {
    est_stream *stream = frame->stream;
    uint32_t young = est_less(EST_MEMORY_AGE_SLOTS, steps);
    if (stream->remembered_slot > EST_MEMORY_AGE_SLOTS + EST_SLOW_SENSOR_SLOTS) {
        est_memory_break(frame);
    }
    stream->remembered_slot = (uint8_t)est_smaller(young + steps, UINT8_MAX);
    est_memory_take(frame, frame->slots + young, EST_MEMORY_AGE_SLOTS - young, young + steps);
}

/* Backfill that is of age goes straight to the memory. It also stands for the unread slots beside
 * it, as a 15-minute sensor's reading must. */
EST_OUTLINE void remember_backfill(const est_frame *frame, uint32_t index) {
    if (!EST_HAS_MEMORY || !frame->memory_bytes) return;
    est_stream *stream = frame->stream;
    bool is_apart = est_differs(stream->remembered_slot, index, EST_SLOW_SENSOR_SLOTS);
    for (uint32_t i = index - 1; i <= index + 1; i++) {
        if (i < EST_MEMORY_AGE_SLOTS || was_read(stream, i)) continue;
        if (is_apart) est_memory_break(frame);
        est_memory_take(frame, &frame->reading, 1, i - index);
        stream->remembered_slot = (uint8_t)index;
        mark_read(stream, i);
    }
}

/* Make every slot `steps` older. */
EST_OUTLINE void age(est_frame *frame, uint32_t steps) {
    est_stream *stream = frame->stream;
    uint16_t *slots = est_history(frame);
    uint32_t count = est_kept_slots(frame);
    frame->slots = slots;
    if (EST_HAS_MEMORY && frame->memory_bytes) remember(frame, steps);
    age_read_slots(stream, count, steps);
    while (count-- > 0) slots[count] = count >= steps ? slots[count - steps] : 0;
    stream->stepped_slots = (uint16_t)est_less(stream->stepped_slots, steps);
}

void est_history_add(est_frame *frame) {
    est_stream *stream = frame->stream;
    uint32_t spacing_s = frame->time_s - stream->reading_time_s;
    /* The cap matters only for a restored state whose two times contradict each other. */
    uint32_t past_slot_s =
        est_smaller(frame->time_s - stream->slot_time_s, spacing_s + EST_SLOT_S - 1);
    uint32_t steps = 0;
    if (spacing_s >= EST_FAST_SENSOR_S || !stream->filled_slots) {
        steps = nearest_slots(past_slot_s);
        past_slot_s = 0;
    } else if (past_slot_s >= EST_SLOT_S) {
        steps = 1;
        past_slot_s -= EST_SLOT_S;
    }
    age(frame, steps);

    uint32_t filled = stream->filled_slots;
    if (!filled || spacing_s - 1 >= EST_LONGEST_BRIDGE_S) {
        est_guards_restart(stream);
        filled = spacing_s = past_slot_s = 0;
        steps = 1;
    }
    filled = est_smaller(filled + steps, UINT8_MAX);
    stream->filled_slots = (uint8_t)filled;
    frame->slots_behind = (uint16_t)(filled - 1);
    frame->steps = steps;
    frame->phase_q15 = (uint16_t)(past_slot_s * EST_SLOTS_PER_S_Q23 >> 8);
    stream->reading_time_s = frame->time_s;
    stream->slot_time_s = frame->slot_time_s = frame->time_s - past_slot_s;

    uint16_t *slots = est_history(frame);
    if (steps == 1 && !past_slot_s) {
        slots[0] = frame->reading;
    } else if (steps) {
        interpolate(slots, slots + est_smaller(steps, est_kept_slots(frame)), frame->reading,
                    stream->reading, past_slot_s, spacing_s);
    }
    stream->reading = frame->reading;
    frame->alarm = (uint8_t)est_guards_watch(frame, est_glucose(frame, 1));
    if (spacing_s > EST_FLAGGED_GAP_S && !frame->alarm) frame->alarm = EST_STATUS_BRIDGED;
}

/* Draw the lines between the slots that were read anew, and count how far back they now reach. */
EST_OUTLINE void mend(const est_frame *frame) {
    est_stream *stream = frame->stream;
    uint16_t *slots = est_history(frame);
    uint32_t count = est_kept_slots(frame);
    uint32_t newer = 0, filled = 1;
    for (uint32_t older = 1; older < count; older++) {
        if (!slots[older] || !was_read(stream, older)) continue;
        uint32_t span = older - newer;
        if (span <= EST_LONGEST_BRIDGE_SLOTS) {
            interpolate(slots + newer, slots + older, slots[newer], slots[older], 0,
                        span * EST_SLOT_S);
            if (filled > newer) filled = older + 1;
        }
        newer = older;
    }
    /* A gap that is filled as far back as the history goes is taken to be filled whole. */
    if (filled == count && (stream->flags & EST_STREAM_AFTER_GAP)) filled = UINT8_MAX;
    if (EST_HAS_PAIRING) filled = est_smaller(filled, UINT8_MAX);
    if (filled > stream->filled_slots && stream->filled_slots) {
        stream->filled_slots = (uint8_t)filled;
    }
}

static void look_back(est_frame *frame, uint32_t index) {
    const uint16_t *slot = frame->slots = est_history(frame) + index;
    while (++index < est_kept_slots(frame) && *++slot) frame->slots_behind++;
}

bool est_history_show(est_frame *frame, uint32_t index) {
    if (!EST_HAS_PAIRING) return false; /* which leaves look_back one caller, and inlines it */
    frame->reading = est_history(frame)[index];
    frame->time_s = frame->stream->slot_time_s - index * EST_SLOT_S;
    est_history_stand_alone(frame);
    look_back(frame, index);
    return frame->reading && was_read(frame->stream, index);
}

est_result est_history_recall(est_frame *frame, uint32_t age_s) {
    est_stream *stream = frame->stream;
    uint32_t index = nearest_slots(age_s);
    bool is_new = !was_read(stream, index);
    est_history_stand_alone(frame);
    if (EST_HAS_MEMORY && is_new) remember_backfill(frame, index);
    if (index >= est_kept_slots(frame)) {
        return age_s > EST_LATEST_S ? EST_IMPOSSIBLE : EST_BACKDATED;
    }

    uint16_t *slot = est_history(frame) + index;
    est_result result = EST_DUPLICATE;
    if (!*slot || is_new) {
        *slot = frame->reading;
        mark_read(stream, index);
        mend(frame);
        result = EST_BACKFILLED;
    } else if (*slot != frame->reading) {
        if (!(stream->flags & EST_STREAM_RECALLING) ||
            est_differs(*slot, frame->reading, EST_SAME_SLOT_MGDL * 100)) {
            return EST_IMPOSSIBLE;
        }
        result = EST_BACKDATED;
    }
    stream->flags |= EST_STREAM_RECALLING;
    look_back(frame, index);
    return result;
}

void est_history_start_sensor(const est_frame *frame) {
    est_stream *stream = frame->stream;
    int32_t age_s = est_elapsed_s(frame->time_s, stream->reading_time_s);
    uint32_t kept = age_s >= 0 ? est_whole_slots((uint32_t)age_s) + 1 : 0;
    if (est_elapsed_s(stream->ahead_time_s, frame->time_s) > 0) stream->ahead = 0;
    if (kept <= stream->filled_slots) {
        stream->filled_slots = (uint8_t)kept;
        stream->flags &= (uint8_t)~EST_STREAM_AFTER_GAP;
    }
    for (; kept < est_kept_slots(frame); kept++) est_history(frame)[kept] = 0;
}

void est_history_adopt(const est_frame *frame) {
    est_stream *stream = frame->stream;
    for (uint32_t i = 0; i < frame->model->history_slots; i++) {
        est_history(frame)[i] = i < stream->filled_slots ? est_slots(stream)[i] : 0;
    }
    for (uint32_t i = 0; i < EST_BACKFILL_SLOTS / EST_READ_WORD_SLOTS; i++) {
        stream->read_slots[i] = UINT16_MAX;
    }
}
