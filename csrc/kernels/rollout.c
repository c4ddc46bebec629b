/* Five-minute formulas rolled forward on their own predictions, and averaged. */
#include "rollout.h"

#include "../doses.h"
#include "../history.h"
#include "../program.h"
#include "../stages.h"

#define HUNDREDTHS 100 /* to a mg/dL, as the history keeps them */
#define HIGHEST_COUNTED (EST_SENSOR_HIGH_MGDL * HUNDREDTHS)
#define EST_ROLLOUT_MOST_PERIODS 24
#define EST_ROLLOUT_MOST_MEMBERS 64

/* Then period_count * member_count programs, period by period from midnight. */
typedef struct {
    uint16_t period_count;
    uint16_t member_count;
} est_rollout;

static uint32_t shared_bytes(const est_model *model) {
    return est_history_end(model) + est_doses_bytes(model);
}

void est_ahead_begin(est_ahead *ahead, const est_frame *present) {
    est_copy(&ahead->state, present->stream, shared_bytes(present->model));

    /* Between a fast sensor's slots, the copy's slots are lined up with the reading. */
    uint16_t *slots = ahead->state.halves + sizeof(est_stream) / 2;
    for (uint32_t i = 0; i < present->model->history_slots; i++) {
        slots[i] = (uint16_t)est_glucose(present, i);
    }
    est_copy(&ahead->frame, present, sizeof *present);
    ahead->frame.stream = &ahead->state.stream;
    ahead->frame.doses = est_state_at(&ahead->frame, est_history_end(present->model));
    ahead->frame.slots = slots;
    ahead->frame.phase_q15 = 0;
    ahead->due_carbs = ahead->due_insulin = 0;
}

static void dose(const est_frame *frame, est_event_kind kind, float amount) {
    est_event event = {frame->slot_time_s, amount, (uint16_t)kind, 0};
    est_doses_reach(frame, event.time_s, event.time_s);
    est_doses_count(frame, &event, 0);
}

void est_ahead_step(est_ahead *ahead, uint32_t reading) {
    est_frame *frame = &ahead->frame;
    if (EST_HAS_DOSES && est_planned_slots(frame->model)) {
        if (ahead->due_carbs)
            dose(frame, EST_CARBS, (float)ahead->due_carbs / EST_DOSE_UNITS_PER_G);
        if (ahead->due_insulin)
            dose(frame, EST_BOLUS, (float)ahead->due_insulin / EST_DOSE_UNITS_PER_U);
        ahead->due_carbs = *est_dose_slots(frame, EST_COMING_CARBS);
        ahead->due_insulin = *est_dose_slots(frame, EST_COMING_INSULIN);
    }

    uint16_t *slots = est_slots(frame->stream);
    for (uint32_t i = frame->model->history_slots - 1u; i > 0; i--) slots[i] = slots[i - 1];
    slots[0] = (uint16_t)reading;
    frame->reading = (uint16_t)reading;
    frame->time_s += EST_SLOT_S;
    frame->slot_time_s += EST_SLOT_S;
    if (frame->slots_behind < UINT8_MAX - 1) frame->slots_behind++;
    if (EST_HAS_DOSES && est_doses_bytes(frame->model)) est_doses_align(frame);
}

est_result est_rollout_check(const est_model *model, const est_section *section) {
    const est_rollout *header = est_payload(section);
    if (est_payload_bytes(section) < sizeof *header || header->period_count < 1 ||
        header->period_count > EST_ROLLOUT_MOST_PERIODS || header->member_count < 1 ||
        header->member_count > EST_ROLLOUT_MOST_MEMBERS ||
        section->channels != model->output_count || model->delay_slots ||
        shared_bytes(model) > EST_AHEAD_STATE_BYTES ||
        (header->period_count > 1 && !(model->flags & EST_MODEL_NEEDS_CLOCK))) {
        return EST_DAMAGED;
    }
    for (uint32_t i = 0; i < model->output_count; i++) {
        if (!model->horizon_slots[i]) return EST_DAMAGED;
    }
    return est_programs_check(model, (const est_program *)(header + 1),
                              (uint32_t)header->period_count * header->member_count,
                              est_payload_bytes(section) - (uint32_t)sizeof *header);
}

/* Add one member's forecasts to the sums. It drops out once a prediction cannot be fed back. */
static void roll(const est_frame *present, const est_program *program, uint32_t *sums,
                 uint32_t *counts) {
    const est_model *model = present->model;
    est_ahead ahead;
    est_ahead_begin(&ahead, present);
    for (uint32_t step = 1, waiting = model->output_count;; step++) {
        uint32_t reading = est_ahead_reading(est_program_run(&ahead.frame, program));
        if (est_met_unlinked_code(&ahead.frame)) est_mark_not_linked(present);
        if (!reading) return;
        for (uint32_t i = 0; i < model->output_count; i++) {
            if (model->horizon_slots[i] != step) continue;
            if (reading <= HIGHEST_COUNTED) {
                sums[i] += reading;
                counts[i]++;
            }
            if (!--waiting) return;
        }
        est_ahead_step(&ahead, reading);
    }
}

void est_rollout_run(const est_frame *frame, const est_section *section, float *channels) {
    const est_rollout *header = est_payload(section);
    const est_program *program = (const est_program *)(header + 1);
    if (!est_has_clock_and_plans(frame->model)) est_mark_not_linked(frame);
    uint32_t period =
        est_time_of_day_s(frame->stream, frame->time_s) * header->period_count / EST_DAY_S;
    for (uint32_t i = period * header->member_count; i > 0; i--) {
        program = est_next_program(program);
    }
    uint32_t sums[EST_MAX_OUTPUTS] = {0};
    uint32_t counts[EST_MAX_OUTPUTS] = {0};
    for (uint32_t i = header->member_count; i > 0; i--) {
        roll(frame, program, sums, counts);
        program = est_next_program(program);
    }
    for (uint32_t i = 0; i < section->channels; i++) {
        channels[i] = counts[i] ? (float)(int32_t)sums[i] / (float)(int32_t)(HUNDREDTHS * counts[i])
                                : EST_NAN;
    }
}
