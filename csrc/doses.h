/* Carbs and insulin: amounts by slot, planned amounts, and absorption curves.
 * A dose counts for the slot it falls in; a basal rate for each slot at whose end it holds. */
#ifndef EST_DOSES_H
#define EST_DOSES_H

#include "feature.h"

/* What a row of doses counts in. */
#define EST_DOSE_UNITS_PER_G 100
#define EST_DOSE_UNITS_PER_U 1000

/* Then curve_count est_curve_state, and four rows of uint16: carbs and insulin
 * for dose_slots back from now, then the same for the planned slots ahead, nearest first. */
typedef struct {
    uint32_t slot_time_s;
    uint32_t basal_q16; /* U/h */
    uint32_t started;
} est_doses;

typedef struct {
    uint32_t first_q16; /* g/h or U/h */
    uint32_t second_q16;
} est_curve_state;

typedef enum {
    EST_PAST_CARBS,
    EST_PAST_INSULIN,
    EST_COMING_CARBS,
    EST_COMING_INSULIN
} est_dose_row;

EST_INLINE uint32_t est_planned_slots(const est_model *model) {
    return EST_HAS_DOSE_ROWS && (model->flags & EST_MODEL_PLANS) ? EST_PLANNED_SLOTS : 0;
}

EST_INLINE uint32_t est_past_slots(const est_model *model) {
    return EST_HAS_DOSE_ROWS ? model->dose_slots : 0;
}

/* 0 for a model that reads no doses. */
EST_INLINE uint32_t est_doses_bytes(const est_model *model) {
    uint32_t bytes = model->curve_count * (uint32_t)sizeof(est_curve_state) +
                     4 * (est_past_slots(model) + est_planned_slots(model));
    return bytes ? bytes + (uint32_t)sizeof(est_doses) : 0;
}

EST_INLINE est_doses *est_doses_of(const est_frame *frame) { return frame->doses; }

EST_INLINE est_curve_state *est_curve_states(const est_frame *frame) {
    return (est_curve_state *)(est_doses_of(frame) + 1);
}

uint16_t *est_dose_slots(const est_frame *frame, est_dose_row row);

uint32_t est_thousandths(uint32_t q16);

/* Move on by the whole slots that have passed until `time_s`. The first slot of all begins at
 * `start_s`. Gives the seconds since the newest slot began; negative if that is yet to come. */
int32_t est_doses_reach(const est_frame *frame, uint32_t start_s, uint32_t time_s);

/* Move on to the frame's reading, and line the slots up with its own. Gives the seconds by which
 * that moved them, modulo 2^32. */
uint32_t est_doses_align(const est_frame *frame);

/* Count a dose or plan from `slots` ago, or take it back if its kind says so. False if a sum was
 * too large to hold it. */
bool est_doses_count(const est_frame *frame, const est_event *event, uint32_t slots);

/* Count or take back a basal rate that held from `from_slots` ago until `to_slots` ago. */
void est_doses_count_basal(const est_frame *frame, uint32_t rate_q16, uint32_t from_slots,
                           uint32_t to_slots, bool back);

#endif
