/* What the calibrating stages share: references paired with the model's value at their own moment,
 * taking one back, and the limits that keep a low in sight.
 *
 * A reference is held until the model has described a later moment, so none reaches an output for
 * its own time or an earlier one. */
#ifndef EST_PAIRING_H
#define EST_PAIRING_H

#include "stages.h"

#define EST_CALIBRATION_TYPE 16 /* as in parts.h */

#define EST_PAIRING_NEAREST_S 300
#define EST_PAIRING_LONGEST_WAIT_S 65536 /* more than any delay */
#define EST_PAIRING_ENTRIES 4
#define EST_PAIRING_LEARNT_WORDS 14 /* the most that any such stage learns */

/* What a stage was given for one moment. */
typedef struct {
    uint32_t time_s;
    uint16_t level_q6; /* mg/dL; 0 if there is nothing to pair with */
    int16_t rise;      /* the stage's own, interpolated alongside */
} est_sample;

/* A calibrating stage's state starts with this, and the rest is what it has learnt. Only older
 * snapshots used it, but blobs count its bytes. */
typedef struct {
    est_sample last;
    uint32_t held_s[2];
    uint16_t held_q6[2]; /* oldest first; 0 is a free place */
} est_pairing;

/* A reference, with all that it takes to learn from it anew. */
typedef struct {
    est_sample paired;     /* at the reference's time */
    uint16_t reference_q6; /* 0 is a free entry */
    uint16_t untold;       /* EST_PAIRING_SET_ASIDE, until an output says that it found no pair */
    uint32_t learnt_before[EST_PAIRING_LEARNT_WORDS];
} est_reference;

#define EST_PAIRING_KNOWS_START 1
#define EST_PAIRING_IN_DOUBT 2
#define EST_PAIRING_SET_ASIDE 4 /* the next output with a value says so */

/* Each such stage has one, just before the long history; the first stage's is the last. */
typedef struct {
    est_sample last;
    uint8_t flags;
    uint8_t waiting_count; /* of the first entries: those not learnt yet, or unlearnt */
    uint8_t was_low;       /* the reading of the moment last described */
    uint8_t reserved;
    uint32_t low_q6;        /* a meter's low that the sensor shared, while that low lasts */
    uint32_t started_s;     /* of the sensor */
    uint32_t doubted_s;     /* when a long gap began */
    uint32_t replay_from_s; /* the moment from which the stage is to be run again; 0 for none */
    est_reference entries[EST_PAIRING_ENTRIES]; /* newest first */
} est_pairing_log;

/* The usual build, whose models have at most one such stage, and that the calibration. */
#define EST_PAIRING_IS_ALONE \
    (EST_PAIRING_LIMIT == 1 && (EST_STAGE_MASK & EST_PAIRING_TYPES) == 1 << EST_CALIBRATION_TYPE)

/* The first such stage after that one, which may be NULL; NULL if there is none. */
const est_section *est_pairing_after(const est_model *model, const est_section *after);

EST_INLINE const est_section *est_first_pairing(const est_model *model) {
    if (!EST_HAS_PAIRING) return NULL;
    return EST_PAIRING_IS_ALONE ? est_find_section(model, EST_CALIBRATION_TYPE)
                                : est_pairing_after(model, NULL);
}

EST_INLINE const est_section *est_next_pairing(const est_model *model, const est_section *stage) {
    return EST_PAIRING_IS_ALONE ? NULL : est_pairing_after(model, stage);
}

/* Tell each such stage of an event other than a reading, or of a reading that was backfilled. */
est_result est_pairing_hear(const est_frame *frame, uint32_t kind, float value);

/* After a late reference or backfill, run the model again on the history from there on. Of the
 * frame, only the time and reading are kept. */
void est_pairing_replay(est_frame *frame, est_output *scratch);

/* One reading's way through a calibrating stage. */
typedef struct {
    est_sample now;
    est_sample pairable; /* `now`, unless no reference may pair with it */
    bool is_low;         /* the reading of the moment described */
    bool shares_low;     /* a reference has just agreed with the sensor on a low */
    uint16_t reading;
    const est_frame *frame;
    est_pairing_log *log;
    void *learnt;
    uint32_t learnt_bytes;
    const est_reference *latest; /* of those learnt */
} est_calibrating;

/* Find a stage's state and log. The log's count is made safe, as a restored state may hold any. */
est_pairing_log *est_pairing_open(est_calibrating *step, const est_frame *frame,
                                  const est_section *section);

/* Take in the stage's input. `step->now.rise` is the caller's. An input outside the plausible range
 * becomes undefined, and `now.level_q6` 0. */
void est_calibrating_begin(est_calibrating *step, const est_frame *frame,
                           const est_section *section, est_output *output);

/* Call until false. While true, the stage is to learn from `step->latest`. */
bool est_calibrating_next(est_calibrating *step);

/* Keep a low in sight, and say what is in doubt. The stage has learnt from no `references`, one or
 * more. `before_mgdl` is its estimate without the latest, and is read only in a low. */
void est_calibrating_end(const est_calibrating *step, est_output *output, uint32_t references,
                         float before_mgdl);

/* The stage would not learn from the reference. */
EST_INLINE void est_set_aside(const est_calibrating *step) {
    if (!step->shares_low) step->log->flags |= EST_PAIRING_SET_ASIDE;
}

#endif
