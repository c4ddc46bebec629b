#include "pairing.h"

#include "history.h"

#define EST_Q6_PER_HUNDREDTH_Q16 ((64 * 65536 + 50) / 100)
#define LIFT_Q6 (EST_UNCONFIRMED_LIFT_MGDL * 64)

/* The stage's input at `paired->time_s`, from the samples on either side. */
EST_INLINE void pair(const est_sample *before, const est_sample *after, est_sample *paired) {
    uint32_t since_s = paired->time_s - before->time_s, span_s = after->time_s - before->time_s;
    uint32_t weight_q15;
    if (before->level_q6 && after->level_q6 && since_s < span_s && span_s <= EST_LONGEST_BRIDGE_S) {
        weight_q15 = (since_s << 15) / span_s;
    } else if (before->level_q6 && since_s <= EST_PAIRING_NEAREST_S) {
        weight_q15 = 0;
    } else if (after->level_q6 && after->time_s - paired->time_s <= EST_PAIRING_NEAREST_S) {
        weight_q15 = EST_ONE_Q15;
    } else {
        return;
    }
    paired->level_q6 = (uint16_t)est_mix(before->level_q6, after->level_q6, weight_q15);
    paired->rise =
        (int16_t)(before->rise + ((after->rise - before->rise) * (int32_t)weight_q15 >> 15));
}

EST_INLINE bool has_due(const est_calibrating *step) {
    const est_pairing_log *log = step->log;
    return log->waiting_count && log->entries[log->waiting_count - 1].paired.time_s -
                                         step->now.time_s > EST_PAIRING_LONGEST_WAIT_S;
}

EST_INLINE bool is_past_doubt(const est_pairing_log *log, const est_sample *sample) {
    return est_elapsed_s(log->doubted_s, sample->time_s) >= EST_WARM_UP_S - EST_PAIRING_NEAREST_S;
}

void est_calibrating_begin(est_calibrating *step, const est_frame *frame,
                           const est_section *section, est_output *output) {
    est_pairing_log *log = est_pairing_open(step, frame, section);
    step->reading = (uint16_t)est_glucose(frame, est_delay_slots(frame->model));
    step->is_low = step->reading < EST_LOW_MGDL * 100;
    step->shares_low = false;
    step->now.level_q6 = 0;
    step->now.time_s = output->for_time_s;
    if (est_is_plausible(output->value_mgdl)) {
        step->now.level_q6 = (uint16_t)est_scale_normal_float(output->value_mgdl, 64);
    } else if (output->flags & EST_HAS_VALUE) {
        output->status = EST_STATUS_UNDEFINED;
        output->flags = 0;
    }
    /* No reference is paired with a sensor at its limit, or with an early answer. */
    est_copy(&step->pairable, &step->now, sizeof step->now);
    if (output->status == EST_STATUS_AT_LIMIT || !est_is_warm(frame)) step->pairable.level_q6 = 0;

    if (frame->moment == EST_PAST) return;
    if (log->flags & EST_PAIRING_IN_DOUBT) {
        /* The gap is to be crossed again, and may have been filled. */
        if (!is_past_doubt(log, &step->now)) log->flags &= (uint8_t)~EST_PAIRING_IN_DOUBT;
    } else if (est_elapsed_s(log->last.time_s, step->now.time_s) >= EST_WARM_UP_S) {
        log->flags |= EST_PAIRING_IN_DOUBT;
        log->doubted_s = log->last.time_s;
    }
}

/* Pair the oldest waiting reference, which is due. False if it finds no pair. */
EST_INLINE bool take_due(est_calibrating *step, est_pairing_log *log) {
    est_reference *entry = log->entries + --log->waiting_count;
    est_sample *paired = &entry->paired;
    step->latest = entry;
    est_copy(entry->learnt_before, step->learnt, step->learnt_bytes);
    /* One that is learnt again keeps its pair, unless its moment has just been run again too. */
    if (est_elapsed_s(log->last.time_s, paired->time_s) >= 0) paired->level_q6 = 0;
    /* Of two that fall due together the later counts, as a retest should. */
    if (!paired->level_q6 && !has_due(step)) pair(&log->last, &step->pairable, paired);

    step->shares_low = entry->reference_q6 < EST_LOW_MGDL * 64 && (log->was_low | step->is_low) &&
                       step->now.time_s - paired->time_s <= EST_LATEST_REFERENCE_S + 2 * EST_SLOT_S;
    log->low_q6 = step->shares_low ? entry->reference_q6 : 0;
    entry->untold = (paired->level_q6 | step->shares_low) ? 0 : EST_PAIRING_SET_ASIDE;
    if (!paired->level_q6) return false;
    if (is_past_doubt(log, paired)) log->flags &= (uint8_t)~EST_PAIRING_IN_DOUBT;
    return true;
}

bool est_calibrating_next(est_calibrating *step) {
    est_pairing_log *log = step->log;
    if (step->frame->moment != EST_PAST) {
        while (has_due(step)) {
            if (take_due(step, log)) return true;
        }
        est_copy(&log->last, &step->pairable, sizeof log->last);
        log->was_low = step->is_low;
        if (!(step->is_low | step->shares_low)) log->low_q6 = 0;
    }
    est_reference *entry = log->entries + EST_PAIRING_ENTRIES - 1;
    step->latest = entry;
    for (int left = EST_PAIRING_ENTRIES - log->waiting_count; left > 0; left--, entry--) {
        if (entry->paired.level_q6) step->latest = entry;
        /* Straight after a gap, backfill may yet bring its moment. */
        if (step->frame->moment != EST_PRESENT) continue;
        log->flags |= (uint8_t)entry->untold;
        entry->untold = 0;
    }
    return false;
}

/* The most that the estimate may be, in 1/64 mg/dL. */
EST_OUTLINE uint32_t ceiling_q6(const est_calibrating *step, uint32_t references,
                                float before_mgdl) {
    const est_reference *latest = step->latest;
    uint32_t reading_q6 = (uint32_t)step->reading * EST_Q6_PER_HUNDREDTH_Q16 >> 16;
    uint32_t most_q6 = UINT16_MAX;
    /* A version 1 snapshot has no log, so there a second reference counts as confirmation. */
    if (step->is_low && (references == 1 || (references && latest->paired.level_q6))) {
        /* A larger lift needs both the latest reference and those before it to ask for it. */
        uint32_t asked_q6 = step->now.level_q6;
        if (latest->paired.level_q6 && latest->paired.level_q6 < latest->reference_q6 &&
            !(step->log->flags & EST_PAIRING_IN_DOUBT)) {
            asked_q6 = asked_q6 * latest->reference_q6 / latest->paired.level_q6;
        }
        most_q6 = asked_q6 + LIFT_Q6;
        if (est_is_plausible(before_mgdl)) {
            uint32_t before_q6 = est_fixed_from_float(before_mgdl, 6);
            uint32_t lifted_q6 = est_smaller(before_q6, reading_q6) + LIFT_Q6;
            most_q6 = est_smaller(most_q6, before_q6 > lifted_q6 ? before_q6 : lifted_q6);
        }
    }
    uint32_t low_q6 = step->log->low_q6;
    if (low_q6 && step->reading < EST_RECOVERED_MGDL * 100) {
        if (low_q6 < reading_q6) low_q6 = reading_q6;
        most_q6 = est_smaller(most_q6, est_smaller(low_q6, (EST_LOW_MGDL - 1) * 64));
    }
    if (step->reading <= EST_SENSOR_LOW_MGDL * 100) {
        most_q6 = est_smaller(most_q6, EST_VERY_LOW_MGDL * 64);
    }
    return most_q6;
}

void est_calibrating_end(const est_calibrating *step, est_output *output, uint32_t references,
                         float before_mgdl) {
    const est_frame *frame = step->frame;
    est_pairing_log *log = step->log;
    uint32_t most_q6 = ceiling_q6(step, references, before_mgdl);
    if (most_q6 < UINT16_MAX) {
        float most_mgdl = est_float_from_q16((int32_t)(most_q6 << 10));
        est_cap(&output->value_mgdl, most_mgdl);
        est_cap(&output->low_mgdl, most_mgdl);
    }
    if (!references) log->flags &= (uint8_t)~EST_PAIRING_IN_DOUBT;
    if (log->flags & EST_PAIRING_IN_DOUBT)
        est_raise_mark(frame->stream, EST_STATUS_CALIBRATION_DOUBT);
    if ((log->flags & EST_PAIRING_SET_ASIDE) && frame->moment < EST_CATCHING_UP &&
        frame->stream->mark < EST_STATUS_REFERENCE_SET_ASIDE) {
        frame->stream->mark = EST_STATUS_REFERENCE_SET_ASIDE;
        log->flags &= (uint8_t)~EST_PAIRING_SET_ASIDE;
    }
}
