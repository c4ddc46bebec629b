/* The core's float routines against the host's hardware and libm. */
#include <math.h>

#define EST_HAS_DIVIDER 0
#define EST_WITH_SOFT_FLOAT 1
#include "check.h"
#include "maths.h"
#include "numbers.c"
#include "soft_float.c"

#define ROUNDS 3000000

/* Any float, with extreme exponents and sparse fractions, where rounding goes wrong, made common.
 */
static uint32_t awkward_bits(void) {
    static const uint32_t exponents[] = {0, 0, 1, 2, 24, 103, 126, 127, 128, 151, 253, 254, 255};
    uint32_t bits = random_word();
    uint32_t choice = random_word();
    if (choice & 1) bits = (bits & 0x807fffff) | exponents[random_word() % 13] << 23;
    if (choice & 2) bits &= 0xff800000 | (random_word() & random_word() & random_word());
    if (!(choice & 28)) bits &= 0xff800000;
    if (!(choice & 224)) bits |= 0x7fffff;
    return bits;
}

static bool same(uint32_t bits, float expected) {
    return bits == est_bits(expected) || (est_is_nan(expected) && est_is_nan(est_from_bits(bits)));
}

static void soft_float_equals_hardware(void) {
    for (int round = 0; round < ROUNDS; round++) {
        uint32_t a = awkward_bits();
        uint32_t b = round % 4 ? awkward_bits() : a ^ (random_word() >> random_word() % 32);
        float x = est_from_bits(a), y = est_from_bits(b);
        CHECK(same(__aeabi_fadd(a, b), x + y), "%a %a", x, y);
        CHECK(same(__aeabi_fsub(a, b), x - y), "%a %a", x, y);
        CHECK(same(__aeabi_fmul(a, b), x * y), "%a %a", x, y);
        CHECK(same(__aeabi_fdiv(a, b), x / y), "%a %a", x, y);
        CHECK(same(est_bits(est_sqrt_in_integers(x)), sqrtf(x)), "%a", x);
        uint32_t divisor = b >> round % 32;
        uint64_t both = __aeabi_uidivmod(a, divisor);
        CHECK(!divisor || both == ((uint64_t)(a % divisor) << 32 | a / divisor), "%u %u", a,
              divisor);
        int32_t whole = (int32_t)a >> round % 32;
        CHECK(same(__aeabi_i2f(whole), (float)whole), "%d", whole);
    }
}

static float between(double low, double high) {
    return (float)(low + (high - low) * random_word() / 4294967296.0);
}

static void functions_are_close_to_libm(void) {
    for (int round = 0; round < ROUNDS / 10; round++) {
        float x = between(-87, 88);
        CHECK(fabs(est_exp(x) / exp(x) - 1) < 4e-7, "%a", x);
        float y = (float)exp(x);
        CHECK(fabs(est_log(y) - log(y)) < 3e-7 * fmax(1, fabs(x)), "%a", y);
        float angle = between(-1000, 1000);
        CHECK(fabs(est_sin(angle) - sin(angle)) < 4e-7, "%a", angle);
        CHECK(fabs(est_cos(angle) - cos(angle)) < 4e-7, "%a", angle);
        float base = between(0.01, 600), power = between(-3, 3);
        CHECK(fabs(est_pow(base, power) / pow(base, power) - 1) < 4e-6, "%a %a", base, power);
    }
    CHECK(est_exp(-200) == 0 && isinf(est_exp(200)) && isnan(est_exp(NAN)), "exp's edges");
    CHECK(isnan(est_log(-1)) && est_log(0) == -INFINITY && est_log(1) == 0, "log's edges");
    CHECK(isnan(est_pow(-2, 0.5f)) && fabsf(est_pow(-2, 3) + 8) < 1e-5f, "negative bases");
    CHECK(est_pow(0, 3) == 0 && est_pow(0, 0) == 1 && isnan(est_pow(NAN, 0)), "pow's edges");
}

static void conversions_are_exact(void) {
    for (uint32_t hundredths = 0; hundredths <= 65535; hundredths++) {
        CHECK(fabs(est_q16_from_hundredths(hundredths) - hundredths * 655.36) < 0.53, "%u",
              hundredths);
        CHECK(est_scale_float((float)(hundredths / 100.0), 100) == hundredths, "%u", hundredths);
    }
}

static void quick_divisions_and_roots_are_exact(void) {
    for (uint32_t divisor = 1; divisor <= 2048; divisor++) {
        CHECK(est_reciprocal_q26(divisor) == (UINT32_C(1) << 26) / divisor, "%u", divisor);
    }
    for (uint32_t round = 0; round < ROUNDS / 10; round++) {
        uint32_t span_s = round % 2 ? round / 2 : random_word();
        CHECK(est_whole_slots(span_s) == span_s / 300, "%u", span_s);
    }
    for (uint32_t bits = est_bits(1.0f); bits < est_bits(4.0f); bits++) {
        float x = est_from_bits(bits);
        CHECK(est_sqrt_in_integers(x) == sqrtf(x), "%a", x);
    }
}

int main(void) {
    quick_divisions_and_roots_are_exact();
    soft_float_equals_hardware();
    functions_are_close_to_libm();
    conversions_are_exact();
    return 0;
}
