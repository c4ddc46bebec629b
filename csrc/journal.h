/* The ledger's doses and rates of the last hours, oldest first. Only ledger.c includes this. */
#ifndef EST_JOURNAL_H
#define EST_JOURNAL_H

#include "ledger.h"

#define NOW_S EST_LEDGER_NOW_S

EST_INLINE uint32_t capacity_of(const est_model *model) {
    return est_past_slots(model) ? EST_LEDGER_LONG_ENTRIES : EST_LEDGER_SHORT_ENTRIES;
}

EST_INLINE est_entry *entries_of(est_ledger *ledger) { return (est_entry *)(ledger + 1); }
EST_INLINE uint32_t kind_of(const est_entry *entry) { return entry->code >> EST_ENTRY_AMOUNT_BITS; }
EST_INLINE uint32_t amount_of(const est_entry *entry) {
    return entry->code & EST_ENTRY_AMOUNT_MASK;
}
EST_INLINE uint32_t code_of(uint32_t kind, uint32_t amount) {
    return kind << EST_ENTRY_AMOUNT_BITS | amount;
}

EST_INLINE uint32_t rate_from_q16(uint32_t rate_q16) {
    uint32_t fine = est_thousandths(rate_q16), over = est_less(fine, EST_RATE_FINE_STEPS);
    return (fine - over + over / EST_RATE_COARSE_STEP) & EST_ENTRY_AMOUNT_MASK;
}

EST_OUTLINE uint32_t q16_from_rate(uint32_t rate) {
    rate &= EST_ENTRY_AMOUNT_MASK;
    uint32_t fine = rate + est_less(rate, EST_RATE_FINE_STEPS) * (EST_RATE_COARSE_STEP - 1);
    return fine * (EST_ONE_Q16 / 8) / (1000 / 8);
}

/* Bring `basal` to an entry, and past it. */
static void follow(est_basal *basal, const est_entry *entry) {
    uint32_t kind = kind_of(entry);
    if (kind == EST_ENTRY_DURATION) basal->end_s = entry->place_s + 60 * amount_of(entry);
    if (kind < EST_ENTRY_TEMPORARY) return;
    basal->end_s = 0;
    basal->rate = (uint16_t)amount_of(entry);
    if (kind != EST_ENTRY_TEMPORARY) basal->usual = basal->rate;
}

/* The places that come free repeat the last entry. */
static void remove_entries(est_ledger *ledger, est_entry *entry, uint32_t count) {
    const est_entry *last = entries_of(ledger) + ledger->entry_count - 1;
    ledger->entry_count = (uint8_t)(ledger->entry_count - count);
    for (; count && entry < last; entry++) {
        const est_entry *moved = last - entry > (int32_t)count ? entry + count : last;
        entry->place_s = moved->place_s;
        entry->code = moved->code;
    }
}

/* Forget the oldest entry, or a rate or shift that is at least half as old: those matter less. */
static void make_room(const est_frame *frame, est_ledger *ledger, uint32_t count) {
    est_entry *first = entries_of(ledger);
    while (ledger->entry_count + count > capacity_of(frame->model)) {
        est_entry *entry = first, *last = first + ledger->entry_count - 1;
        while (entry < last && kind_of(entry) == EST_ENTRY_DOSE) entry++;
        if (2u * entry->place_s > first->place_s + (uint32_t)NOW_S || entry == last) entry = first;
        uint16_t *from_s =
            kind_of(entry) <= EST_ENTRY_SHIFT ? &ledger->doses_from_s : &ledger->rates_from_s;
        if (*from_s <= entry->place_s) *from_s = (uint16_t)(entry->place_s + 1);
        follow(&ledger->earlier, entry);
        remove_entries(ledger, entry, 1);
    }
}

/* After the entries of the same second. There must be room. */
static void enter(est_ledger *ledger, uint32_t place_s, uint32_t code) {
    est_entry *first = entries_of(ledger), *entry = first + ledger->entry_count++;
    for (; entry > first && entry[-1].place_s > place_s; entry--) {
        entry->place_s = entry[-1].place_s;
        entry->code = entry[-1].code;
    }
    entry->place_s = (uint16_t)place_s;
    entry->code = (uint16_t)code;
}

/* How often the doses have moved on by a slot since that place. */
static uint32_t slots_since(const est_frame *frame, est_ledger *ledger, uint32_t place_s) {
    uint32_t into_slot_s = ledger->time_s - est_doses_of(frame)->slot_time_s;
    uint32_t before_s = NOW_S - place_s - into_slot_s;
    const est_entry *first = entries_of(ledger);
    for (const est_entry *entry = first + ledger->entry_count; entry-- > first;) {
        if (entry->place_s <= place_s) break;
        if (kind_of(entry) == EST_ENTRY_SHIFT) before_s -= amount_of(entry) - EST_ENTRY_NO_SHIFT;
    }
    if (place_s >= NOW_S || (int32_t)before_s <= 0) return 0;
    return est_smaller(est_whole_slots(before_s + EST_SLOT_S - 1), UINT8_MAX);
}

#endif
