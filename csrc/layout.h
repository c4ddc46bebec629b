/* The bytes of a model and of a stream's state, as docs/formats.md specifies them.
 *
 * A zeroed state is a fresh one. A restored state may hold any bytes at all, so nothing read from
 * it may serve unchecked as an index, a loop count or a divisor. */
#ifndef EST_LAYOUT_H
#define EST_LAYOUT_H

#include "estimator.h"
#include "estimator_config.h"
#include "numbers.h"
#include "parts.h"

#define EST_BLOB_MAGIC 0x424d4743     /* "CGMB" */
#define EST_SNAPSHOT_MAGIC 0x534d4743 /* "CGMS" */
#define EST_CRC_END 12 /* both start with their magic, their version, and a CRC of the rest */

#define EST_MODEL_BOUNDED 1 /* values outside 1 to 1000 mg/dL are undefined */
#define EST_MODEL_NEEDS_CLOCK 2
#define EST_MODEL_PLANS 4
#define EST_MODEL_FLAGS (EST_MODEL_BOUNDED | EST_MODEL_NEEDS_CLOCK | EST_MODEL_PLANS)

#define EST_HAS_PAIRING ((EST_STAGE_MASK & EST_PAIRING_TYPES) != 0)

#define EST_DOSE_KINDS \
    (1 << EST_CARBS | 1 << EST_BOLUS | 1 << EST_BASAL_RATE | 1 << EST_LONG_ACTING)

/* Then curve_count est_curve, kernel_count sections and stage_count sections. */
struct est_model {
    uint32_t magic;
    uint32_t version;
    uint32_t crc; /* of all that follows it */
    uint32_t size;
    uint16_t state_bytes;
    uint8_t history_slots;
    uint8_t warmup_slots;
    uint8_t delay_slots;
    uint8_t output_count;
    uint8_t kernel_count;
    uint8_t stage_count;
    uint8_t horizon_slots[EST_MAX_OUTPUTS];
    uint8_t curve_count;
    uint8_t dose_slots;
    uint8_t flags;
    uint8_t reserved;
};

/* Two first-order lags in series, fed by the event kinds in `sources`. */
typedef struct {
    uint16_t first_keep_q16; /* the share left after a slot */
    uint16_t second_keep_q16;
    uint32_t sources; /* bit n: est_event_kind n */
} est_curve;

/* One kernel or stage. Its payload follows. */
typedef struct {
    uint32_t size; /* this header included; a multiple of 4 */
    uint16_t state_offset;
    uint16_t state_bytes;
    uint8_t type;
    uint8_t channels;                       /* how many values a kernel gives */
    uint16_t weights_q15[EST_MAX_CHANNELS]; /* its share of each, in a blend */
} est_section;

#define EST_STREAM_STARTED 1
#define EST_STREAM_HAS_CLOCK 2
#define EST_STREAM_HOLDING 4 /* held_time_s waits for a second event to agree */
#define EST_STREAM_HAS_READING 8
#define EST_STREAM_AFTER_GAP 16
#define EST_STREAM_JUMPED 32 /* alarm_slots counts down a jump, not a reading at the limit */
#define EST_STREAM_DOSED 64
#define EST_STREAM_RECALLING 128 /* an old reading has fitted the history since the last new one */

/* Blobs count their state's bytes and offsets as of snapshot version 1, whose est_stream began
 * this much later. */
#define EST_STREAM_GROWTH_BYTES 16

/* Backfill can find its place this far back. */
#define EST_BACKFILL_SLOTS 80
#define EST_READ_WORD_SLOTS 16

/* The start of every state. Then the glucose slots, the doses (doses.h), each section's own, the
 * ledger (ledger.h), and for calibrating stages their logs (pairing.h) and a long history. Glucose
 * is in 0.01 mg/dL, and times are on the stream's own clock, which never steps back. guards.h
 * explains the fields of stuck sensors, dips and steps. */
typedef struct {
    uint16_t read_slots[EST_BACKFILL_SLOTS / EST_READ_WORD_SLOTS]; /* read_slots.h */
    uint16_t last_key;       /* of the last event that no part of the model keeps */
    uint8_t silent_run;      /* readings in a row that a gap has left without a value */
    uint8_t remembered_slot; /* the index of the slot that the memory took last */
    uint8_t stuck_score;
    uint8_t dip_slots;
    uint8_t flags;
    uint8_t filled_slots; /* since the history restarted, up to 255; 0 makes it restart */
    uint8_t flat_slots;
    uint8_t alarm_slots;    /* how long a jump or a reading at the limit is still told of */
    uint8_t mark;           /* the status that est_push gives the last reading's outputs */
    uint8_t old_run;        /* old readings in a row, the last of them at held_time_s */
    uint16_t stepped_slots; /* how long outputs still say that the clock stepped */
    uint16_t reading;       /* the newest in the history */
    uint16_t flat_level;
    uint32_t reading_time_s;
    uint32_t slot_time_s; /* of the newest slot; before the reading's only with a fast sensor */
    uint32_t latest_time_s;
    uint32_t held_time_s;
    uint32_t midnight_s;
    uint32_t reference_time_s;
    uint16_t stuck_level;
    uint16_t dip_level;
    int16_t last_step;
    uint16_t ahead; /* a reading after a long gap, not yet in the history; 0 for none */
    uint32_t ahead_time_s;
    uint32_t clock_offset_s; /* the stream's clock less the caller's */
} est_stream;

/* Where a reading stands in its stream. */
typedef enum {
    EST_PRESENT,
    EST_AHEAD,       /* after a long gap, unless it is misdated */
    EST_CATCHING_UP, /* between the history and such a reading */
    EST_PAST         /* before the newest in the history */
} est_moment;

/* What kernels and stages see of the moment that they are run on. */
typedef struct {
    const est_model *model;
    est_stream *stream;
    uint16_t reading;
    uint8_t moment;     /* an est_moment */
    uint8_t alarm;      /* the est_status that the reading itself has earned */
    bool answers_early; /* after a gap, sooner than the first release did */
    uint8_t memory_bytes; /* 0 if the model has none */
    uint16_t kept_slots;
    uint16_t slots_behind; /* how many of `slots` are real, after the first */
    uint16_t phase_q15;    /* how far the reading is past the newest slot, in slots */
    const uint16_t *slots; /* newest first; read them through est_glucose */
    uint32_t time_s;       /* of the event */
    uint32_t slot_time_s;
    uint32_t steps; /* slots this reading added: 0 between a fast sensor's slots */
    /* The parts of the state, as est_find_parts finds them. A build sets only those that it has. */
    void *doses;
    void *memory;
    uint16_t *history; /* kept_slots long */
    uint8_t *logs_end;
    const est_section *pairing; /* the first calibrating stage, or NULL */
} est_frame;

/* An est_result inside the core: this part of the model has no use for the event. */
#define EST_UNHEARD EST_NOT_LINKED

/* The first section of that type, or NULL. */
const est_section *est_find_section(const est_model *model, uint32_t type);

/* Of a frame that has its model and stream. */
void est_find_parts(est_frame *frame);

void est_zero(void *bytes, size_t size);

/* Whole, aligned words only. The two may overlap. */
void est_copy(void *to, const void *from, size_t size);

/* At any alignment. */
void est_copy_bytes(void *to, const void *from, size_t size);

/* Of two marks, the one with the higher number is given. */
EST_INLINE void est_raise_mark(est_stream *stream, est_status mark) {
    if (stream->mark < mark) stream->mark = (uint8_t)mark;
}

/* The highest mark: this reading needed code that the build left out, so it has no outputs. A
 * model's header and est_model_load both rule that out; this is for a model that passed neither. */
#define EST_MARK_NOT_LINKED 255

EST_INLINE void est_mark_not_linked(const est_frame *frame) {
    frame->stream->mark = EST_MARK_NOT_LINKED;
}

EST_INLINE bool est_met_unlinked_code(const est_frame *frame) {
    return frame->stream->mark == EST_MARK_NOT_LINKED;
}

EST_INLINE uint32_t est_linked_output_count(const est_model *model) {
    return EST_OUTPUT_LIMIT > 1 ? model->output_count : 1;
}

EST_INLINE bool est_has_room_for_history(const est_model *model) {
    return EST_WITH_LONG_HISTORY || model->history_slots <= EST_READ_WORD_SLOTS;
}

EST_INLINE uint32_t est_sections_end(const est_model *model) {
    return EST_STREAM_GROWTH_BYTES + (uint32_t)model->state_bytes;
}

EST_INLINE const est_curve *est_curves(const est_model *model) {
    return (const est_curve *)(model + 1);
}

EST_INLINE const est_section *est_first_section(const est_model *model) {
    return (const est_section *)(est_curves(model) + model->curve_count);
}

EST_INLINE const est_section *est_next_section(const est_section *section) {
    return (const void *)((const uint8_t *)section + section->size);
}

EST_INLINE const void *est_payload(const est_section *section) { return section + 1; }

EST_INLINE uint32_t est_payload_bytes(const est_section *section) {
    return section->size - (uint32_t)sizeof *section;
}

EST_INLINE void *est_state_at(const est_frame *frame, uint32_t offset) {
    return (uint8_t *)frame->stream + offset;
}

EST_INLINE void *est_section_state(const est_frame *frame, const est_section *section) {
    return est_state_at(frame, EST_STREAM_GROWTH_BYTES + (uint32_t)section->state_offset);
}

EST_INLINE uint32_t est_pad4(uint32_t bytes) { return (bytes + 3) & ~UINT32_C(3); }

EST_INLINE uint16_t *est_slots(est_stream *stream) { return (uint16_t *)(stream + 1); }

EST_INLINE uint32_t est_history_end(const est_model *model) {
    return (uint32_t)sizeof(est_stream) + est_pad4(2u * model->history_slots);
}

/* Whether the history is as long as the model wants before it answers. */
EST_INLINE bool est_is_warm(const est_frame *frame) {
    return frame->slots_behind + 1u >= frame->model->warmup_slots;
}

EST_INLINE uint32_t est_delay_slots(const est_model *model) {
    return EST_WITH_DELAYS ? model->delay_slots : 0;
}

EST_INLINE uint32_t est_delay_s(const est_model *model) {
    return est_delay_slots(model) * EST_SLOT_S;
}

bool est_is_plausible(float value_mgdl);

#define EST_TURNS_PER_S_Q32 ((65536 * 512) / (EST_DAY_S / 128)) /* 2^32 / a day, kept in 32 bits */

/* Local seconds since midnight at any time on the stream's clock. */
uint32_t est_time_of_day_s(const est_stream *stream, uint32_t time_s);

#endif
