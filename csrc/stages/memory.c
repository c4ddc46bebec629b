#include "memory.h"

#define HOUR_S 3600
#define EST_MEMORY_HOURS_PER_S_Q24 ((1 << 24) / 3600) /* rounded down, so a day is under 24 hours \
                                                       */

static const uint8_t priors_mgdl[EST_USUAL_COUNT] = {
    EST_MEMORY_PRIOR_CGM_MGDL, EST_MEMORY_PRIOR_SWING_MGDL, EST_MEMORY_PRIOR_STEP_MGDL};

EST_INLINE bool keeps_habits(uint32_t state_bytes) {
    return state_bytes == sizeof(est_memory) + EST_MEMORY_HABITS_BYTES;
}

est_result est_memory_check(const est_model *model, const est_section *section) {
    bool is_sized =
        keeps_habits(section->state_bytes) || section->state_bytes == sizeof(est_memory);
    return is_sized && !est_payload_bytes(section) && model->history_slots >= EST_MEMORY_AGE_SLOTS
               ? EST_OK
               : EST_DAMAGED;
}

/* It changes no output: features read it. */
void est_memory_apply(const est_frame *frame, const est_section *section, const float *channels,
                      est_output *outputs) {
    (void)frame, (void)section, (void)channels, (void)outputs;
}

/* The whole part of log2(slots), up to `most`. */
EST_INLINE uint32_t rate_bits(uint32_t slots, uint32_t most) {
    while (!(slots >> most)) most--;
    return most;
}

/* Unsigned, so that any restored state may wrap. Gives the sample's distance from the old mean. */
EST_INLINE int32_t approach(est_memory *memory, est_usual which, int32_t sample_q16,
                            uint32_t bits) {
    uint32_t *mean = &memory->over_prior_q16[which];
    int32_t distance_q16 = (int32_t)((uint32_t)(sample_q16 - (priors_mgdl[which] << 16)) - *mean);
    *mean += (uint32_t)(distance_q16 >> bits);
    return distance_q16;
}

void est_memory_take(const est_frame *frame, const uint16_t *slots, uint32_t count,
                     uint32_t age_slots) {
    est_memory *memory = frame->memory;
    uint32_t own_slots = (uint32_t)memory->seen_slots / EST_MEMORY_HOURS;
    uint32_t habit_bits =
        rate_bits(own_slots + EST_MEMORY_HABIT_PRIOR_SLOTS, EST_MEMORY_HABIT_SLOWEST_BITS);
    bool learns_habits =
        keeps_habits(frame->memory_bytes) && (frame->stream->flags & EST_STREAM_HAS_CLOCK);
    uint32_t day_s =
        est_time_of_day_s(frame->stream, frame->time_s - (age_slots + count) * EST_SLOT_S);

    while (count-- > 0) {
        uint32_t slot = slots[count], previous = memory->previous;
        memory->previous = (uint16_t)slot;
        day_s += EST_SLOT_S;
        if (day_s >= EST_DAY_S) day_s -= EST_DAY_S;
        if (!slot) continue;
        uint32_t bits = rate_bits((uint32_t)memory->seen_slots + EST_MEMORY_PRIOR_SLOTS,
                                  EST_MEMORY_SLOWEST_BITS);
        if (memory->seen_slots < EST_MEMORY_MOST_SLOTS) memory->seen_slots++;
        int32_t glucose_q16 = (int32_t)slot * EST_MEMORY_HUNDREDTH_Q16;
        int32_t above_q16 = est_clamp(approach(memory, EST_USUAL_CGM, glucose_q16, bits),
                                      -EST_MEMORY_WIDEST_Q16, EST_MEMORY_WIDEST_Q16);
        approach(memory, EST_USUAL_SWING, above_q16 < 0 ? -above_q16 : above_q16, bits);
        if (previous) {
            int32_t step = (int32_t)est_distance(slot, previous);
            approach(memory, EST_USUAL_STEP, step * EST_MEMORY_HUNDREDTH_Q16, bits);
        }
        if (learns_habits) {
            int16_t *habit = (int16_t *)(memory + 1) + (day_s * EST_MEMORY_HOURS_PER_S_Q24 >> 24);
            int32_t distance = (above_q16 >> EST_MEMORY_HABIT_SHIFT) - *habit;
            *habit = (int16_t)(*habit + (((distance >> (habit_bits - 1)) + 1) >> 1));
        }
    }
}

int32_t est_memory_usual_q16(const est_frame *frame, est_usual which) {
    const est_memory *memory = frame->memory;
    if (!frame->memory_bytes) return 0;
    return (int32_t)(memory->over_prior_q16[which] + ((uint32_t)priors_mgdl[which] << 16));
}

/* On the line between the middles of the two nearest hours. */
int32_t est_memory_habit_q16(const est_frame *frame, uint32_t time_s) {
    if (!keeps_habits(frame->memory_bytes)) return 0;
    const int16_t *habits = (const int16_t *)((const est_memory *)frame->memory + 1);
    uint32_t hours_q24 =
        est_time_of_day_s(frame->stream, time_s - HOUR_S / 2) * EST_MEMORY_HOURS_PER_S_Q24;
    uint32_t hour = hours_q24 >> 24;
    int32_t share = (int32_t)(hours_q24 & 0xffffff) >> (24 - EST_MEMORY_HABIT_SHIFT);
    int32_t next = habits[hour + 1 < EST_MEMORY_HOURS ? hour + 1 : 0];
    return habits[hour] * (1 << EST_MEMORY_HABIT_SHIFT) + (next - habits[hour]) * share;
}
