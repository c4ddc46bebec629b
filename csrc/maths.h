/* Elementary functions that give the same bits on every target, within a few ulp of the truth.
 * They choose by value and do not branch, so the fitting loops vectorise these same definitions. */
#ifndef EST_MATHS_H
#define EST_MATHS_H

#include "numbers.h"

#define EST_LN2_HIGH 0.693359375f
#define EST_LN2_LOW -2.12194440e-4f
/* Adding this rounds to a whole number and leaves it in the low bits. */
#define EST_ROUNDER 12582912.0f

/* a + b, and undefined unless both are finite, whatever the float library makes of NaN. */
static inline float est_sum(float a, float b) {
    return est_is_finite(a) && est_is_finite(b) ? a + b : EST_NAN;
}

/* Of a number from 1 to under 4, rounded down. Newton's method gives the root's inverse to 12 bits,
 * and by that the root closes in from below. */
EST_INLINE uint32_t est_root_q24(uint32_t square_q24) {
    uint32_t square_q14 = square_q24 >> 10;
    uint32_t inverse_q16 = 69500 - (square_q14 * 39 >> 6);
    for (int left = 2; left > 0; left--) {
        uint32_t one_q30 = square_q14 * (inverse_q16 * inverse_q16 >> 16);
        inverse_q16 = inverse_q16 * (((UINT32_C(3) << 30) - one_q30) >> 16) >> 15;
    }
    uint32_t root = square_q14 * inverse_q16 >> 18;
    int32_t short_q22 = (int32_t)(square_q24 - root * root) >> 2;
    root = (root << 12) + (uint32_t)(short_q22 * (int32_t)inverse_q16 >> 15);
    for (;; root++) {
        int32_t spare_q48 = (int32_t)((square_q24 << 24) - root * root);
        if (spare_q48 < 0) return root - 1;
        root += ((uint32_t)spare_q48 >> 16) * inverse_q16 >> 25;
    }
}

/* Correctly rounded, as hardware roots are. */
static inline float est_sqrt_in_integers(float x) {
    uint32_t bits = est_bits(x);
    if (est_is_zero(x) || bits == EST_INFINITY_BITS) return x;
    if (bits > EST_INFINITY_BITS) return EST_NAN;
    uint32_t twice_exponent = (bits >> 23) + 127;
    uint32_t rest = bits & 0x7fffff;
    if (bits > 0x7fffff) {
        rest |= 0x800000;
    } else {
        for (twice_exponent++; rest < 0x800000; twice_exponent--) rest <<= 1;
    }
    uint32_t root = est_root_q24(rest << (1 + (twice_exponent & 1)));
    return est_from_bits((((twice_exponent >> 1) - 1) << 23) + ((root + 1) >> 1));
}

static inline float est_sqrt(float x) {
#if defined(__GNUC__) && defined(__arm__) && defined(__ARM_FP) && (__ARM_FP & 4)
    __asm__("vsqrt.f32 %0, %0" : "+t"(x));
    return x;
#elif defined(__NO_MATH_ERRNO__) && (defined(__x86_64__) || defined(__aarch64__))
    return __builtin_sqrtf(x);
#else
    return est_sqrt_in_integers(x);
#endif
}

/* 0 below -87 and infinite above 88. */
static inline float est_exp(float x) {
    float rounded = x * 1.44269504f + EST_ROUNDER;
    float doublings = rounded - EST_ROUNDER;
    float r = x - doublings * EST_LN2_HIGH - doublings * EST_LN2_LOW;
    float tail = 1.0f / 6 + r * (1.0f / 24 + r * (1.0f / 120 + r * (1.0f / 720)));
    float series = 1.0f + r * (1.0f + r * (0.5f + r * tail));
    uint32_t bits = est_bits(series) + (est_bits(rounded) << 23);
    bits = est_bits(x) > est_bits(88.0f) && est_bits(x) < EST_SIGN_BIT ? EST_INFINITY_BITS : bits;
    bits = est_bits(x) > est_bits(-87.0f) ? 0 : bits;
    return est_is_nan(x) ? x : est_from_bits(bits);
}

/* Minus infinity for 0 and subnormal numbers, NaN for negative ones. */
static inline float est_log(float x) {
    /* The offset puts the mantissa between sqrt(1/2) and sqrt(2). */
    uint32_t shifted = est_bits(x) + 0x4afb0d;
    float exponent = (float)((int32_t)(shifted >> 23) - 127);
    float mantissa = est_from_bits((shifted & 0x7fffff) + 0x3f3504f3);
    float s = (mantissa + -1.0f) / (mantissa + 1.0f);
    float s2 = s * s;
    float series = s * (2.0f + s2 * (2.0f / 3 + s2 * (2.0f / 5 + s2 * (2.0f / 7))));
    uint32_t bits = est_bits(exponent * 0.693147181f + series);
    bits = est_bits(x) == EST_INFINITY_BITS ? EST_INFINITY_BITS : bits;
    bits = est_bits(x) > EST_INFINITY_BITS ? est_bits(EST_NAN) : bits;
    bits = est_magnitude_bits(x) < 0x800000 ? (EST_SIGN_BIT | EST_INFINITY_BITS) : bits;
    return est_from_bits(bits);
}

/* sin(x + half_turns * pi). NaN past 100,000, where a float hardly tells the angle. */
static inline float est_shifted_sin(float x, float half_turns) {
    float rounded = x * 0.318309886f + half_turns + EST_ROUNDER;
    float k = rounded - EST_ROUNDER - half_turns;
    float r = x - k * 3.140625f - k * 9.67502594e-4f - k * 1.50995799e-7f;
    float r2 = r * r;
    float tail = -1.0f / 5040 + r2 * (1.0f / 362880 + r2 * (-1.0f / 39916800));
    float series = r + r * r2 * (-1.0f / 6 + r2 * (1.0f / 120 + r2 * tail));
    float signed_series = est_from_bits(est_bits(series) ^ (est_bits(rounded) << 31));
    return est_magnitude_bits(x) > est_bits(100000.0f) ? EST_NAN : signed_series;
}

static inline float est_sin(float x) { return est_shifted_sin(x, 0.0f); }
static inline float est_cos(float x) { return est_shifted_sin(x, 0.5f); }

/* A negative base needs a whole exponent under 2^22. Squares are exact products. */
static inline float est_pow(float base, float exponent) {
    float rounded = exponent + EST_ROUNDER;
    bool whole = (int)(est_magnitude_bits(exponent) < est_bits(4194304.0f)) &
                 (est_bits(rounded - EST_ROUNDER) == est_bits(exponent));
    float size = est_exp(exponent * est_log(est_abs(base)));
    float square = base * base;
    float mirrored = whole ? est_from_bits(est_bits(size) ^ (est_bits(rounded) << 31)) : EST_NAN;
    float power = est_bits(base) > EST_SIGN_BIT ? mirrored : size;
    power = est_bits(exponent) == est_bits(2.0f) ? square : power;
    return ((int)est_is_zero(exponent) & !est_is_nan(base)) ? 1.0f : power;
}

#endif
