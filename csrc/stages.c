#include "stages.h"

#include "feature.h"
#include "maths.h"
#include "stages/memory.h"

/* The mask is a constant, so the call to anything left out of the build is never linked. */
#define CALL(number, call)                                    \
    if (EST_HAS_STAGE(number) && section->type == (number)) { \
        call;                                                 \
    } else
#define RUN(type, name) CALL(type, est_##name##_run(frame, section, channels))
#define APPLY(type, name) CALL(type, est_##name##_apply(frame, section, channels, outputs))
#define TELL(type, name) CALL(type, est_##name##_event(frame, section, event))

void est_stages_event(const est_frame *frame, const est_event *event) {
    const est_section *section = est_first_section(frame->model);
    (void)event;
    for (int left = frame->model->kernel_count + frame->model->stage_count; left > 0; left--) {
        EST_LISTENERS(TELL) {}
        section = est_next_section(section);
    }
}

EST_INLINE void run_kernel(const est_frame *frame, const est_section *section, float *channels) {
    EST_KERNELS(RUN) est_mark_not_linked(frame);
}

static void blend_kernels(const est_frame *frame, float *blend) {
    const est_section *section = est_first_section(frame->model);
    for (int left = frame->model->kernel_count; left > 0; left--) {
        float channels[EST_MAX_CHANNELS];
        run_kernel(frame, section, channels);
        for (int i = 0; i < section->channels; i++) {
            int32_t weight_q15 = section->weights_q15[i];
            if (!weight_q15) continue;
            float weight = est_float_from_q16(2 * weight_q15);
            blend[i] = est_is_nan(channels[i]) ? EST_NAN : est_sum(blend[i], channels[i] * weight);
        }
        section = est_next_section(section);
    }
}

/* Whatever a stage made of a restored state, no unvouched or non-finite number gets out. */
static void screen(const est_model *model, est_output *output) {
    uint32_t flags = output->flags;
    float value_mgdl = output->value_mgdl;
    if ((flags & EST_HAS_VALUE) && !est_is_plausible(value_mgdl) &&
        ((model->flags & EST_MODEL_BOUNDED) || !est_is_finite(value_mgdl))) {
        output->status = EST_STATUS_UNDEFINED;
        flags &= EST_LOW_WARNING;
    }
    if (!(flags & EST_HAS_VALUE)) output->value_mgdl = 0.0f;
    if (!EST_HAS_STAGES || (~flags & (EST_HAS_VALUE | EST_HAS_BAND)) ||
        !est_is_finite(output->low_mgdl) || !est_is_finite(output->high_mgdl)) {
        flags &= ~(uint32_t)EST_HAS_BAND;
        output->low_mgdl = output->high_mgdl = 0.0f;
    }
    output->flags = (uint8_t)flags;
}

static void apply_stages(const est_frame *frame, const float *channels, est_output *outputs) {
    const est_model *model = frame->model;
    const est_section *section = est_first_section(model);
    (void)channels;
    for (int left = model->kernel_count; EST_WITH_BLENDS && left > 1; left--) {
        section = est_next_section(section);
    }
    for (int left = model->stage_count; left > 0; left--) {
        section = est_next_section(section);
        /* Only features read it. */
        if (EST_HAS_MEMORY && section->type == EST_MEMORY_TYPE) continue;
        EST_STAGES(APPLY) est_mark_not_linked(frame);
        for (int i = 0; i < model->output_count; i++) screen(model, outputs + i);
    }
}

EST_INLINE bool has_room_for(const est_model *model) {
    return (EST_OUTPUT_LIMIT == EST_MAX_OUTPUTS || model->output_count <= EST_OUTPUT_LIMIT) &&
           (EST_WITH_BLENDS || model->kernel_count == 1) && est_has_room_for_history(model) &&
           (EST_WITH_DELAYS || !model->delay_slots) && (EST_HAS_STAGES || !model->stage_count);
}

void est_stages_output(const est_frame *frame, est_status status, est_output *outputs) {
    const est_model *model = frame->model;
    float channels[EST_MAX_CHANNELS];
    if (EST_HAS_CLOCK && (model->flags & EST_MODEL_NEEDS_CLOCK) &&
        !(frame->stream->flags & EST_STREAM_HAS_CLOCK)) {
        status = EST_STATUS_NEEDS_CLOCK;
    }
    bool warm = status < EST_STATUS_WARMING_UP;
    for (int i = 0; i < EST_MAX_CHANNELS; i++) channels[i] = 0.0f;
    if (!has_room_for(model)) {
        est_mark_not_linked(frame);
    } else if (warm && EST_WITH_BLENDS && model->kernel_count > 1) {
        blend_kernels(frame, channels);
    } else if (warm) {
        run_kernel(frame, est_first_section(model), channels);
    }
    if (est_met_unlinked_code(frame)) return;

    for (uint32_t i = 0; i < est_linked_output_count(model); i++) {
        est_output *output = outputs + i;
        uint32_t horizon_min = model->horizon_slots[i] * (uint32_t)EST_SLOT_MIN;
        output->for_time_s = frame->time_s - est_delay_s(model) + horizon_min * 60;
        output->value_mgdl = channels[i];
        output->horizon_min = (uint16_t)horizon_min;
        output->status = (uint8_t)status;
        output->flags = warm ? EST_HAS_VALUE : 0;
        screen(model, output);
    }
    if (EST_HAS_STAGES && model->stage_count) apply_stages(frame, channels, outputs);
}
