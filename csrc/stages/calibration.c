/* Corrects an estimate by what references have shown of the sensor's error, and gives it a band. */
#include "../history.h"
#include "../stages.h"
#include "bias_filter.h"

#define EST_BIAS_WIDEST_ERROR_Q12 6553 /* a factor of 9 */

typedef struct {
    est_pairing pairing;
    est_bias_filter filter;
} est_calibration;

/* level (2 + error) / (2 - error), which undoes the filter's measure of error. */
static float corrected_mgdl(uint32_t level_q6, int32_t error_q12) {
    uint32_t below = (uint32_t)(8192 - est_bias_clamp(error_q12, EST_BIAS_WIDEST_ERROR_Q12));
    return est_float_from_q16((int32_t)(level_q6 * (16384 - below) / below << 10));
}

est_result est_calibration_check(const est_model *model, const est_section *section) {
    const est_bias_settings *settings = est_payload(section);
    return est_payload_bytes(section) == sizeof *settings &&
                   section->state_bytes == sizeof(est_calibration) && !model->horizon_slots[0] &&
                   model->delay_slots + (uint32_t)settings->trend_slots < model->history_slots
               ? EST_OK
               : EST_DAMAGED;
}

void est_calibration_apply(const est_frame *frame, const est_section *section,
                           const float *channels, est_output *outputs) {
    const est_bias_settings *settings = est_payload(section);
    est_calibration *state = est_section_state(frame, section);
    uint32_t present = est_delay_slots(frame->model);
    int32_t rise = (int32_t)est_glucose(frame, present) -
                   (int32_t)est_glucose(frame, present + settings->trend_slots);
    est_calibrating step;
    est_bias_view view;
    (void)channels;

    step.now.rise = (int16_t)(rise >> 1);
    est_calibrating_begin(&step, frame, section, outputs);
    while (est_calibrating_next(&step)) {
        const est_reference *due = step.latest;
        est_bias_look(settings, &state->filter, &due->paired, &view);
        if (!est_bias_learn(&state->filter, &due->paired, &view, due->reference_q6)) {
            est_set_aside(&step);
        }
    }
    uint32_t level_q6 = step.now.level_q6;
    if (!level_q6) return;
    float before_mgdl = 0.0f;
    if (step.is_low) {
        est_bias_expect(settings, (const void *)step.latest->learnt_before, &step.now, &view);
        before_mgdl = corrected_mgdl(level_q6, view.error_q12);
    }
    est_bias_look(settings, &state->filter, &step.now, &view);
    uint32_t width_q12 = est_bias_width_q12(&state->filter, &view);
    int32_t half_band_q12 = (int32_t)(width_q12 * settings->band_q12 >> 12);
    outputs->value_mgdl = corrected_mgdl(level_q6, view.error_q12);
    outputs->low_mgdl = corrected_mgdl(level_q6, view.error_q12 - half_band_q12);
    outputs->high_mgdl = corrected_mgdl(level_q6, view.error_q12 + half_band_q12);
    outputs->flags |= EST_HAS_BAND;
    est_calibrating_end(&step, outputs, state->filter.surprises, before_mgdl);
}
