#include "ledger.h"

#include "journal.h"

#define EST_PUMP_KINDS (1 << EST_CARBS | 1 << EST_BOLUS | 1 << EST_BASAL_RATE)
#define EST_PLAN_KINDS (1 << EST_PLANNED_CARBS | 1 << EST_PLANNED_BOLUS)

EST_INLINE bool has_listener(const est_model *model) {
#define FIND(type, name) || (EST_HAS_STAGE(type) && est_find_section(model, type))
    return false EST_LISTENERS(FIND);
}

/* Of a model that has a ledger. */
EST_INLINE bool has_doses(const est_model *model) {
    return !EST_HAS_LISTENERS || (EST_HAS_DOSES && est_doses_bytes(model));
}

EST_OUTLINE bool is_read(const est_model *model, uint32_t kind) {
    uint32_t kinds = est_past_slots(model) || has_listener(model) ? EST_PUMP_KINDS : 0;
    if (est_planned_slots(model)) kinds |= EST_PLAN_KINDS;
    for (uint32_t i = model->curve_count; i-- > 0;) kinds |= est_curves(model)[i].sources;
    return kinds >> kind & 1;
}

uint32_t est_ledger_bytes(const est_model *model) {
    if (!est_doses_bytes(model) && !has_listener(model)) return 0;
    return (uint32_t)(sizeof(est_ledger) + capacity_of(model) * sizeof(est_entry));
}

/* NULL if the model has none. Its counts are made safe, since a restored state may hold any. */
static est_ledger *open_ledger(const est_frame *frame) {
    const est_model *model = frame->model;
    if (!est_ledger_bytes(model)) return NULL;
    est_ledger *ledger = est_state_at(frame, est_sections_end(model));
    if (ledger->entry_count > capacity_of(model)) ledger->entry_count = 0;
    if (ledger->waiting_count > EST_LEDGER_WAITING) ledger->waiting_count = 0;
    if (!(ledger->flags & EST_LEDGER_STARTED)) ledger->time_s = frame->time_s;
    return ledger;
}

EST_OUTLINE uint32_t acting_s(uint32_t kind) {
    return kind == EST_LONG_ACTING ? EST_DAY_S : EST_LATEST_S;
}

static void doubt(est_ledger *ledger, uint32_t kind) {
    if (ledger->doubt_s < acting_s(kind)) ledger->doubt_s = acting_s(kind);
}

/* The present */

/* Let the listeners hear an event as of the ledger's present. */
static void tell(const est_frame *frame, const est_ledger *ledger, uint32_t kind, float value) {
    est_event event = {ledger->time_s, value, (uint16_t)kind, 0};
    if (EST_HAS_LISTENERS) est_stages_event(frame, &event);
}

static void tell_rate(const est_frame *frame, est_ledger *ledger) {
    est_basal *present = &ledger->present;
    if (present->end_s - 1 < NOW_S) {
        present->end_s = 0;
        present->rate = present->usual;
        if (!(ledger->flags & EST_LEDGER_HAS_USUAL)) doubt(ledger, EST_BASAL_RATE);
    }
    uint32_t rate_q16 = q16_from_rate(present->rate);
    if (EST_HAS_LISTENERS)
        tell(frame, ledger, EST_BASAL_RATE, est_float_from_q16((int32_t)rate_q16));
    if (has_doses(frame->model)) est_doses_of(frame)->basal_q16 = rate_q16;
}

/* Make every place older. */
static void age(est_ledger *ledger, uint32_t elapsed_s) {
    est_entry *first = entries_of(ledger), *entry = first, *end = first + ledger->entry_count;
    for (; entry < end && entry->place_s < elapsed_s; entry++) follow(&ledger->earlier, entry);
    remove_entries(ledger, first, (uint32_t)(entry - first));
    for (entry = first + ledger->entry_count; entry-- > first;) {
        entry->place_s = (uint16_t)(entry->place_s - elapsed_s);
    }
    if (ledger->earlier.end_s - 1 < elapsed_s) ledger->earlier.rate = ledger->earlier.usual;
    ledger->earlier.end_s = est_less(ledger->earlier.end_s, elapsed_s);
    ledger->present.end_s = est_less(ledger->present.end_s, elapsed_s);
    ledger->doses_from_s = (uint16_t)est_less(ledger->doses_from_s, elapsed_s);
    ledger->rates_from_s = (uint16_t)est_less(ledger->rates_from_s, elapsed_s);
    ledger->doubt_s = est_less(ledger->doubt_s, elapsed_s);
    ledger->time_s += elapsed_s;
}

static void pass(const est_frame *frame, est_ledger *ledger, uint32_t elapsed_s, bool move_doses) {
    age(ledger, elapsed_s);
    if (move_doses && has_doses(frame->model))
        est_doses_reach(frame, ledger->time_s, ledger->time_s);
}

/* Move the present on to `time_s`, by way of a temporary rate's end. A reading moves the doses'
 * last stretch itself. */
static void move_on(const est_frame *frame, est_ledger *ledger, uint32_t time_s, bool is_reading) {
    uint32_t elapsed_s = time_s - ledger->time_s, left_s = ledger->present.end_s - NOW_S;
    ledger->flags |= EST_LEDGER_STARTED;
    if ((int32_t)elapsed_s < 0) return;
    if (left_s < elapsed_s) {
        pass(frame, ledger, left_s, true);
        tell_rate(frame, ledger);
        elapsed_s -= left_s;
    }
    pass(frame, ledger, elapsed_s, !is_reading);
    if (EST_HAS_LISTENERS) tell(frame, ledger, EST_CGM, 0.0f);
}

/* Rates */

static bool is_newest_rate(const est_ledger *ledger, const est_event *event) {
    return !(ledger->flags & EST_LEDGER_HAS_RATE) ||
           est_elapsed_s(ledger->rate_time_s, event->time_s) >= 0;
}

/* The rate that an event takes back, or that it repeats: of one second's rates, the last holds. */
EST_INLINE est_entry *find_rate(est_ledger *ledger, uint32_t place_s, uint32_t rate,
                                const est_event *event) {
    est_entry *first = entries_of(ledger);
    uint32_t duration_min = 0;
    for (est_entry *entry = first + ledger->entry_count; entry-- > first;) {
        if (entry->place_s != place_s) continue;
        if (kind_of(entry) == EST_ENTRY_DURATION) duration_min = amount_of(entry);
        if (kind_of(entry) < EST_ENTRY_TEMPORARY) continue;
        if (!(event->kind & EST_RETRACT)) {
            return amount_of(entry) == rate && duration_min == event->lead_min ? entry : NULL;
        }
        if (amount_of(entry) == rate) return entry;
    }
    return NULL;
}

/* Count or take back the basal that the journal has from `from_s` on, up to the first rate of kind
 * `until` or above after it: from there on, no edit at `from_s` makes a difference. */
static void count_basal(const est_frame *frame, est_ledger *ledger, uint32_t from_s, uint32_t until,
                        bool back) {
    est_basal *basal = &ledger->present;
    const est_entry *entry = entries_of(ledger), *end = entry + ledger->entry_count;
    uint32_t counted_s = has_doses(frame->model) ? from_s : NOW_S;
    est_copy(basal, &ledger->earlier, sizeof *basal);
    for (;;) {
        while (entry < end && kind_of(entry) < EST_ENTRY_DURATION) entry++;
        uint32_t next_s = entry < end ? entry->place_s : NOW_S;
        bool ends_first = basal->end_s - 1 < next_s && basal->rate != basal->usual;
        if (ends_first) next_s = basal->end_s;
        if (counted_s < next_s) {
            est_doses_count_basal(frame, q16_from_rate(basal->rate),
                                  slots_since(frame, ledger, counted_s),
                                  slots_since(frame, ledger, next_s), back);
            counted_s = next_s;
        }
        if (ends_first) {
            basal->rate = basal->usual;
        } else if (entry < end) {
            if (next_s > from_s && kind_of(entry) >= until) counted_s = NOW_S;
            follow(basal, entry++);
        } else {
            return;
        }
    }
}

EST_INLINE est_result take_rate(const est_frame *frame, est_ledger *ledger, const est_event *event,
                                uint32_t place_s) {
    uint32_t rate_q16 = est_q16_from_float(event->value), rate = rate_from_q16(rate_q16);
    bool back = event->kind & EST_RETRACT;
    uint32_t kind = event->lead_min && !back ? EST_ENTRY_TEMPORARY : EST_ENTRY_USUAL;
    est_entry *entry = find_rate(ledger, place_s, rate, event);
    if (entry && !back) return EST_DUPLICATE;
    if (!back) make_room(frame, ledger, event->lead_min ? 2 : 1);
    if (place_s < ledger->rates_from_s) {
        doubt(ledger, EST_BASAL_RATE);
        if (back || !is_newest_rate(ledger, event)) return EST_BACKDATED;
        place_s = ledger->rates_from_s;
    }
    if (!entry && back) return EST_NOT_FOUND;

    count_basal(frame, ledger, place_s, kind, true);
    if (back) {
        /* A duration that was entered with it is the next entry. */
        bool has_duration = kind_of(entry) == EST_ENTRY_TEMPORARY &&
                            entry + 1 < entries_of(ledger) + ledger->entry_count;
        remove_entries(ledger, entry, has_duration ? 2 : 1);
    } else {
        if (is_newest_rate(ledger, event)) ledger->rate_time_s = event->time_s;
        ledger->flags |= EST_LEDGER_HAS_RATE;
        enter(ledger, place_s, code_of(kind, rate));
        if (event->lead_min) {
            enter(ledger, place_s,
                  code_of(EST_ENTRY_DURATION, event->lead_min & EST_ENTRY_AMOUNT_MASK));
        } else {
            ledger->flags |= EST_LEDGER_HAS_USUAL;
        }
    }
    count_basal(frame, ledger, place_s, kind, false);
    tell_rate(frame, ledger);
    /* The journal rounds a rate; the one that holds now is kept as it was sent. */
    if (ledger->present.rate == rate) {
        if (EST_HAS_LISTENERS) tell(frame, ledger, EST_BASAL_RATE, event->value);
        if (has_doses(frame->model)) est_doses_of(frame)->basal_q16 = rate_q16;
    }
    return EST_OK;
}

/* Doses */

EST_INLINE est_result take_dose(const est_frame *frame, est_ledger *ledger, const est_event *event,
                                uint32_t place_s) {
    uint32_t kind = event->kind & ~(uint32_t)EST_RETRACT;
    uint32_t key = (est_bits(event->value) + (kind << 8) + event->lead_min) * EST_KEY_MULTIPLIER;
    uint32_t code = code_of(EST_ENTRY_DOSE, key >> (32 - EST_ENTRY_AMOUNT_BITS));
    bool back = event->kind & EST_RETRACT;
    est_entry *entry = entries_of(ledger), *end = entry + ledger->entry_count;
    while (entry < end && (entry->place_s != place_s || entry->code != code)) entry++;
    if (entry < end) {
        if (!back) return EST_DUPLICATE;
        remove_entries(ledger, entry, 1);
    } else if (!back) {
        make_room(frame, ledger, 1);
        enter(ledger, place_s, code);
    } else if (place_s >= ledger->doses_from_s) {
        return EST_NOT_FOUND;
    }

    bool was_held = !has_doses(frame->model) ||
                    est_doses_count(frame, event, slots_since(frame, ledger, place_s));
    if ((EST_HAS_DOSE_ROWS && !was_held) || place_s < ledger->doses_from_s) doubt(ledger, kind);
    if (EST_HAS_LISTENERS)
        tell(frame, ledger, kind, back ? est_negate(event->value) : event->value);
    return EST_OK;
}

/* Let an event take effect from its own time. One of kind EST_CGM only lets time pass. */
static est_result apply(const est_frame *frame, est_ledger *ledger, const est_event *event) {
    uint32_t kind = event->kind & ~(uint32_t)EST_RETRACT;
    move_on(frame, ledger, event->time_s, false);
    if (kind == EST_CGM) return EST_UNHEARD;

    uint32_t late_s = ledger->time_s - event->time_s;
    if (late_s > NOW_S) {
        /* A rate without an end may hold still. Of the rest, what has long stopped acting is
         * history sent again, and what is older yet is misdated. */
        bool holds =
            event->kind == EST_BASAL_RATE && !event->lead_min && is_newest_rate(ledger, event);
        if (holds && event->time_s == ledger->rate_time_s) return EST_DUPLICATE;
        if (holds || late_s <= 2 * acting_s(kind) || late_s > EST_LONGEST_RESEND_S)
            doubt(ledger, kind);
        if (!holds) return EST_BACKDATED;
        late_s = NOW_S;
    }
    est_result result = kind == EST_BASAL_RATE ? take_rate(frame, ledger, event, NOW_S - late_s)
                                               : take_dose(frame, ledger, event, NOW_S - late_s);
    /* A listener can only count it now. */
    if (result == EST_OK && late_s && has_listener(frame->model)) doubt(ledger, kind);
    return result;
}

/* Waiting */

EST_INLINE void stop_waiting(est_ledger *ledger, est_event *event) {
    const est_event *last = ledger->waiting + --ledger->waiting_count;
    est_copy(event, event + 1, (size_t)(last - event) * sizeof *event);
}

static void apply_earliest(const est_frame *frame, est_ledger *ledger) {
    est_event *event = ledger->waiting;
    /* A restored state may hold anything. */
    if (event->kind > EST_PLANNED_BOLUS || !is_read(frame->model, event->kind) ||
        est_bits(event->value) > est_bits(EST_MOST_CARBS_G)) {
        event->kind = EST_CGM;
    }
    apply(frame, ledger, event);
    stop_waiting(ledger, event);
}

est_result est_ledger_take(est_frame *frame, const est_event *sent, bool is_in_reach) {
    est_ledger *ledger = open_ledger(frame);
    if (!ledger) return EST_UNHEARD;
    est_event event = {frame->time_s, est_abs(sent->value), sent->kind, sent->lead_min};
    uint32_t kind = event.kind & ~(uint32_t)EST_RETRACT;
    bool back = event.kind & EST_RETRACT;
    if (is_read(frame->model, kind)) {
        frame->stream->flags |= EST_STREAM_DOSED;
        if (!is_in_reach) doubt(ledger, kind);
    } else {
        event.kind = EST_CGM;
    }
    if (!is_in_reach || (back && event.kind == EST_CGM)) return EST_UNHEARD;

    /* Find its place among those waiting, past one that it repeats or takes back. */
    est_event *place = ledger->waiting + ledger->waiting_count;
    while (place > ledger->waiting && est_elapsed_s(place[-1].time_s, event.time_s) < 0) place--;
    for (est_event *each = place; each-- > ledger->waiting && each->time_s == event.time_s;) {
        if (each->kind != kind) continue;
        if (est_bits(each->value) == est_bits(event.value) &&
            (back || each->lead_min == event.lead_min)) {
            if (!back) return EST_DUPLICATE;
            stop_waiting(ledger, each);
            return EST_OK;
        }
        if (event.kind == EST_BASAL_RATE) break; /* of one second's rates, the last holds */
    }
    bool is_due = est_elapsed_s(ledger->time_s, event.time_s) <= 0;
    if (back && !is_due) return EST_NOT_FOUND;
    /* So many events with no reading among them show that the earliest one's time has come. */
    bool is_full = ledger->waiting_count == EST_LEDGER_WAITING;
    if (back || (place == ledger->waiting && (is_due || is_full)))
        return apply(frame, ledger, &event);
    if (is_full) {
        apply_earliest(frame, ledger);
        place--;
    }
    est_copy(place + 1, place,
             (size_t)(ledger->waiting + ledger->waiting_count++ - place) * sizeof event);
    est_copy(place, &event, sizeof event);
    return event.kind == EST_CGM ? EST_UNHEARD : EST_OK;
}

void est_ledger_reach(est_frame *frame) {
    est_stream *stream = frame->stream;
    est_ledger *ledger = open_ledger(frame);
    if (!ledger) return;
    while (ledger->waiting_count && est_elapsed_s(ledger->waiting->time_s, frame->time_s) >= 0) {
        apply_earliest(frame, ledger);
    }
    move_on(frame, ledger, frame->time_s, true);

    /* The doses are ahead of the reading after a misdated event. They cannot be wound back: they
     * wait for the readings to catch up, or go on from here if that would take too long. */
    uint32_t ahead_s = ledger->time_s - frame->time_s;
    if (stream->stepped_slots) doubt(ledger, EST_BOLUS);
    if (ahead_s > NOW_S) {
        ledger->doubt_s += EST_LATEST_S;
        ledger->time_s = frame->time_s;
        if (has_doses(frame->model)) est_doses_of(frame)->started = 0;
        if (EST_HAS_LISTENERS) tell(frame, ledger, EST_CGM, 0.0f);
    }
    if ((ledger->doubt_s || ahead_s > EST_SLOT_S) && (stream->flags & EST_STREAM_DOSED)) {
        est_raise_mark(stream, EST_STATUS_DOSE_DOUBT);
    }
    uint32_t shift_s = has_doses(frame->model) ? est_doses_align(frame) : 0;
    if (shift_s) {
        make_room(frame, ledger, 1);
        enter(ledger, NOW_S,
              code_of(EST_ENTRY_SHIFT, (shift_s + EST_ENTRY_NO_SHIFT) & EST_ENTRY_AMOUNT_MASK));
    }
}

void est_ledger_restore(const est_frame *frame, const uint8_t *stored, uint32_t size) {
    est_ledger *ledger = open_ledger(frame);
    if (!ledger) return;
    est_copy_bytes(ledger, stored, sizeof *ledger);
    uint32_t count = ledger->entry_count;
    ledger->entry_count = 0;
    for (uint32_t at = sizeof *ledger; count-- > 0 && at < size; at += sizeof(est_entry)) {
        est_entry entry;
        est_copy_bytes(&entry, stored + at, sizeof entry);
        make_room(frame, ledger, 1);
        enter(ledger, entry.place_s, entry.code);
    }
}

void est_ledger_adopt(const est_frame *frame) {
    est_ledger *ledger = open_ledger(frame);
    if (!ledger || !(frame->stream->flags & EST_STREAM_STARTED)) return;
    uint32_t rate = has_doses(frame->model) ? rate_from_q16(est_doses_of(frame)->basal_q16) : 0;
    ledger->earlier.rate = ledger->earlier.usual = (uint16_t)rate;
    ledger->present.rate = ledger->present.usual = (uint16_t)rate;
    ledger->rate_time_s = ledger->time_s;
    ledger->doses_from_s = ledger->rates_from_s = NOW_S;
    ledger->flags = EST_LEDGER_STARTED | EST_LEDGER_HAS_RATE | (rate ? EST_LEDGER_HAS_USUAL : 0);
    frame->stream->flags |= EST_STREAM_DOSED;
}
