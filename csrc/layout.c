#include "ledger.h"
#include "pairing.h"
#include "stages/memory.h"

/* A calibrating model keeps more, to be run again on the moment of a reference. The number
 * is even, to fill whole words. */
EST_INLINE uint32_t long_history_slots(const est_model *model) {
    return (model->history_slots + EST_BACKFILL_SLOTS + 1u) & ~1u;
}

size_t est_state_bytes(const est_model *model) {
    uint32_t bytes = est_sections_end(model) + (EST_HAS_LEDGER ? est_ledger_bytes(model) : 0);
    const est_section *stage = est_first_pairing(model);
    if (stage) bytes += 2 * long_history_slots(model);
    for (; stage; stage = est_next_pairing(model, stage)) bytes += sizeof(est_pairing_log);
    return bytes;
}

void est_find_parts(est_frame *frame) {
    const est_model *model = frame->model;
    frame->doses = est_state_at(frame, est_history_end(model));
    frame->logs_end = est_state_at(frame, (uint32_t)est_state_bytes(model));
    if (EST_HAS_MEMORY) {
        const est_section *section = est_find_section(model, EST_MEMORY_TYPE);
        frame->memory = section ? est_section_state(frame, section) : frame->doses;
        frame->memory_bytes = (uint8_t)(section ? section->state_bytes : 0);
    }
    if (EST_HAS_PAIRING) {
        frame->history = est_slots(frame->stream);
        frame->kept_slots = model->history_slots;
        frame->pairing = est_first_pairing(model);
        if (frame->pairing) {
            frame->kept_slots = (uint16_t)long_history_slots(model);
            frame->logs_end -= 2 * frame->kept_slots;
            frame->history = (void *)frame->logs_end;
        }
    }
}

const est_section *est_find_section(const est_model *model, uint32_t type) {
    const est_section *section = est_first_section(model);
    for (int left = model->kernel_count + model->stage_count; left > 0; left--) {
        if (section->type == type) return section;
        section = est_next_section(section);
    }
    return NULL;
}

bool est_is_plausible(float value_mgdl) {
    return est_is_within(value_mgdl, EST_LOWEST_PLAUSIBLE_MGDL, EST_HIGHEST_PLAUSIBLE_MGDL);
}

/* Byte by byte through a volatile, so that no compiler asks for a C library's memset. */
void est_zero(void *bytes, size_t size) {
    while (size) ((volatile uint8_t *)bytes)[--size] = 0;
}

void est_copy_bytes(void *to, const void *from, size_t size) {
    while (size-- > 0) ((volatile uint8_t *)to)[size] = ((const uint8_t *)from)[size];
}

#if defined(__GNUC__)
typedef uint32_t __attribute__((may_alias)) any_word;
#else
typedef uint32_t any_word;
#endif

void est_copy(void *to, const void *from, size_t size) {
    volatile any_word *target = to;
    const any_word *source = from;
    if ((uintptr_t)to < (uintptr_t)from) {
        for (; size > 0; size -= 4) *target++ = *source++;
    } else {
        for (size /= 4; size-- > 0;) target[size] = source[size];
    }
}

/* The product is at most two days short of the quotient, and spares a Cortex-M0 a long division. */
uint32_t est_time_of_day_s(const est_stream *stream, uint32_t time_s) {
    time_s -= stream->midnight_s;
    time_s -= ((time_s >> 16) * EST_TURNS_PER_S_Q32 >> 16) * EST_DAY_S;
    while (time_s >= EST_DAY_S) time_s -= EST_DAY_S;
    return time_s;
}
