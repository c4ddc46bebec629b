/* A snapshot is four words (magic, version, CRC of the rest, the model's CRC), then the state. */
#include "crc.h"
#include "migration.h"

typedef struct {
    uint32_t magic;
    uint32_t version;
    uint32_t crc;
    uint32_t model_crc;
} snapshot_header;

est_result est_snapshot(const est_model *model, const void *state, void *buffer, size_t capacity) {
    size_t state_bytes = est_state_bytes(model);
    if (capacity < sizeof(snapshot_header) + state_bytes) return EST_BUFFER_TOO_SMALL;
    uint32_t crc = est_crc32(est_crc32(0, &model->crc, sizeof model->crc), state, state_bytes);
    snapshot_header header = {EST_SNAPSHOT_MAGIC, EST_SNAPSHOT_VERSION, crc, model->crc};
    est_copy_bytes(buffer, &header, sizeof header);
    est_copy_bytes((uint8_t *)buffer + sizeof header, state, state_bytes);
    return EST_OK;
}

est_result est_restore(const est_model *model, void *state, const void *snapshot, size_t size) {
    const uint8_t *bytes = snapshot;
    snapshot_header header;
    if (size < sizeof header) return EST_DAMAGED;
    est_copy_bytes(&header, bytes, sizeof header);
    if (header.magic != EST_SNAPSHOT_MAGIC) return EST_DAMAGED;
    if (header.version > EST_SNAPSHOT_VERSION) return EST_NEWER_VERSION;
    if (!header.version || header.crc != est_crc32(0, bytes + EST_CRC_END, size - EST_CRC_END)) {
        return EST_DAMAGED;
    }
    if (header.model_crc != model->crc) return EST_OTHER_MODEL;
    bytes += sizeof header;
    size -= sizeof header;
    if (header.version < EST_SNAPSHOT_VERSION) {
        return est_migrate(model, state, header.version, bytes, size);
    }
    if (size != est_state_bytes(model)) return EST_DAMAGED;
    est_copy_bytes(state, bytes, size);
    return EST_OK;
}
