/* The steps that are too long to repeat at each use. */
#include "numbers.h"

#include "estimator_limits.h"

uint32_t est_scale_normal_float(float value, uint32_t factor) {
    uint32_t mantissa = (est_bits(value) & 0x7fffff) | 0x800000;
    return ((mantissa * factor >> (149 - (est_bits(value) >> 23))) + 1) >> 1;
}

uint32_t est_fixed_from_float(float value, uint32_t fraction_bits) {
    uint32_t shift = 158 - fraction_bits - (est_magnitude_bits(value) >> 23);
    return shift > 31 ? 0 : ((est_bits(value) << 8) | EST_SIGN_BIT) >> shift;
}

float est_float_from_q16(int32_t q16) {
    return q16 ? est_from_bits(est_bits((float)q16) - (UINT32_C(16) << 23)) : 0.0f;
}

int32_t est_q16_from_hundredths(uint32_t hundredths) {
    uint32_t q22 = hundredths * EST_HUNDREDTH_Q22 + (hundredths * EST_HUNDREDTH_REST_Q38 >> 16);
    return (int32_t)((q22 + 32) >> 6);
}

uint32_t est_mix(uint32_t from, uint32_t to, uint32_t weight_q15) {
    return (est_mix_q15(from, to, weight_q15) + EST_ONE_Q15 / 2) >> 15;
}

void est_cap(float *value, float most) {
    if (est_is_within(*value, most, FLT_MAX)) *value = most;
}

uint32_t est_less(uint32_t value, uint32_t part) { return value < part ? 0 : value - part; }

/* Each round takes a little less than is there. */
uint32_t est_whole_slots(uint32_t span_s) {
    if (EST_HAS_DIVIDER) return span_s / EST_SLOT_S;
    uint32_t slots = 0;
    while (span_s >= EST_SLOT_S) {
        span_s -= EST_SLOT_S;
        uint32_t more = (span_s >> 8) * (65536 / EST_SLOT_S) >> 8;
        span_s -= more * EST_SLOT_S;
        slots += more + 1;
    }
    return slots;
}

/* Newton's method, from below. */
uint32_t est_reciprocal_q26(uint32_t divisor) {
    if (EST_HAS_DIVIDER) return (UINT32_C(1) << 26) / divisor;
    uint32_t quotient = UINT32_C(1) << 15;
    for (;;) {
        int32_t spare = (int32_t)((UINT32_C(1) << 26) - ++quotient * divisor);
        if (spare < 0) return quotient - 1;
        quotient += ((uint32_t)spare >> 10) * (quotient >> 5) >> 11;
    }
}
