/* Makes the order in which doses arrive not matter.
 *
 * An event dated after the last reading waits for a reading to pass it. One that has taken effect
 * is entered in a journal of the last hours, by which a late one is placed, a repeat is known and a
 * dose is taken back. The ledger is the only way to the doses (doses.h) and to kernels that hear
 * them. */
#ifndef EST_LEDGER_H
#define EST_LEDGER_H

#include "doses.h"
#include "stages.h"

#define EST_HAS_LEDGER (EST_HAS_DOSES || EST_HAS_LISTENERS)

#define EST_LEDGER_WAITING 3
#define EST_LEDGER_SHORT_ENTRIES 21
/* For sums over windows, where old doses weigh as much as new. */
#define EST_LEDGER_LONG_ENTRIES 104
/* A place in the journal is a time: 0 is the oldest that it keeps, and this is the present. */
#define EST_LEDGER_NOW_S (EST_LATEST_S + 2 * EST_SLOT_S)

/* An entry's code is its kind, then its amount in this many bits. */
#define EST_ENTRY_AMOUNT_BITS 13
#define EST_ENTRY_AMOUNT_MASK ((1 << EST_ENTRY_AMOUNT_BITS) - 1)
typedef enum {
    EST_ENTRY_DOSE,      /* a hash of its kind, value and lead */
    EST_ENTRY_SHIFT,     /* seconds by which a reading moved the slots, plus EST_ENTRY_NO_SHIFT */
    EST_ENTRY_DURATION,  /* of the temporary rate just before, in minutes */
    EST_ENTRY_TEMPORARY, /* a rate */
    EST_ENTRY_USUAL      /* a rate without an end */
} est_entry_kind;
#define EST_ENTRY_NO_SHIFT 4096

/* A rate is stored in 0.001 U/h up to here, and in steps of EST_RATE_COARSE_STEP above. */
#define EST_RATE_FINE_STEPS 4100
#define EST_RATE_COARSE_STEP 25

typedef struct {
    uint16_t place_s;
    uint16_t code;
} est_entry;

/* The basal rate at some place in the journal. */
typedef struct {
    uint32_t end_s; /* the place at which `rate` gives way to `usual`; 0 for never */
    uint16_t rate;
    uint16_t usual;
} est_basal;

#define EST_LEDGER_STARTED 1
#define EST_LEDGER_HAS_RATE 2
#define EST_LEDGER_HAS_USUAL 4

/* Then the journal's est_entry, oldest first. */
typedef struct {
    uint8_t flags;
    uint8_t entry_count;
    uint16_t waiting_count;
    uint16_t doses_from_s; /* a full journal has forgotten doses or shifts before this place */
    uint16_t rates_from_s; /* likewise */
    uint32_t time_s;       /* the present, on the stream's clock */
    uint32_t doubt_s;      /* how much longer the outputs rest on a lost or misplaced dose */
    uint32_t rate_time_s;  /* of the newest rate */
    est_basal earlier;     /* before the first entry */
    est_basal present;
    est_event waiting[EST_LEDGER_WAITING]; /* earliest first */
} est_ledger;

/* 0 for a model that hears no doses. */
uint32_t est_ledger_bytes(const est_model *model);

/* Take an event other than a reading, at the frame's time. EST_UNHEARD if it is no dose that the
 * model reads. One that is out of reach is lost, and only leaves its doubt. */
est_result est_ledger_take(est_frame *frame, const est_event *event, bool is_in_reach);

/* Bring the doses up to the frame's reading, and mark its outputs if they are in doubt. */
void est_ledger_reach(est_frame *frame);

/* Copy a stored ledger, whose journal may be longer than this one. */
void est_ledger_restore(const est_frame *frame, const uint8_t *stored, uint32_t size);

/* Start a zeroed ledger for doses that were counted without one. */
void est_ledger_adopt(const est_frame *frame);

#endif
