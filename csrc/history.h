/* Readings as 5-minute slots, newest first. A slot in a gap too long to bridge holds 0. */
#ifndef EST_HISTORY_H
#define EST_HISTORY_H

#include "layout.h"

#define EST_SLOTS_PER_S_Q23 ((1 << 23) / EST_SLOT_S)

EST_INLINE uint16_t *est_history(const est_frame *frame) {
    return EST_HAS_PAIRING ? frame->history : est_slots(frame->stream);
}

EST_INLINE uint32_t est_kept_slots(const est_frame *frame) {
    return EST_HAS_PAIRING ? frame->kept_slots : frame->model->history_slots;
}

/* Show the model the reading that slot `index` holds, and the history behind it. False if the slot
 * had no reading of its own. */
bool est_history_show(est_frame *frame, uint32_t index);

/* Each of the next three sets the frame up for a model to run on its reading. */

/* Take in a reading later than the last. */
void est_history_add(est_frame *frame);

/* Leave the history alone, and show the model this reading only. */
void est_history_stand_alone(est_frame *frame);

/* Look up a reading from `age_s` before the last. EST_BACKFILLED if it filled a slot, EST_DUPLICATE
 * if it is there, EST_BACKDATED if it is just older than the history or a second reading of its
 * slot, and EST_IMPOSSIBLE if it contradicts the history or is too old to be backfill. */
est_result est_history_recall(est_frame *frame, uint32_t age_s);

/* Drop the readings from before the frame's time. */
void est_history_start_sensor(const est_frame *frame);

/* Take over the slots of an older snapshot, which may have padded them. All count as read. */
void est_history_adopt(const est_frame *frame);

/* Glucose exactly `slots_back` times 5 minutes before the reading, in 0.01 mg/dL. Before the
 * history's start, it is the first reading. */
uint32_t est_glucose(const est_frame *frame, uint32_t slots_back);

#endif
