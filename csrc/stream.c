/* Admits events in whatever order they come, and hands them to the history, the ledger and the
 * model. docs/live-streams.md gives the rules. */
#include "stream.h"

#include "clock.h"
#include "guards.h"
#include "pairing.h"

/* Midnight is kept this far back, so that times before the clock was set also have a time of day.
 */
#define EST_MIDNIGHT_MARGIN_S (10000 * EST_DAY_S)

size_t est_output_count(const est_model *model) { return model->output_count; }

void est_reset(const est_model *model, void *state) {
    est_zero(state, est_state_bytes(model));
}

/* A number under a sensor's range is an error code, unless a low led up to it. */
EST_INLINE bool follows_a_low(const est_frame *frame) {
    const est_stream *stream = frame->stream;
    uint32_t last = stream->reading, last_time_s = stream->reading_time_s;
    if (stream->ahead && frame->time_s - last_time_s > EST_LONGEST_BRIDGE_S) {
        last = stream->ahead;
        last_time_s = stream->ahead_time_s;
    }
    return last - 1 < EST_LOW_MGDL * 100 - 1 && frame->time_s - last_time_s <= EST_LONGEST_BRIDGE_S;
}

EST_INLINE est_status status_of(const est_frame *frame) {
    const est_model *model = frame->model;
    est_stream *stream = frame->stream;
    /* Two slots are always kept, for the jump guard, but a model may read just one. */
    bool is_short = frame->slots_behind + 1 < model->history_slots && model->history_slots > 2;
    if (frame->moment != EST_PAST) {
        uint32_t silent_run = stream->silent_run;
        stream->silent_run = 0;
        if (!est_is_warm(frame)) {
            if (!(stream->flags & EST_STREAM_AFTER_GAP)) return EST_STATUS_WARMING_UP;
            /* The gap may be a clock set forward, which must not silence the stream for long. */
            bool is_silent = silent_run < EST_MOST_SILENT_READINGS;
            stream->silent_run = (uint8_t)(silent_run + is_silent);
            if (is_silent || !frame->answers_early) return EST_STATUS_AFTER_GAP;
            is_short = true;
        }
    }
    return frame->alarm == EST_STATUS_OK && is_short ? EST_STATUS_SHORT_HISTORY
                                                     : (est_status)frame->alarm;
}

EST_INLINE est_result take_reading(est_frame *frame, const est_event *event, est_output *outputs) {
    const est_model *model = frame->model;
    est_stream *stream = frame->stream;
    if (event->lead_min ||
        !est_is_within(event->value, EST_LOWEST_FALL_MGDL, EST_HIGHEST_CGM_MGDL)) {
        return EST_IMPOSSIBLE;
    }
    uint32_t reading = est_scale_normal_float(event->value, 100);
    if (reading < EST_LOWEST_CGM_MGDL * 100) {
        if (!follows_a_low(frame)) return EST_IMPOSSIBLE;
        reading = EST_LOWEST_CGM_MGDL * 100;
    }
    frame->reading = (uint16_t)reading;
    if (!est_is_in_reach(frame)) return EST_FUTURE_TIME;

    est_result result = est_place_reading(frame, outputs);
    if (result != EST_OK) return result;

    bool is_old = frame->moment >= EST_CATCHING_UP;
    stream->mark = (uint8_t)(is_old || stream->stepped_slots ? EST_STATUS_CLOCK_STEPPED
                                                             : est_guards_mark(frame));
    if (EST_HAS_LEDGER && !is_old) est_ledger_reach(frame);
    est_stages_output(frame, status_of(frame), outputs);
    if (est_met_unlinked_code(frame)) return EST_NOT_LINKED;
    for (uint32_t i = 0; i < est_linked_output_count(model); i++) {
        outputs[i].for_time_s -= stream->clock_offset_s;
    }
    return EST_OK;
}

EST_INLINE bool is_possible(const est_event *event) {
    static const float highest[] = {
        EST_HIGHEST_REFERENCE_MGDL, EST_MOST_CARBS_G, EST_MOST_BOLUS_U, EST_MOST_BASAL_U_PER_H,
        EST_MOST_LONG_ACTING_U,     EST_MOST_CARBS_G, EST_MOST_BOLUS_U, 0,
        EST_DAY_S - 1,              0};
    uint32_t kind = event->kind & ~(uint32_t)EST_RETRACT;
    uint32_t last_kind = kind == event->kind ? EST_CLOCK_STEP : EST_LONG_ACTING;
    if (kind - 1 >= last_kind) return false;
    bool planned = kind == EST_PLANNED_CARBS || kind == EST_PLANNED_BOLUS;
    if (event->lead_min > (planned                  ? EST_LONGEST_LEAD_MIN
                           : kind == EST_BASAL_RATE ? EST_DAY_MIN
                                                    : 0)) {
        return false;
    }
    if (kind != EST_REFERENCE && est_is_zero(event->value)) return true;
    return est_is_within(event->value, kind == EST_REFERENCE ? EST_LOWEST_REFERENCE_MGDL : 0.0f,
                         highest[kind - EST_REFERENCE]);
}

/* An event that no part of the model keeps is a repeat only of the one just before it. */
EST_INLINE bool is_repeat(est_stream *stream, const est_event *event) {
    uint32_t key = (est_magnitude_bits(event->value) + event->time_s) * EST_KEY_MULTIPLIER;
    key = (key >> 16) ^ event->kind ^ (uint32_t)event->lead_min << 4;
    bool repeats = (uint16_t)key == stream->last_key;
    stream->last_key = (uint16_t)key;
    return repeats;
}

EST_INLINE est_result take_other(est_frame *frame, const est_event *event) {
    est_stream *stream = frame->stream;
    uint32_t time_s = frame->time_s;
    uint32_t kind = event->kind;
    if (!is_possible(event)) return EST_IMPOSSIBLE;
    if (kind == EST_CLOCK_STEP) {
        stream->clock_offset_s -= event->time_s;
        return EST_OK;
    }
    if (kind == EST_TIME_OF_DAY) {
        if (!EST_HAS_CLOCK || !(frame->model->flags & EST_MODEL_NEEDS_CLOCK)) return EST_OK;
        stream->midnight_s = time_s - est_fixed_from_float(event->value, 0) - EST_MIDNIGHT_MARGIN_S;
        stream->flags |= EST_STREAM_HAS_CLOCK;
        return EST_OK;
    }
    bool is_reached = est_is_in_reach(frame);
    est_result result = EST_HAS_LEDGER ? est_ledger_take(frame, event, is_reached) : EST_UNHEARD;
    if (!is_reached) return EST_FUTURE_TIME;
    if (EST_HAS_PAIRING && result == EST_UNHEARD) {
        result = est_pairing_hear(frame, kind, event->value);
    }
    if (result == EST_UNHEARD) result = is_repeat(stream, event) ? EST_DUPLICATE : EST_OK;
    if (result != EST_OK) return result;

    stream->flags &= (uint8_t)~EST_STREAM_HOLDING;
    if (est_elapsed_s(stream->latest_time_s, time_s) > 0) stream->latest_time_s = time_s;
    if ((kind == EST_REFERENCE || kind == EST_SENSOR_START) &&
        est_elapsed_s(stream->reference_time_s, time_s) > 0) {
        stream->reference_time_s = time_s;
    }
    if (kind == EST_SENSOR_START) est_history_start_sensor(frame);
    return EST_OK;
}

est_result est_take(est_frame *frame, const est_event *event, est_output *outputs) {
    frame->time_s = event->time_s + frame->stream->clock_offset_s;
    if (EST_HAS_LEDGER || EST_HAS_STAGES) est_find_parts(frame);
    return event->kind == EST_CGM ? take_reading(frame, event, outputs) : take_other(frame, event);
}

/* Add what a reading's outputs must also say: the low warning, and any doubt. */
EST_INLINE void mark_outputs(const est_frame *frame, est_output *outputs) {
    uint32_t mark = frame->stream->mark;
    for (uint32_t i = 0; i < est_linked_output_count(frame->model); i++) {
        est_output *output = outputs + i;
        uint32_t yielding = mark >= EST_STATUS_REFERENCE_SET_ASIDE ? EST_STATUS_AT_LIMIT
                                                                   : EST_STATUS_FLAT;
        if (mark && output->status <= yielding) output->status = (uint8_t)mark;
    }

    uint32_t described = est_glucose(frame, est_delay_slots(frame->model));
    if (described >= EST_LOW_MGDL * 100) return;
    outputs->flags |= EST_LOW_WARNING;
    if (EST_HAS_STAGES && (outputs->flags & EST_HAS_BAND) && !outputs->horizon_min) {
        /* Rounded down, so that the band holds the reading as it was sent. */
        float reading_mgdl = est_float_from_q16(est_q16_from_hundredths(described) & ~0xfff);
        est_cap(&outputs->low_mgdl, reading_mgdl);
    }
}

est_result est_push(const est_model *model, void *state, const est_event *event,
                    est_output *outputs) {
    est_frame frame;
    frame.model = model;
    frame.stream = state;
    frame.answers_early = true;
    est_result result = est_take(&frame, event, outputs);
    if (result == EST_OK && event->kind == EST_CGM) mark_outputs(&frame, outputs);
    return result;
}
