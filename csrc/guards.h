/* The guards that watch each reading for a sensor that should not be trusted. */
#ifndef EST_GUARDS_H
#define EST_GUARDS_H

#include "layout.h"

EST_INLINE bool est_differs(uint32_t a, uint32_t b, uint32_t tolerance) {
    return a - b + tolerance > 2 * tolerance;
}

EST_INLINE bool est_is_at_limit(uint32_t reading) {
    return reading <= EST_SENSOR_LOW_MGDL * 100 || reading >= EST_SENSOR_HIGH_MGDL * 100;
}

EST_INLINE void est_guards_restart(est_stream *stream) {
    stream->alarm_slots = stream->dip_slots = 0;
    stream->flat_level = stream->stuck_level = 0;
}

/* Glucose moves smoothly; the noise of a stuck sensor takes small steps to and fro. */
EST_OUTLINE void est_watch_stuck(est_stream *stream, uint32_t reading, int32_t step) {
    int32_t level = stream->stuck_level, score = stream->stuck_score;
    if (est_differs(reading, (uint32_t)level, EST_STUCK_MGDL * 100)) {
        level = (int32_t)reading;
        score = 0;
    } else {
        level += ((int32_t)reading - level) >> (score < EST_STUCK_TURN_SCORE ? 1 : 3);
        if (est_differs((uint32_t)step, 0, EST_STUCK_STEP_MGDL * 100)) {
            score -= 2;
        } else if (step) {
            score += (step ^ stream->last_step) < 0 ? EST_STUCK_TURN_SCORE : -1;
        }
    }
    stream->stuck_level = (uint16_t)level;
    stream->stuck_score = (uint8_t)est_clamp(score, 0, EST_STUCK_SCORE + 2 * EST_STUCK_TURN_SCORE);
}

/* Pressure on a sensor makes a steady trace drop at once. dip_slots counts down: above
 * EST_DIP_SLOTS the drop has yet to prove deep, and below it the rebound is awaited. */
EST_INLINE void est_watch_dip(const est_frame *frame, int32_t step) {
    est_stream *stream = frame->stream;
    uint32_t left = stream->dip_slots - est_smaller(stream->dip_slots, frame->steps);
    uint32_t rebound_slots = EST_REBOUND_SLOTS + est_delay_slots(frame->model);
    if (stream->dip_slots > EST_DIP_SLOTS && left <= EST_DIP_SLOTS) left = 0;
    if (!left && step <= -EST_DIP_ONSET_MGDL * 100 &&
        !est_differs((uint32_t)stream->last_step, 0, EST_DIP_STEADY_MGDL * 100)) {
        stream->dip_level = (uint16_t)(frame->reading - step);
        left = EST_DIP_SLOTS + EST_DIP_FALL_SLOTS;
    }
    int32_t depth = stream->dip_level - frame->reading;
    if (left > EST_DIP_SLOTS) {
        if (depth >= EST_DIP_DEPTH_MGDL * 100) left = EST_DIP_SLOTS;
    } else if (depth <= EST_DIP_ONSET_MGDL * 100) {
        left = est_smaller(left, rebound_slots);
    }
    stream->dip_slots = (uint8_t)left;
}

/* Watch the reading that the frame's history has just taken in. */
EST_INLINE est_status est_guards_watch(const est_frame *frame, uint32_t slot_before) {
    est_stream *stream = frame->stream;
    uint32_t reading = frame->reading, steps = frame->steps;
    if (steps) {
        int32_t step = (int32_t)reading - (int32_t)slot_before;
        est_watch_stuck(stream, reading, step);
        est_watch_dip(frame, step);
        /* A pause keeps the direction of the step before it. */
        stream->last_step = (int16_t)(step ? step : -(stream->last_step < 0));
    }

    uint32_t flat_slots = stream->flat_slots;
    if (est_differs(reading, stream->flat_level, EST_FLAT_MGDL * 100)) {
        stream->flat_level = (uint16_t)reading;
        flat_slots = 0;
    } else if (flat_slots < EST_FLAT_SLOTS) {
        flat_slots += steps;
    }
    stream->flat_slots = (uint8_t)flat_slots;

    bool at_limit = est_is_at_limit(reading);
    if (at_limit || est_differs(reading, slot_before, EST_JUMP_MGDL * 100)) {
        /* A late model has yet to describe this moment. */
        stream->alarm_slots = (uint8_t)(est_delay_slots(frame->model) + 1);
        stream->flags =
            (uint8_t)((stream->flags & ~EST_STREAM_JUMPED) | !at_limit * EST_STREAM_JUMPED);
    } else {
        stream->alarm_slots =
            (uint8_t)(stream->alarm_slots - est_smaller(stream->alarm_slots, steps));
    }
    if (stream->alarm_slots) {
        return stream->flags & EST_STREAM_JUMPED ? EST_STATUS_JUMP : EST_STATUS_AT_LIMIT;
    }
    return flat_slots >= EST_FLAT_SLOTS ? EST_STATUS_FLAT : EST_STATUS_OK;
}

/* What the dip and stuck guards say of the frame's reading. */
EST_INLINE est_status est_guards_mark(const est_frame *frame) {
    const est_stream *stream = frame->stream;
    if (frame->moment != EST_PRESENT) return EST_STATUS_OK;
    if (stream->dip_slots - 1u < EST_DIP_SLOTS) return EST_STATUS_DIP;
    return stream->stuck_score >= EST_STUCK_SCORE ? EST_STATUS_FLAT : EST_STATUS_OK;
}

#endif
