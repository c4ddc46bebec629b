/* Float bit patterns and fixed-point steps. They spare a Cortex-M0 its slow float routines. */
#ifndef EST_NUMBERS_H
#define EST_NUMBERS_H

#include <float.h>
#include <stdbool.h>
#include <stdint.h>

#if defined(__FAST_MATH__) || defined(__ASSOCIATIVE_MATH__) || defined(__RECIPROCAL_MATH__) || \
    defined(_M_FP_FAST)
#error "the core needs strict float32: drop -ffast-math, -funsafe-math-optimizations or /fp:fast"
#endif
#if defined(FLT_EVAL_METHOD) && FLT_EVAL_METHOD == 2
#error "the core needs strict float32: on 32-bit x86, use -msse2 -mfpmath=sse"
#endif
#if defined(__SIZEOF_INT__) && __SIZEOF_INT__ < 4
#error "the core needs a 32-bit int, which 8- and 16-bit boards such as the Arduino Uno lack"
#endif
#if defined(__BYTE_ORDER__) && __BYTE_ORDER__ != __ORDER_LITTLE_ENDIAN__
#error "blobs are run in place, which needs a little-endian target"
#endif

/* A fused multiply-add rounds once instead of twice, so targets would disagree. */
#if defined(__clang__)
#pragma STDC FP_CONTRACT OFF
#if __clang_major__ >= 13
#pragma clang fp reassociate(off) /* Clang has no macro that would show it to be on */
#endif
#elif defined(_MSC_VER)
#pragma fp_contract(off)
#elif defined(__FP_FAST_FMAF) && !defined(__STRICT_ANSI__)
#pragma GCC optimize("fp-contract=off")
#endif

/* From version 12 on, GCC copies code to save jumps even at -Os, which adds 5% to the core. The
 * pragma would undo -ffreestanding and -ffp-contract, hence its last two options. */
#if defined(__OPTIMIZE_SIZE__) && !defined(__clang__) && __GNUC__ >= 12
#pragma GCC optimize("no-thread-jumps", "no-tree-dominator-opts", "no-code-hoisting",      \
                     "no-expensive-optimizations", "no-jump-tables", "no-tree-scev-cprop", \
                     "no-tree-reassoc", "no-ipa-sra",                                    \
                     "no-tree-loop-distribute-patterns", "fp-contract=off")
#endif

#if defined(__GNUC__)
#define EST_INLINE static inline __attribute__((always_inline))
#define EST_OUTLINE static __attribute__((noinline)) /* a loop that needs the registers to itself */
#else
#define EST_INLINE static inline
#define EST_OUTLINE static
#endif

#define EST_SIGN_BIT UINT32_C(0x80000000)
#define EST_INFINITY_BITS UINT32_C(0x7f800000)
#define EST_NAN est_from_bits(UINT32_C(0x7fc00000))
#define EST_KEY_MULTIPLIER UINT32_C(0x9e3779b1) /* 2^32 over the golden ratio, for hashes */
#define EST_ONE_Q15 UINT32_C(32768)
#define EST_ONE_Q16 UINT32_C(65536)

typedef union {
    float value;
    uint32_t bits;
} est_float_bits;

EST_INLINE uint32_t est_bits(float value) {
    est_float_bits both;
    both.value = value;
    return both.bits;
}

EST_INLINE float est_from_bits(uint32_t bits) {
    est_float_bits both;
    both.bits = bits;
    return both.value;
}

EST_INLINE uint32_t est_magnitude_bits(float value) { return est_bits(value) & ~EST_SIGN_BIT; }
EST_INLINE bool est_is_finite(float value) { return est_magnitude_bits(value) < EST_INFINITY_BITS; }
EST_INLINE bool est_is_nan(float value) { return est_magnitude_bits(value) > EST_INFINITY_BITS; }
EST_INLINE bool est_is_zero(float value) { return est_magnitude_bits(value) == 0; }
EST_INLINE float est_abs(float value) { return est_from_bits(est_magnitude_bits(value)); }
EST_INLINE float est_negate(float value) { return est_from_bits(est_bits(value) ^ EST_SIGN_BIT); }

/* For 0 <= low <= high, whose bit patterns order as the numbers do. False for NaN. */
EST_INLINE bool est_is_within(float value, float low, float high) {
    return est_bits(value) - est_bits(low) <= est_bits(high) - est_bits(low);
}

/* Lower a finite number to `most`, which is not negative. */
void est_cap(float *value, float most);

/* Hides a value from GCC, which would make longer or slower Thumb code of knowing it. */
EST_INLINE uint32_t est_opaque(uint32_t value) {
#if defined(__GNUC__) && defined(__thumb__)
    __asm__("" : "+r"(value));
#endif
    return value;
}

EST_INLINE uint32_t est_smaller(uint32_t a, uint32_t b) { return a < b ? a : b; }

/* value - part, or 0 if that would be negative. */
uint32_t est_less(uint32_t value, uint32_t part);

EST_INLINE int32_t est_clamp(int32_t value, int32_t low, int32_t high) {
    return value < low ? low : value > high ? high : value;
}
EST_INLINE uint32_t est_distance(uint32_t a, uint32_t b) { return a < b ? b - a : a - b; }

/* A Cortex-M0 has no divider. There the next two multiply instead, exactly and in half the time. */
#ifndef EST_HAS_DIVIDER
#ifdef __ARM_ARCH_6M__
#define EST_HAS_DIVIDER 0
#else
#define EST_HAS_DIVIDER 1
#endif
#endif

/* span_s / EST_SLOT_S */
uint32_t est_whole_slots(uint32_t span_s);

/* 2^26 / divisor, for a divisor from 1 to 2048. */
uint32_t est_reciprocal_q26(uint32_t divisor);

/* Seconds from `earlier_s` to `later_s` on a clock that wraps; negative if they are swapped. */
EST_INLINE int32_t est_elapsed_s(uint32_t earlier_s, uint32_t later_s) {
    return (int32_t)(later_s - earlier_s);
}

/* round(value * factor), for 2^-9 <= value < 1024 and factor <= 128. */
uint32_t est_scale_normal_float(float value, uint32_t factor);

/* The same for |value| down to 0. */
EST_INLINE uint32_t est_scale_float(float value, uint32_t factor) {
    if (est_magnitude_bits(value) < est_bits(0.001953125f)) return 0;
    return est_scale_normal_float(est_abs(value), factor);
}

/* |value| * 2^fraction_bits, rounded down, where that fits 32 bits. */
uint32_t est_fixed_from_float(float value, uint32_t fraction_bits);

EST_INLINE uint32_t est_q16_from_float(float value) { return est_fixed_from_float(value, 16); }

float est_float_from_q16(int32_t q16);

/* 2^22 / 100, as a whole number and a 16-bit fraction, which spare a division. */
#define EST_HUNDREDTH_Q22 ((1 << 22) / 100)
#define EST_HUNDREDTH_REST_Q38 (((1 << 22) % 100 << 16) / 100)

/* Hundredths, up to 65535 of them, in Q16.16. Whole numbers come out exact. */
int32_t est_q16_from_hundredths(uint32_t hundredths);

/* value * weight, rounded down, for a weight of at most 1. */
EST_INLINE uint32_t est_weigh_q16(uint32_t value, uint32_t weight_q16) {
    return (value >> 16) * weight_q16 + ((value & 0xffff) * weight_q16 >> 16);
}

/* The point `weight` of the way from one 16-bit number to another, in Q15. */
EST_INLINE uint32_t est_mix_q15(uint32_t from, uint32_t to, uint32_t weight_q15) {
    return (from << 15) + (to - from) * weight_q15;
}

/* The same, rounded to a whole number. */
uint32_t est_mix(uint32_t from, uint32_t to, uint32_t weight_q15);

#endif
