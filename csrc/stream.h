/* est_push without its warnings and marks, for the link and the fitting loops. */
#ifndef EST_STREAM_H
#define EST_STREAM_H

#include "layout.h"

/* Apply an event to the frame's model and stream. After a reading, the frame is what the model saw.
 */
est_result est_take(est_frame *frame, const est_event *event, est_output *outputs);

/* For hosts of the first release, which know no marks and no early answers. */
static inline est_result est_push_unmarked(const est_model *model, void *state,
                                           const est_event *event, est_output *outputs) {
    est_frame frame;
    frame.model = model;
    frame.stream = state;
    frame.answers_early = false;
    return est_take(&frame, event, outputs);
}

#endif
