/* cgm-estimator: blood glucose estimates and forecasts from CGM readings.
 * Research software, not a medical device. Never use it to decide a dose.
 *
 * The caller owns all memory. There is no heap, recursion, global state or libm, so any number of
 * streams can run side by side. Work per event is bounded by the model. Targets must be
 * little-endian, with IEEE 754 floats in their default rounding mode; all give the same bits.
 *
 *     static uint32_t state[ESTIMATOR_MODEL_STATE_WORDS];   // both names come from the export
 *     est_reset(estimator_model, state);
 *
 *     est_event reading = {now_s, 123.0f, EST_CGM, 0};
 *     est_output outputs[EST_MAX_OUTPUTS];
 *     if (est_push(estimator_model, state, &reading, outputs) == EST_OK &&
 *         (outputs[0].flags & EST_HAS_VALUE)) {
 *         use(outputs[0].for_time_s, outputs[0].value_mgdl);
 *     }
 */
#ifndef ESTIMATOR_H
#define ESTIMATOR_H

#include <stddef.h>
#include <stdint.h>

#include "estimator_limits.h"

/* The first release's model headers check nothing, and may set aside too small a state. */
#if defined(ESTIMATOR_MODEL_H) && !defined(ESTIMATOR_MODEL_CRC)
#error "estimator_model.h was exported for an older core; export the model again"
#endif

#ifdef __cplusplus
extern "C" {
#endif

#define EST_BLOB_VERSION 1
#define EST_SNAPSHOT_VERSION 3
#define EST_SNAPSHOT_HEADER_BYTES 16

/* What a call did. Only EST_OK and EST_BACKFILLED count an event; docs/live-streams.md has the
 * rules. */
typedef enum {
    EST_OK = 0,
    EST_DUPLICATE = 1,        /* a reading within 45 s of the last, or any event sent again */
    EST_BACKDATED = 2,        /* too old to be placed */
    EST_IMPOSSIBLE = 3,       /* an unknown kind, NaN, or a value outside the kind's range */
    EST_FUTURE_TIME = 4,      /* over 48 h ahead; if the next event agrees, it starts anew */
    EST_DAMAGED = 5,          /* a blob or snapshot that is truncated, corrupt or inconsistent */
    EST_NEWER_VERSION = 6,    /* a blob or snapshot from a later release */
    EST_NOT_LINKED = 7,       /* the model needs a kernel, feature or operator left out here */
    EST_MISALIGNED = 8,       /* a blob that does not start on a 4-byte boundary */
    EST_OTHER_MODEL = 9,      /* a snapshot taken with another model */
    EST_BUFFER_TOO_SMALL = 10,
    EST_BACKFILLED = 11,      /* an old reading that filled the history; it has no outputs */
    EST_NOT_FOUND = 12        /* there is no such event to take back */
} est_result;

/* What an event's value means; estimator_limits.h has its range. A model ignores the kinds that it
 * has no use for. */
typedef enum {
    EST_CGM = 0,           /* mg/dL; send "Low" as 40 and "High" as 400 */
    EST_REFERENCE = 1,     /* blood glucose in mg/dL */
    EST_CARBS = 2,         /* g */
    EST_BOLUS = 3,         /* U delivered */
    EST_BASAL_RATE = 4,    /* U/h from now on; with lead_min, only for that many minutes */
    EST_LONG_ACTING = 5,   /* U */
    EST_PLANNED_CARBS = 6, /* g expected lead_min from now; still send EST_CARBS when eaten */
    EST_PLANNED_BOLUS = 7, /* U, likewise */
    EST_SENSOR_START = 8,  /* value 0; restarts the history and forgets the calibration */
    EST_TIME_OF_DAY = 9,   /* seconds since local midnight at time_s; send when the clock is set */
    EST_CLOCK_STEP = 10    /* value 0; time_s is what was just added to the clock, modulo 2^32 */
} est_event_kind;

/* Add this to the kind of a dose or reference that was pushed, to take it back. */
#define EST_RETRACT 128

typedef struct {
    uint32_t time_s;   /* any steady clock in seconds; it may wrap */
    float value;
    uint16_t kind;     /* an est_event_kind */
    uint16_t lead_min; /* to 120 for planned events, to 1440 for a basal rate, else 0 */
} est_event;

/* Why an output has no value, or why its value deserves less trust. */
typedef enum {
    EST_STATUS_OK = 0,
    /* With a value: */
    EST_STATUS_SHORT_HISTORY = 1, /* the model answers early, from part of its history */
    EST_STATUS_BRIDGED = 2,       /* a gap of 17.5 to 32.5 min was just filled by interpolation */
    EST_STATUS_FLAT = 3,          /* readings stayed within 1 mg/dL for 45 min, or are only noise */
    EST_STATUS_JUMP = 4,          /* readings moved over 40 mg/dL in 5 min */
    EST_STATUS_AT_LIMIT = 5,      /* a reading was 40 mg/dL or less, or 400 or more */
    /* Without: */
    EST_STATUS_WARMING_UP = 6,  /* too few readings since the stream or sensor started */
    EST_STATUS_AFTER_GAP = 7,   /* for up to three readings after a gap of over 32.5 min */
    EST_STATUS_NEEDS_CLOCK = 8, /* the model needs an EST_TIME_OF_DAY event */
    EST_STATUS_UNDEFINED = 9,   /* the model has no finite or plausible answer here */
    /* With a value again; go by EST_HAS_VALUE, not by these numbers: */
    EST_STATUS_CALIBRATION_DOUBT = 10,   /* no reference since a gap as long as a warm-up */
    EST_STATUS_DOSE_DOUBT = 11,          /* a dose was lost, or not placed at its own time */
    EST_STATUS_DIP = 12,                 /* a sudden dip or its rebound, as from pressure */
    EST_STATUS_REFERENCE_SET_ASIDE = 13, /* a reference that was taken could not be used */
    EST_STATUS_CLOCK_STEPPED = 14        /* the clock went back, or this is an old reading */
} est_status;

#define EST_HAS_VALUE 1
#define EST_HAS_BAND 2
#define EST_LOW_WARNING 4 /* CGM is under 70 mg/dL, or expected to be within 30 min; first output */

/* Never NaN. Numbers that `flags` does not vouch for are 0. */
typedef struct {
    uint32_t for_time_s; /* the moment described: the reading's time + horizon - delay */
    float value_mgdl;
    float low_mgdl; /* the 90% band */
    float high_mgdl;
    uint16_t horizon_min; /* 0 for blood glucose, else a forecast of CGM this far ahead */
    uint8_t status;       /* an est_status */
    uint8_t flags;
} est_output;

/* A model is its blob, used in place. It must outlive the streams that run it. */
typedef struct est_model est_model;

/* Validate an untrusted blob of exactly `size` bytes, and point `*model` at it. A model that passes
 * runs in bounded time inside its state. A compiled-in model needs no such call. */
est_result est_model_load(const void *blob, size_t size, const est_model **model);

/* The size of one stream's state: a multiple of 4, to be aligned to 4. */
size_t est_state_bytes(const est_model *model);

/* How many outputs each reading gives: 1 to EST_MAX_OUTPUTS. */
size_t est_output_count(const est_model *model);

/* Start a stream. Call it before the first push, and after changing the model. */
void est_reset(const est_model *model, void *state);

/* Apply one event. Each EST_CGM event that returns EST_OK fills est_output_count() outputs;
 * no other call touches `outputs`. */
est_result est_push(const est_model *model, void *state, const est_event *event,
                    est_output *outputs);

/* Write EST_SNAPSHOT_HEADER_BYTES + est_state_bytes() bytes, at any alignment. */
est_result est_snapshot(const est_model *model, const void *state, void *buffer, size_t capacity);

/* Go on from an untrusted snapshot of exactly `size` bytes, taken on any target. */
est_result est_restore(const est_model *model, void *state, const void *snapshot, size_t size);

#ifdef __cplusplus
}
#endif

#endif
