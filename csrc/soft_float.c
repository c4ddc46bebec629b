/* Float arithmetic for the Cortex-M0 and M0+, in about half the instructions and flash of libgcc's,
 * and unsigned division in a fifth of its flash.
 *
 * The results are IEEE 754's, subnormals included; only a NaN's payload may differ. The symbols are
 * weak and serve the whole firmware. Define EST_WITH_SOFT_FLOAT as 0 to keep the toolchain's own.
 */
#include "numbers.h"

#if !defined(EST_WITH_SOFT_FLOAT) && defined(__ARM_ARCH_6M__) && defined(__GNUC__)
#define EST_WITH_SOFT_FLOAT 1
#endif

#if defined(EST_WITH_SOFT_FLOAT) && EST_WITH_SOFT_FLOAT

/* `used`, since link-time optimisation would drop them before it emits the calls to them. */
#define ROUTINE __attribute__((weak, used)) uint32_t
#define EXPONENT_UNIT UINT32_C(0x00800000)
#define NAN_BITS UINT32_C(0x7fc00000)

/* The soft-float calling convention passes a float as its bits. */
ROUTINE __aeabi_fadd(uint32_t a, uint32_t b);
ROUTINE __aeabi_fsub(uint32_t a, uint32_t b);
ROUTINE __aeabi_fmul(uint32_t a, uint32_t b);
ROUTINE __aeabi_fdiv(uint32_t a, uint32_t b);
ROUTINE __aeabi_i2f(int32_t whole);
__attribute__((weak, used)) uint64_t __aeabi_uidivmod(uint32_t dividend, uint32_t divisor);

EST_INLINE uint32_t sign_of(uint32_t bits) { return bits >> 31 << 31; }
EST_INLINE uint32_t size_of(uint32_t bits) { return bits << 1 >> 1; }
EST_INLINE int32_t exponent_of(uint32_t bits) { return (int32_t)(bits << 1 >> 24); }
EST_INLINE bool is_normal(int32_t exponent) { return (uint32_t)exponent - 1 < 254; }

/* Mantissas have their leading 1 at bit 31; bit 0 is set if any lower bit was lost. */
EST_INLINE uint32_t mantissa_of(uint32_t bits) { return bits << 8 | EST_SIGN_BIT; }

EST_INLINE uint32_t shift_sticky(uint32_t mantissa, uint32_t shift) {
    if (shift > 31) return mantissa != 0;
    uint32_t kept = mantissa >> shift;
    return kept << shift == mantissa ? kept : kept | 1;
}

/* To nearest, ties to even. A carry runs into the exponent, which is right. */
EST_INLINE uint32_t round_off(uint32_t sign, int32_t exponent, uint32_t mantissa) {
    uint32_t bits = sign + ((uint32_t)(exponent - 1) << 23) + (mantissa >> 8);
    return bits + (((mantissa & 0xff) + (bits & 1) + 0x7f) >> 8);
}

static uint32_t pack_extreme(uint32_t sign, int32_t exponent, uint32_t mantissa) {
    if (exponent > 0) return sign | EST_INFINITY_BITS;
    return round_off(sign, 1, shift_sticky(mantissa, (uint32_t)(1 - exponent)));
}

EST_INLINE uint32_t pack(uint32_t sign, int32_t exponent, uint32_t mantissa) {
    if (!is_normal(exponent)) return pack_extreme(sign, exponent, mantissa);
    return round_off(sign, exponent, mantissa);
}

ROUTINE __aeabi_fadd(uint32_t a, uint32_t b) {
    if (a << 1 < b << 1) {
        uint32_t larger = b;
        b = a;
        a = larger;
    }
    int32_t exponent = exponent_of(a);
    int32_t smaller_exponent = exponent_of(b);
    if (exponent == 255) return (a ^ b) == EST_SIGN_BIT ? NAN_BITS : a;
    /* One bit lower than usual, to leave room for a carry. */
    uint32_t sum = mantissa_of(a) >> 1;
    uint32_t term = mantissa_of(b) >> 1;
    if (!smaller_exponent) {
        if (!size_of(b)) return size_of(a) ? a : a & b;
        term = b << 9 >> 1;
        if (!exponent) sum = a << 9 >> 1;
    }
    term = shift_sticky(term, (uint32_t)(exponent - smaller_exponent));
    sum = sign_of(a ^ b) ? sum - term : sum + term;
    if (!sum) return 0;
    /* Few sums lose more than a bit or two, so a loop is quicker here than a search. */
    for (exponent++; !(sum >> 31); sum <<= 1) exponent--;
    return pack(sign_of(a), exponent, sum);
}

ROUTINE __aeabi_fsub(uint32_t a, uint32_t b) { return __aeabi_fadd(a, b ^ EST_SIGN_BIT); }

/* Of a size. The largest stay as they are, since their result is out of range either way. */
EST_OUTLINE uint32_t doubled(uint32_t size) {
    return size >> 23 == 254 ? size : size + est_smaller(size, EXPONENT_UNIT);
}

/* For a product or quotient with a zero, subnormal, infinite or NaN operand: operands one step
 * nearer to normal that give a result of the same size. Or else that size, and 0 in the high word.
 */
EST_OUTLINE uint64_t nearer_normal(uint32_t a, uint32_t b, bool dividing) {
    a = size_of(a);
    b = size_of(b);
    if (dividing && (!b || b == EST_INFINITY_BITS)) b ^= EST_INFINITY_BITS; /* its reciprocal */
    uint32_t smaller = est_opaque(est_smaller(a, est_opaque(b))), larger = a + b - smaller;
    if (larger >= EST_INFINITY_BITS) return smaller ? larger : NAN_BITS;
    if (!smaller) return 0;
    if (dividing) return (uint64_t)doubled(b) << 32 | doubled(a);
    return larger >> 24 ? (uint64_t)(larger - EXPONENT_UNIT) << 32 | smaller << 1 : 0;
}

#define MAKE_NORMAL_OR_RETURN(dividing)                               \
    while (!is_normal(exponent_of(a)) || !is_normal(exponent_of(b))) { \
        uint64_t both = nearer_normal(a, b, dividing);                \
        a = (uint32_t)both;                                           \
        b = (uint32_t)(both >> 32);                                   \
        if (!b) return sign | a;                                      \
    }

ROUTINE __aeabi_fmul(uint32_t a, uint32_t b) {
    uint32_t sign = sign_of(a ^ b);
    MAKE_NORMAL_OR_RETURN(false)
    int32_t exponent = exponent_of(a) + exponent_of(b) - 126;
    uint32_t x = mantissa_of(a) >> 8;
    uint32_t y = mantissa_of(b) >> 8;
    /* The top 32 bits of the 48-bit product. */
    uint32_t low = (x & 0xff) * y;
    uint32_t top = (x >> 16) * y + (((x >> 8 & 0xff) * y + (low >> 8)) >> 8);
    if (x * y << 16) top |= 1;
    if (!(top >> 31)) {
        top <<= 1;
        exponent--;
    }
    return pack(sign, exponent, top);
}

ROUTINE __aeabi_fdiv(uint32_t a, uint32_t b) {
    uint32_t sign = sign_of(a ^ b);
    MAKE_NORMAL_OR_RETURN(true)
    int32_t exponent = exponent_of(a) - exponent_of(b) + 127;
    uint32_t rest = mantissa_of(a) >> 8;
    uint32_t divisor = mantissa_of(b) >> 8;
    if (rest < divisor) {
        rest <<= 1;
        exponent--;
    }
    /* A byte a round, each guessed a little low; the next round makes up for it. */
    uint32_t reciprocal = est_reciprocal_q26((divisor >> 13) + 1), quotient = 0;
    do {
        uint32_t digit = (rest >> 10) * reciprocal >> 21;
        rest = (rest << 8) - digit * divisor;
        quotient = (quotient << 8) + digit;
    } while (!(quotient >> 20));
    for (; rest >= divisor; rest -= divisor) quotient++;
    return pack(sign, exponent, quotient << 7 | (rest != 0));
}

ROUTINE __aeabi_i2f(int32_t whole) {
    uint32_t size = whole < 0 ? 0 - (uint32_t)whole : (uint32_t)whole;
    int32_t exponent = 158;
    if (!size) return 0;
    for (; !(size >> 27); size <<= 5) exponent -= 5;
    for (; !(size >> 31); size <<= 1) exponent--;
    return round_off(sign_of((uint32_t)whole), exponent, size);
}

/* The quotient in the low word and the remainder in the high one, as the ABI returns them.
 * Dividing by 0 gives 0. */
__attribute__((weak, used)) uint64_t __aeabi_uidivmod(uint32_t dividend, uint32_t divisor) {
    uint32_t quotient = 0, bit = 1;
    if (divisor) {
        for (; divisor <= dividend >> 4; divisor <<= 4) bit <<= 4;
        for (; divisor <= dividend >> 1; divisor <<= 1) bit <<= 1;
        do {
            if (dividend >= divisor) {
                dividend -= divisor;
                quotient += bit;
            }
            divisor >>= 1;
        } while (bit >>= 1);
    }
    return (uint64_t)dividend << 32 | quotient;
}

/* Its callers look only at the low word. */
uint64_t __aeabi_uidiv(uint32_t dividend, uint32_t divisor)
    __attribute__((weak, used, alias("__aeabi_uidivmod")));

#endif
