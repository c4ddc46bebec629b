/* Which slots had a reading of their own, and which were bridged or lie in a gap. Only history.c
 * includes this. */
#ifndef EST_READ_SLOTS_H
#define EST_READ_SLOTS_H

#include "layout.h"

/* Without long histories, a build needs only the first word. */
#define IS_LONG (EST_WITH_LONG_HISTORY || EST_HAS_PAIRING)

/* Slots older than EST_BACKFILL_SLOTS count as read. */
EST_OUTLINE bool was_read_in_long(const est_stream *stream, uint32_t index) {
    return index >= EST_BACKFILL_SLOTS ||
           (stream->read_slots[index / EST_READ_WORD_SLOTS] >> index % EST_READ_WORD_SLOTS & 1);
}

EST_INLINE bool was_read(const est_stream *stream, uint32_t index) {
    return IS_LONG ? was_read_in_long(stream, index) : stream->read_slots[0] >> index % 32 & 1;
}

EST_INLINE void mark_read(est_stream *stream, uint32_t index) {
    if (IS_LONG && index >= EST_BACKFILL_SLOTS) return;
    stream->read_slots[IS_LONG ? index / EST_READ_WORD_SLOTS : 0] |=
        (uint16_t)(1 << index % EST_READ_WORD_SLOTS);
}

/* The new slots are unread, but for the newest. */
EST_INLINE void age_read_slots(est_stream *stream, uint32_t kept_slots, uint32_t steps) {
    uint16_t *first = stream->read_slots;
    if (IS_LONG && kept_slots > EST_READ_WORD_SLOTS) {
        for (steps = est_smaller(steps, EST_BACKFILL_SLOTS); steps > 0;) {
            uint32_t shift = est_smaller(steps, EST_READ_WORD_SLOTS), carry = 0;
            for (uint32_t i = 0; i < EST_BACKFILL_SLOTS / EST_READ_WORD_SLOTS; i++) {
                carry = carry >> EST_READ_WORD_SLOTS | (uint32_t)first[i] << shift;
                first[i] = (uint16_t)carry;
            }
            steps -= shift;
        }
    }
    *first = (uint16_t)((uint32_t)*first << est_smaller(steps, EST_READ_WORD_SLOTS) | 1);
}

#endif
