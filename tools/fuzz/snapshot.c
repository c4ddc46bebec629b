/* The input is a snapshot, for the example model whose CRC it names, or else any. It is tried as it
 * is, then with its header and size mended, in each version. A state that is accepted must run. */
#include "models.h"

#define VERSION_AT 4
#define MODEL_CRC_AT 12

static const est_model *choose_model(const uint8_t *data, size_t size) {
    uint32_t crc = size >= EST_SNAPSHOT_HEADER_BYTES ? est_wire_get32(data + MODEL_CRC_AT) : 0;
    for (size_t i = 0; i < model_count; i++) {
        if (models[i]->crc == crc) return models[i];
    }
    return models[crc % model_count];
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    const est_model *model = choose_model(data, size);
    size_t state_bytes = est_state_bytes(model);
    size_t whole = EST_SNAPSHOT_HEADER_BYTES + state_bytes;
    size_t first_whole = EST_SNAPSHOT_HEADER_BYTES + model->state_bytes; /* in version 1 */
    uint8_t *state = calloc(1, state_bytes);
    uint8_t *snapshot = malloc(whole);
    uint8_t *again = malloc(whole);
    REQUIRE(est_snapshot(model, state, snapshot, whole) == EST_OK);

    uint8_t *raw = exact_copy(data, size);
    for (int mended = 0; mended <= (size >= CRC_END); mended++) {
        if (mended) mend_crc(raw, size);
        est_reset(model, state);
        bool accepted = est_restore(model, state, raw, size) == EST_OK;
        est_snapshot(model, state, again, whole);
        if (!accepted) REQUIRE(!memcmp(again, snapshot, whole));
        else if (raw[VERSION_AT] == 1) REQUIRE(size == first_whole);
        else if (raw[VERSION_AT] == 2) REQUIRE(size > first_whole && size <= whole);
        else REQUIRE(size == whole && !memcmp(again, raw, whole));
    }

    for (size_t i = EST_SNAPSHOT_HEADER_BYTES; i < size && i < whole; i++) snapshot[i] = data[i];
    mend_crc(snapshot, whole);
    REQUIRE(est_restore(model, state, snapshot, whole) == EST_OK);
    uint32_t seed = size >= CRC_END ? est_wire_get32(data + CRC_AT) : 0;
    exercise(model, state, seed, 16);

    uint8_t *first = exact_copy(snapshot, first_whole);
    first[VERSION_AT] = 1;
    mend_crc(first, first_whole);
    REQUIRE(est_restore(model, state, first, first_whole) == EST_OK);
    exercise(model, state, seed, 16);

    int second_sizes = 0;
    for (size_t second_whole = first_whole; second_whole <= whole; second_whole += 4) {
        uint8_t *second = exact_copy(snapshot, second_whole);
        second[VERSION_AT] = 2;
        mend_crc(second, second_whole);
        second_sizes += est_restore(model, state, second, second_whole) == EST_OK;
        free(second);
    }
    REQUIRE(second_sizes == 1);
    exercise(model, state, seed, 16);

    free(first), free(raw), free(again), free(snapshot), free(state);
    return 0;
}
