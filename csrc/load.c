/* Validates an untrusted blob. Firmware whose model is compiled in links none of this. */
#include "crc.h"
#include "doses.h"
#include "feature.h"
#include "stages.h"

static bool header_is_sound(const est_model *model) {
    return model->output_count >= 1 && model->output_count <= EST_MAX_OUTPUTS &&
           model->kernel_count >= 1 && model->kernel_count <= EST_MAX_KERNELS &&
           model->stage_count <= EST_MAX_STAGES && model->curve_count <= EST_MAX_CURVES &&
           model->history_slots >= 2 && model->delay_slots < model->history_slots &&
           model->warmup_slots >= 1 && model->warmup_slots <= model->history_slots &&
           !(model->flags & ~EST_MODEL_FLAGS) && !model->reserved &&
           model->size >= sizeof *model + model->curve_count * sizeof(est_curve);
}

static est_result check_section(const est_model *model, const est_section *section, bool kernel) {
    if (kernel != (section->type < EST_FIRST_STAGE_TYPE)) return EST_DAMAGED;
    if (kernel &&
        (section->channels < model->output_count || section->channels > EST_MAX_CHANNELS)) {
        return EST_DAMAGED;
    }
#define CHECK(number, name)                                 \
    if (EST_HAS_STAGE(number) && section->type == (number)) \
        return est_##name##_check(model, section);
    EST_KERNELS(CHECK)
    EST_STAGES(CHECK)
    return EST_NOT_LINKED;
}

static est_result check_body(const est_model *model) {
    for (uint32_t i = 0; i < model->curve_count; i++) {
        if (est_curves(model)[i].sources & ~(uint32_t)EST_DOSE_KINDS) return EST_DAMAGED;
    }
    bool has_rows = model->dose_slots || (model->flags & EST_MODEL_PLANS);
    if (!EST_HAS_DOSE_ROWS && has_rows) return EST_NOT_LINKED;
    if (!EST_HAS_DOSES && model->curve_count) return EST_NOT_LINKED;
    if (!EST_HAS_CLOCK && (model->flags & EST_MODEL_NEEDS_CLOCK)) return EST_NOT_LINKED;
    if (model->output_count > EST_OUTPUT_LIMIT) return EST_NOT_LINKED;
    if (!EST_WITH_DELAYS && model->delay_slots) return EST_NOT_LINKED;
    if (!est_has_room_for_history(model)) return EST_NOT_LINKED;
    if (!EST_WITH_BLENDS && model->kernel_count > 1) return EST_NOT_LINKED;

    const est_section *section = est_first_section(model);
    uint32_t left = model->size - (uint32_t)((const uint8_t *)section - (const uint8_t *)model);
    uint32_t state_bytes =
        est_history_end(model) + est_doses_bytes(model) - EST_STREAM_GROWTH_BYTES;
    int pairings = 0;
    for (int i = 0; i < model->kernel_count + model->stage_count; i++) {
        if (left < sizeof *section || section->size < sizeof *section || section->size > left ||
            section->size % 4 || section->state_offset != state_bytes || section->state_bytes % 4) {
            return EST_DAMAGED;
        }
        est_result result = check_section(model, section, i < model->kernel_count);
        if (result != EST_OK) return result;
        pairings += EST_PAIRING_TYPES >> section->type & 1;
        if (pairings > EST_PAIRING_LIMIT) return EST_NOT_LINKED;
        state_bytes += section->state_bytes;
        left -= section->size;
        section = est_next_section(section);
    }
    return !left && state_bytes == model->state_bytes ? EST_OK : EST_DAMAGED;
}

est_result est_model_load(const void *blob, size_t size, const est_model **model) {
    if ((uintptr_t)blob % 4) return EST_MISALIGNED;
    const est_model *header = blob;
    if (size < sizeof *header || header->magic != EST_BLOB_MAGIC) return EST_DAMAGED;
    if (header->version > EST_BLOB_VERSION) return EST_NEWER_VERSION;
    if (header->version != EST_BLOB_VERSION || header->size != size ||
        header->crc != est_crc32(0, (const uint8_t *)blob + EST_CRC_END, size - EST_CRC_END) ||
        !header_is_sound(header)) {
        return EST_DAMAGED;
    }
    est_result result = check_body(header);
    if (result == EST_OK) *model = header;
    return result;
}
