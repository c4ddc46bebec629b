/* Turns a kernel's i + tau di/dt into blood glucose, by a line that each reference fits anew. */
#include "../pairing.h"
#include "drift_line.h"

typedef struct {
    uint32_t started; /* until the first reference, time counts from the first output */
    est_drift_line line;
} est_drift;

typedef struct {
    est_pairing pairing;
    est_drift drift;
} est_del_favero;

EST_INLINE float from_q6(uint32_t q6) { return est_float_from_q16((int32_t)(q6 << 10)); }

EST_INLINE void start(est_drift *drift, uint32_t time_s) {
    if (!drift->started) drift->line.calibrated_s = time_s;
    drift->started = 1;
}

est_result est_del_favero_check(const est_model *model, const est_section *section) {
    return est_payload_bytes(section) == sizeof(est_drift_settings) &&
                   section->state_bytes == sizeof(est_del_favero) && !model->horizon_slots[0]
               ? EST_OK
               : EST_DAMAGED;
}

void est_del_favero_apply(const est_frame *frame, const est_section *section, const float *channels,
                          est_output *outputs) {
    const est_drift_settings *settings = est_payload(section);
    est_drift *drift = &((est_del_favero *)est_section_state(frame, section))->drift;
    est_calibrating step;
    (void)channels;

    step.now.rise = 0;
    est_calibrating_begin(&step, frame, section, outputs);
    while (est_calibrating_next(&step)) {
        const est_reference *due = step.latest;
        start(drift, step.now.time_s);
        if (!est_drift_calibrate(settings, &drift->line, due->paired.time_s,
                                 from_q6(due->paired.level_q6), from_q6(due->reference_q6))) {
            est_set_aside(&step);
        }
    }
    if (!step.now.level_q6) return;
    start(drift, step.now.time_s);
    const est_drift *before = (const void *)step.latest->learnt_before;
    float sensed_mgdl = outputs->value_mgdl, before_mgdl = 0.0f;
    if (step.is_low) {
        before_mgdl = est_drift_blood_mgdl(settings, &before->line, step.now.time_s, sensed_mgdl);
    }
    outputs->value_mgdl =
        est_drift_blood_mgdl(settings, &drift->line, step.now.time_s, sensed_mgdl);
    uint32_t weight_bits = est_bits(drift->line.n); /* a reference adds 1, which then fades */
    uint32_t references = weight_bits > est_bits(1.0f) ? 2 : weight_bits != 0;
    est_calibrating_end(&step, outputs, references, before_mgdl);
}
