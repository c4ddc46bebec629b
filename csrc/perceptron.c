#include "perceptron.h"

static bool layers_are_sound(const est_perceptron *perceptron, uint32_t bytes,
                             uint32_t result_count) {
    uint32_t filled = perceptron->input_count;
    const void *next = (const est_perceptron_input *)(perceptron + 1) + filled;
    for (uint32_t left = perceptron->layer_count; left > 0; left--) {
        const est_perceptron_layer *layer = next;
        if (bytes < sizeof *layer) return false;
        uint32_t unit_bytes = (uint32_t)sizeof(est_perceptron_unit) + layer->count;
        uint32_t layer_bytes = (uint32_t)sizeof *layer + layer->unit_count * unit_bytes;
        if (bytes < layer_bytes || !layer->unit_count || !layer->count ||
            layer->count % EST_PERCEPTRON_READ_GROUP ||
            (uint32_t)layer->first + layer->count > filled) {
            return false;
        }
        bytes -= layer_bytes;
        filled += layer->unit_count;
        if (left == 1 ? layer->unit_count != result_count : filled > EST_PERCEPTRON_MAX_VALUES) {
            return false;
        }
        next = layer + 1;
        for (uint32_t i = 0; i < layer->unit_count; i++) {
            const est_perceptron_unit *unit = next;
            if (unit->gain > EST_PERCEPTRON_GAIN_LIMIT || unit->shift > 31) return false;
            next = (const uint8_t *)next + unit_bytes;
        }
    }
    return !bytes;
}

est_result est_perceptron_check(const est_model *model, const est_section *section,
                                uint32_t result_count) {
    const est_perceptron *perceptron = est_payload(section);
    uint32_t bytes = est_payload_bytes(section);
    if (bytes < sizeof *perceptron || section->state_bytes) return EST_DAMAGED;
    const est_perceptron_input *inputs = (const void *)(perceptron + 1);
    uint32_t count = perceptron->input_count;
    uint32_t input_bytes = (uint32_t)(sizeof *perceptron + count * sizeof *inputs);
    if (count > EST_PERCEPTRON_MAX_VALUES || !perceptron->layer_count || bytes < input_bytes ||
        !layers_are_sound(perceptron, bytes - input_bytes, result_count)) {
        return EST_DAMAGED;
    }
    for (const est_perceptron_input *input = inputs; input < inputs + count; input++) {
        if (input->shift < 1 || input->shift > 31) return EST_DAMAGED; /* 0 could overflow */
        est_result result = est_features_check(model, &input->feature, 1);
        if (result != EST_OK) return result;
    }
    return EST_OK;
}

/* What the weights' offset adds to each unit's sum. */
EST_INLINE int32_t offset_sum(const uint16_t *values, const uint16_t *end) {
    int32_t sum = 0;
    do {
        sum += values[0] + values[1] + values[2] + values[3];
        values += EST_PERCEPTRON_READ_GROUP;
    } while (values != end);
    return sum * EST_PERCEPTRON_ZERO_WEIGHT;
}

/* Kept apart, its loop has the registers it needs: five instructions a weight on a Cortex-M0. */
EST_OUTLINE int32_t unit_value(const est_perceptron_unit *unit, const uint16_t *values,
                               const uint16_t *end, int32_t sum) {
    const uint8_t *weights = (const uint8_t *)(unit + 1);
    do {
        sum += weights[0] * values[0];
        sum += weights[1] * values[1];
        sum += weights[2] * values[2];
        sum += weights[3] * values[3];
        weights += EST_PERCEPTRON_READ_GROUP;
        values += EST_PERCEPTRON_READ_GROUP;
    } while (values != end);
    return (sum * unit->gain >> unit->shift) + unit->bias;
}

EST_INLINE uint16_t rectified(int32_t value) {
    if ((uint32_t)value >> EST_PERCEPTRON_VALUE_BITS) {
        value = value < 0 ? 0 : EST_PERCEPTRON_VALUE_LIMIT;
    }
    return (uint16_t)value;
}

/* Writes its units, each held to `low` and `high`, and gives the next layer. */
EST_OUTLINE const void *run_layer(const est_perceptron_layer *layer, const uint16_t *values,
                                  int16_t *units, int32_t low, int32_t high) {
    const uint16_t *read = values + layer->first, *end = read + layer->count;
    const uint8_t *unit = (const void *)(layer + 1);
    int32_t start = -offset_sum(read, end);
    for (const int16_t *last = units + layer->unit_count; units < last; units++) {
        *units = (int16_t)est_clamp(unit_value((const void *)unit, read, end, start), low, high);
        unit += sizeof(est_perceptron_unit) + layer->count;
    }
    return unit;
}

void est_perceptron_run(const est_frame *frame, const est_perceptron *perceptron,
                        int16_t *results) {
    uint16_t values[EST_PERCEPTRON_MAX_VALUES];
    uint16_t *next = values;
    const est_perceptron_input *input = (const void *)(perceptron + 1);
    for (uint32_t left = perceptron->input_count; left > 0; left--, input++) {
        *next++ =
            rectified((est_feature_q16(frame, &input->feature) >> input->shift) - input->low_steps);
    }

    const est_perceptron_layer *layer = (const void *)input;
    for (uint32_t left = perceptron->layer_count; left > 1; left--) {
        int16_t *units = (int16_t *)next;
        next += layer->unit_count;
        layer = run_layer(layer, values, units, 0, EST_PERCEPTRON_VALUE_LIMIT);
    }
    run_layer(layer, values, results, INT16_MIN, INT16_MAX);
}
