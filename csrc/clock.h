/* Finds each event its place in time, whatever its date. Only stream.c includes this. */
#ifndef EST_CLOCK_H
#define EST_CLOCK_H

#include "guards.h"
#include "history.h"
#include "ledger.h"
#include "pairing.h"
#include "stages/memory.h"

#define EST_MISSED_READING_S (EST_SLOT_S + EST_SLOT_S / 2)

/* After a long silence, all but the wearer's habits is out of date. */
EST_INLINE void forget(const est_frame *frame) {
    uint8_t *from = frame->doses;
    if (EST_HAS_MEMORY) {
        uint8_t *kept = frame->memory;
        est_zero(from, (size_t)(kept - from));
        from = kept + frame->memory_bytes;
    }
    est_zero(from, (size_t)(frame->logs_end - from));
}

/* One event far ahead is a wrong date; only a second just after it, or its backfill, shows that so
 * much time really has passed. */
static inline bool est_is_in_reach(const est_frame *frame) {
    est_stream *stream = frame->stream;
    uint32_t time_s = frame->time_s;
    uint32_t flags = stream->flags;
    if (flags & EST_STREAM_STARTED) {
        if (est_elapsed_s(stream->latest_time_s, time_s) <= EST_LONGEST_SILENCE_S) return true;
        uint32_t since_held_s = time_s - stream->held_time_s;
        if (!(flags & EST_STREAM_HOLDING) || !since_held_s ||
            since_held_s + EST_LONGEST_BRIDGE_S > EST_LONGEST_BRIDGE_S + EST_LONGEST_SILENCE_S) {
            stream->flags = (uint8_t)(flags | EST_STREAM_HOLDING);
            stream->held_time_s = time_s;
            return false;
        }
        if (EST_HAS_LEDGER || EST_HAS_STAGES) forget(frame);
        flags |= EST_STREAM_AFTER_GAP;
        stream->silent_run = 1; /* the event that was held */
    }
    stream->flags = (uint8_t)(flags | EST_STREAM_STARTED);
    stream->reference_time_s = stream->latest_time_s = time_s;
    return true;
}

/* Count an old reading. True once so many have run on from one another that they may be the
 * present on a clock that went back, and must be answered. */
EST_INLINE bool insists(est_stream *stream, uint32_t time_s, bool is_known) {
    int32_t since_s = est_elapsed_s(stream->held_time_s, time_s);
    uint32_t run = since_s > -EST_SAME_READING_S ? stream->old_run : 0;
    if (run && since_s < EST_SAME_READING_S) return false;
    if (run < EST_OLD_READINGS_TO_ANSWER && (run || !is_known)) run++;
    stream->old_run = (uint8_t)run;
    stream->held_time_s = time_s;
    return run >= EST_OLD_READINGS_TO_ANSWER;
}

/* Carry the history on with this reading, as if the clock had not gone back. The outputs say that
 * it did for as long as they may be of readings sent again, or rest on the join. */
EST_INLINE void follow_clock(est_frame *frame) {
    est_stream *stream = frame->stream;
    uint32_t step_s =
        stream->reading_time_s + EST_OLD_READINGS_TO_ANSWER * EST_SLOT_S - frame->time_s;
    stream->clock_offset_s += step_s;
    stream->midnight_s += step_s;
    frame->time_s += step_s;
    uint32_t resent_slots = step_s <= EST_LONGEST_RESEND_S ? est_whole_slots(step_s) : 0;
    stream->stepped_slots =
        (uint16_t)(resent_slots + frame->model->history_slots + EST_STEPPED_SLOTS);
    stream->ahead = 0;
}

EST_INLINE bool is_close(uint32_t reading, uint32_t other) {
    return !est_differs(reading, other, EST_NOISE_MGDL * 100);
}

/* The history has run on past the reading that was held ahead. That was rightly dated if a hole is
 * left for it. A sensor of uneven pace leaves none, so it is also kept if it could do no harm. */
EST_INLINE void pass_ahead(est_frame *frame) {
    est_stream *stream = frame->stream;
    uint32_t time_s = frame->time_s;
    uint16_t reading = frame->reading;
    bool is_slow = !(stream->read_slots[0] & 2);
    uint32_t hole_s = (is_slow ? EST_SLOW_SENSOR_SLOTS : 1) * EST_MISSED_READING_S;
    if (est_elapsed_s(stream->reading_time_s, stream->ahead_time_s) >= EST_SAME_READING_S &&
        (time_s - stream->reading_time_s >= hole_s || is_close(stream->ahead, reading) ||
         is_close(stream->ahead, stream->reading))) {
        frame->time_s = stream->ahead_time_s;
        frame->reading = stream->ahead;
        est_history_add(frame);
        frame->time_s = time_s;
        frame->reading = reading;
    }
}

/* Find the reading its place, and set the frame up for the model if it is to be answered.
 * `scratch` is room for the model's outputs. */
EST_OUTLINE est_result est_place_reading(est_frame *frame, est_output *scratch) {
    est_stream *stream = frame->stream;
    uint32_t time_s = frame->time_s;
    if (stream->ahead) {
        int32_t past_s = est_elapsed_s(stream->ahead_time_s, time_s);
        if (past_s > -EST_SAME_READING_S) {
            if (past_s >= EST_SAME_READING_S) {
                pass_ahead(frame);
            } else if (frame->reading == stream->ahead ||
                       time_s - stream->reading_time_s > EST_LONGEST_BRIDGE_S) {
                return EST_DUPLICATE;
            }
            stream->ahead = 0;
        }
    }

    est_result result = EST_OK; /* of an old reading, what the history made of it */
    int32_t spacing_s = est_elapsed_s(stream->reading_time_s, time_s);
    if (spacing_s < EST_SAME_READING_S && (stream->flags & EST_STREAM_HAS_READING)) {
        if (spacing_s > -EST_SAME_READING_S) {
            /* Old readings that run into the newest and differ from it were the present. */
            if (stream->old_run && frame->reading != stream->reading) {
                stream->stepped_slots = EST_STEPPED_SLOTS;
            }
            return EST_DUPLICATE;
        }
        frame->moment = EST_PAST;
        result = est_history_recall(frame, 0 - (uint32_t)spacing_s);
    } else if (stream->ahead) {
        if (stream->ahead_time_s - time_s <= EST_LATEST_S) {
            frame->moment = EST_CATCHING_UP;
            est_history_add(frame);
            result = EST_BACKFILLED;
        } else { /* too far ahead for this to be its backfill: it was misdated */
            stream->ahead = 0;
            stream->stepped_slots = EST_STEPPED_SLOTS;
        }
    }
    if (result != EST_OK) {
        if (EST_HAS_PAIRING && result == EST_BACKFILLED) est_pairing_hear(frame, EST_CGM, 0.0f);
        /* On a flat trace, equal values do not show that a reading was sent again. */
        bool is_known = result == EST_DUPLICATE && stream->flat_slots < EST_OLD_READINGS_TO_ANSWER;
        bool has_no_place = result == EST_IMPOSSIBLE;
        if (!insists(stream, time_s, is_known)) return has_no_place ? EST_BACKDATED : result;
        if (!has_no_place) return EST_OK;
        follow_clock(frame);
    }

    if (EST_HAS_PAIRING) est_pairing_replay(frame, scratch);
    frame->moment = EST_PRESENT;
    stream->flags = (uint8_t)((stream->flags & ~(EST_STREAM_HOLDING | EST_STREAM_RECALLING)) |
                              EST_STREAM_HAS_READING);
    stream->old_run = 0;
    stream->latest_time_s = frame->time_s;
    if (stream->filled_slots && frame->time_s - stream->reading_time_s > EST_LONGEST_BRIDGE_S) {
        /* The history stays as it is until a later reading bears this one out. */
        stream->flags |= EST_STREAM_AFTER_GAP;
        stream->ahead = frame->reading;
        stream->ahead_time_s = time_s;
        frame->moment = EST_AHEAD;
        est_history_stand_alone(frame);
    } else {
        est_history_add(frame);
    }
    return EST_OK;
}

#endif
