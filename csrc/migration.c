/* Version 1 held just the bytes that a blob counts. Version 2 put 8 before them, and a ledger and
 * logs after. */
#include "migration.h"

#include "history.h"
#include "ledger.h"
#include "pairing.h"

#define EST_V1_ALARM_STATUS_AT 4
#define EST_V1_RECENT_KEYS_BYTES 16 /* at the end of est_stream */
#define EST_V2_EXTRA_ENTRIES 2      /* in a short journal */

typedef struct {
    uint8_t stuck_score;
    uint8_t dip_slots;
    uint16_t stuck_level;
    uint16_t dip_level;
    int16_t last_step;
} est_v2_guards;

/* In place of the recent keys. */
typedef struct {
    uint32_t clock_offset_s;
    uint32_t unread_slots;
    uint32_t ahead_time_s;
    uint16_t ahead;
    uint16_t last_key;
} est_v2_clock;

/* Then what the stage had learnt before its latest reference. */
typedef struct {
    uint32_t flags;
    uint16_t learnt_q6;
    uint16_t low_q6;
    uint32_t last_reading;
    uint32_t started_s;
    uint32_t doubted_s; /* when the gap ended */
    est_sample paired;
    est_sample recent[6];
} est_v2_log;

EST_INLINE uint32_t v2_ledger_bytes(const est_model *model) {
    uint32_t bytes = EST_HAS_LEDGER ? est_ledger_bytes(model) : 0;
    bool is_short = bytes && !est_past_slots(model);
    return bytes + (is_short ? EST_V2_EXTRA_ENTRIES * (uint32_t)sizeof(est_entry) : 0);
}

EST_INLINE size_t v2_log_bytes(const est_section *stage) {
    return sizeof(est_v2_log) + stage->state_bytes - sizeof(est_pairing);
}

static size_t v2_bytes(const est_model *model) {
    size_t bytes = sizeof(est_v2_guards) + model->state_bytes + v2_ledger_bytes(model);
    for (const est_section *each = est_first_pairing(model); each;
         each = est_next_pairing(model, each)) {
        bytes += v2_log_bytes(each);
    }
    return bytes;
}

static void adopt_v2_stream(est_stream *stream, const uint8_t *old) {
    est_v2_guards guards;
    est_v2_clock clock;
    est_copy_bytes(&guards, old, sizeof guards);
    est_copy_bytes(&clock, (uint8_t *)(stream + 1) - sizeof clock, sizeof clock);
    stream->stuck_score = guards.stuck_score;
    stream->dip_slots = guards.dip_slots;
    stream->stuck_level = guards.stuck_level;
    stream->dip_level = guards.dip_level;
    stream->last_step = guards.last_step;
    stream->clock_offset_s = clock.clock_offset_s;
    stream->ahead_time_s = clock.ahead_time_s;
    stream->ahead = clock.ahead;
    stream->last_key = clock.last_key;
    if (clock.ahead) stream->flags |= EST_STREAM_AFTER_GAP;
}

/* `old_log` is NULL for version 1. */
static void adopt_references(const est_frame *frame, const est_section *stage,
                             const uint8_t *old_log) {
    est_calibrating step;
    est_pairing_log *log = est_pairing_open(&step, frame, stage);
    est_pairing *old = est_section_state(frame, stage);
    est_reference *entry = log->entries;
    est_copy(&log->last, &old->last, sizeof log->last);
    for (uint32_t place = 2; place-- > 0;) {
        if (!old->held_q6[place]) continue;
        entry->paired.time_s = old->held_s[place];
        entry++->reference_q6 = old->held_q6[place];
        log->waiting_count++;
    }
    est_zero(old, sizeof *old);
    if (!old_log) return;

    est_v2_log v2;
    est_copy_bytes(&v2, old_log, sizeof v2);
    log->flags = (uint8_t)v2.flags;
    log->was_low = v2.last_reading - 1 < EST_LOW_MGDL * 100 - 1;
    log->low_q6 = v2.low_q6;
    log->started_s = v2.started_s;
    log->doubted_s = v2.doubted_s - est_delay_s(frame->model) - EST_WARM_UP_S;
    if (!v2.learnt_q6) return;
    est_copy(&entry->paired, &v2.paired, sizeof v2.paired);
    entry->reference_q6 = v2.learnt_q6;
    est_copy_bytes(entry->learnt_before, old_log + sizeof v2, step.learnt_bytes);
}

est_result est_migrate(const est_model *model, est_stream *stream, uint32_t version,
                       const uint8_t *old, size_t size) {
    bool is_v2 = version == 2;
    if (size != (is_v2 ? v2_bytes(model) : model->state_bytes)) return EST_DAMAGED;
    const uint8_t *counted = old + (is_v2 ? sizeof(est_v2_guards) : 0);
    est_reset(model, stream);
    est_copy_bytes((uint8_t *)stream + EST_STREAM_GROWTH_BYTES, counted, model->state_bytes);
    if (is_v2) {
        adopt_v2_stream(stream, old);
    } else {
        est_zero((uint8_t *)(stream + 1) - EST_V1_RECENT_KEYS_BYTES, EST_V1_RECENT_KEYS_BYTES);
        if (old[EST_V1_ALARM_STATUS_AT] == EST_STATUS_JUMP) stream->flags |= EST_STREAM_JUMPED;
        stream->mark = stream->old_run = 0;
    }

    est_frame frame;
    frame.model = model;
    frame.stream = stream;
    frame.time_s = stream->latest_time_s;
    est_find_parts(&frame);
    est_history_adopt(&frame);
    const uint8_t *next = is_v2 ? counted + model->state_bytes : NULL;
    if (EST_HAS_LEDGER && !is_v2) est_ledger_adopt(&frame);
    if (EST_HAS_LEDGER && is_v2) {
        est_ledger_restore(&frame, next, v2_ledger_bytes(model));
        next += v2_ledger_bytes(model);
    }
    for (const est_section *each = est_first_pairing(model); each;
         each = est_next_pairing(model, each)) {
        adopt_references(&frame, each, next);
        if (is_v2) next += v2_log_bytes(each);
    }
    return EST_OK;
}
