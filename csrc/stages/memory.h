/* What a stream remembers of its wearer: slow running means, and habits by the hour of the day.
 *
 * A slot is taken in once it is over two hours old, so that most backfill has had its turn at it.
 * Older backfill is taken as it comes. */
#ifndef EST_MEMORY_H
#define EST_MEMORY_H

#include "../stages.h"

#define EST_MEMORY_TYPE 21 /* as in parts.h */
#define EST_HAS_MEMORY EST_HAS_STAGE(EST_MEMORY_TYPE)

#define EST_MEMORY_AGE_SLOTS 25 /* the age at which a slot is taken, and so the least history */
#define EST_MEMORY_HOURS 24
#define EST_MEMORY_MOST_SLOTS 0xffff
#define EST_MEMORY_HUNDREDTH_Q16 (65536 / 100) /* 0.05% short, which no mean minds */
#define EST_MEMORY_HABIT_SHIFT 9               /* a habit is stored in 1/128 mg/dL */
#define EST_MEMORY_WIDEST_Q16 (255 << 16)      /* a slot counts as at most this far from the mean */

/* A mean moves by 2^-n of its distance to each slot. n follows the number of slots seen, so that
 * the first days count evenly, from a head start that is the prior's worth up to a limit. */
#define EST_MEMORY_PRIOR_SLOTS 12
#define EST_MEMORY_SLOWEST_BITS 10      /* 3.6 days */
#define EST_MEMORY_HABIT_PRIOR_SLOTS 84 /* of its own hour: a week */
#define EST_MEMORY_HABIT_SLOWEST_BITS 8 /* three weeks */

/* The means of a stream that has seen nothing. */
#define EST_MEMORY_PRIOR_CGM_MGDL 140
#define EST_MEMORY_PRIOR_SWING_MGDL 35
#define EST_MEMORY_PRIOR_STEP_MGDL 4

typedef enum {
    EST_USUAL_CGM,
    EST_USUAL_SWING, /* the distance from EST_USUAL_CGM */
    EST_USUAL_STEP,  /* the distance from the slot before */
    EST_USUAL_COUNT
} est_usual;

/* Then, if the model reads habits, an int16 for each hour: glucose less EST_USUAL_CGM. */
typedef struct {
    uint16_t seen_slots; /* up to EST_MEMORY_MOST_SLOTS */
    uint16_t previous;   /* the last slot taken */
    uint32_t over_prior_q16[EST_USUAL_COUNT];
} est_memory;

#define EST_MEMORY_HABITS_BYTES (2 * EST_MEMORY_HOURS)

/* Take in `count` slots, newest first, the newest from `age_slots` before the frame's time. A slot
 * of 0 is a gap. The model must have a memory. */
void est_memory_take(const est_frame *frame, const uint16_t *slots, uint32_t count,
                     uint32_t age_slots);

/* The next slot does not follow the last. */
EST_INLINE void est_memory_break(const est_frame *frame) {
    ((est_memory *)frame->memory)->previous = 0;
}

/* Both give 0 if the model does not keep what is asked for. */
int32_t est_memory_usual_q16(const est_frame *frame, est_usual which);
int32_t est_memory_habit_q16(const est_frame *frame, uint32_t time_s);

#endif
