/* Keeps the log of references, and takes a stage back to before one that is late or edited. */
#include "history.h"
#include "pairing.h"

const est_section *est_pairing_after(const est_model *model, const est_section *after) {
    const est_section *section = est_first_section(model);
    for (int left = model->kernel_count + model->stage_count; left > 0; left--) {
        if ((EST_PAIRING_TYPES >> (section->type & 31) & 1) && (!after || section > after))
            return section;
        section = est_next_section(section);
    }
    return NULL;
}

est_pairing_log *est_pairing_open(est_calibrating *step, const est_frame *frame,
                                  const est_section *section) {
    est_pairing_log *log = (est_pairing_log *)frame->logs_end - 1;
    if (EST_PAIRING_IS_ALONE) section = frame->pairing;
    for (const est_section *each = frame->pairing; each != section; log--) {
        each = est_next_pairing(frame->model, each);
    }
    if (log->waiting_count > EST_PAIRING_ENTRIES) log->waiting_count = 0;
    step->frame = frame;
    step->learnt = (est_pairing *)est_section_state(frame, section) + 1;
    step->learnt_bytes = section->state_bytes - (uint32_t)sizeof(est_pairing);
    return step->log = log;
}

/* How many entries are dated `time_s` or later. */
EST_OUTLINE uint32_t count_since(const est_pairing_log *log, uint32_t time_s) {
    uint32_t count = 0;
    for (const est_reference *each = log->entries;
         count < EST_PAIRING_ENTRIES && each->reference_q6 &&
         est_elapsed_s(time_s, each->paired.time_s) >= 0;
         each++) {
        count++;
    }
    return count;
}

/* Go back to before the newest `count` references, which then wait to be learnt again. */
EST_OUTLINE void unlearn(const est_calibrating *step, uint32_t count) {
    est_pairing_log *log = step->log;
    if (count <= log->waiting_count) return;
    log->waiting_count = (uint8_t)count;
    log->low_q6 = 0;
    est_copy(step->learnt, log->entries[count - 1].learnt_before, step->learnt_bytes);
}

/* Have the stage run again from the reading before `time_s`. */
EST_OUTLINE void replay_from(est_pairing_log *log, uint32_t time_s) {
    time_s = (time_s - EST_LONGEST_BRIDGE_S) | 1;
    if (!log->replay_from_s || est_elapsed_s(time_s, log->replay_from_s) > 0) {
        log->replay_from_s = time_s;
    }
}

EST_INLINE est_result start_sensor(const est_calibrating *step, uint32_t time_s) {
    est_pairing_log *log = step->log;
    uint32_t kept = count_since(log, time_s);
    est_zero(log->entries + kept, (EST_PAIRING_ENTRIES - kept) * sizeof(est_reference));
    est_zero(step->learnt, step->learnt_bytes);
    if (est_elapsed_s(time_s, log->last.time_s) < 0) log->last.level_q6 = 0;
    log->low_q6 = 0;
    log->started_s = time_s;
    log->waiting_count = (uint8_t)kept;
    log->flags = EST_PAIRING_KNOWS_START;
    return EST_OK;
}

EST_INLINE est_result hear(const est_frame *frame, const est_section *section, uint32_t kind,
                           float value) {
    est_calibrating step;
    est_pairing_log *log = est_pairing_open(&step, frame, section);
    uint32_t time_s = frame->time_s;
    if (kind == EST_CGM) replay_from(log, time_s - est_delay_s(frame->model));
    if (kind != EST_SENSOR_START && (kind & ~(uint32_t)EST_RETRACT) != EST_REFERENCE) {
        return EST_UNHEARD;
    }
    if (log->flags & EST_PAIRING_KNOWS_START) {
        if (est_elapsed_s(log->started_s, time_s) < 0) return EST_BACKDATED;
        if (kind == EST_SENSOR_START && time_s == log->started_s) return EST_DUPLICATE;
    }
    if (kind == EST_SENSOR_START) return start_sensor(&step, time_s);

    uint32_t reference_q6 = est_scale_normal_float(value, 64);
    uint32_t place = count_since(log, time_s + 1);
    est_reference *last = log->entries + EST_PAIRING_ENTRIES - 1, *entry = log->entries;
    for (uint32_t count = 1; entry <= last; entry++, count++) {
        if (entry->paired.time_s != time_s || entry->reference_q6 != reference_q6) continue;
        if (kind == EST_REFERENCE) return EST_DUPLICATE;
        unlearn(&step, count);
        log->waiting_count--;
        est_copy(entry, entry + 1, (size_t)((uint8_t *)last - (uint8_t *)entry));
        est_zero(last, sizeof *last);
        return EST_OK;
    }
    if (kind != EST_REFERENCE) return EST_NOT_FOUND;
    if (place == EST_PAIRING_ENTRIES) return EST_BACKDATED;
    if (log->waiting_count == EST_PAIRING_ENTRIES) {
        log->flags |= EST_PAIRING_SET_ASIDE;
        return EST_OK;
    }
    unlearn(&step, place);
    log->waiting_count++;
    entry = log->entries + place;
    est_copy(entry + 1, entry, (size_t)((uint8_t *)last - (uint8_t *)entry));
    entry->paired.time_s = time_s;
    entry->paired.level_q6 = 0;
    entry->reference_q6 = (uint16_t)reference_q6;
    if (est_elapsed_s(log->last.time_s, time_s) < 0) replay_from(log, time_s);
    return EST_OK;
}

est_result est_pairing_hear(const est_frame *frame, uint32_t kind, float value) {
    est_result result = EST_UNHEARD;
    for (const est_section *each = frame->pairing; each;
         each = est_next_pairing(frame->model, each)) {
        result = hear(frame, each, kind, value);
    }
    return result;
}

void est_pairing_replay(est_frame *frame, est_output *scratch) {
    uint32_t from_s = 0;
    for (const est_section *each = frame->pairing; each;
         each = est_next_pairing(frame->model, each)) {
        est_calibrating step;
        est_pairing_log *log = est_pairing_open(&step, frame, each);
        from_s = log->replay_from_s;
        if (!from_s) return;
        log->replay_from_s = 0;
        unlearn(&step, count_since(log, from_s));
    }
    if (!from_s) return;

    uint32_t time_s = frame->time_s;
    uint16_t reading = frame->reading;
    frame->moment = EST_CATCHING_UP;
    for (uint32_t index = EST_BACKFILL_SLOTS; index-- > 0;) {
        if (est_history_show(frame, index) &&
            est_elapsed_s(from_s + est_delay_s(frame->model), frame->time_s) >= 0) {
            est_stages_output(frame, (est_status)frame->alarm, scratch);
        }
    }
    frame->time_s = time_s;
    frame->reading = reading;
}
