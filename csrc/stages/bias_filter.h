/* A Kalman filter of the sensor's error, in integers; docs/stages/calibration.md has the equations.
 *
 * The error is a sum of four terms, each a known regressor times a state that wanders back to its
 * mean. States are counted in their own standard deviations, and the covariance is kept as
 * `known` = I - P, so all zeros is the prior. The clamps keep every product inside 32 bits
 * whatever the settings and state hold. */
#ifndef EST_BIAS_FILTER_H
#define EST_BIAS_FILTER_H

#include "../pairing.h"

#define EST_BIAS_TERMS 4 /* gain, drift, offset, lag */
/* 163.84 mg/dL, which turns a division into a shift. */
#define EST_BIAS_PIVOT_Q18 UINT32_C(42949673)
#define EST_BIAS_LOWEST_Q6 2048
#define EST_BIAS_GATE_Q8 768  /* standard deviations past which a reference is doubted */
#define EST_BIAS_USUAL_MISS_Q8 192 /* the mean size of a surprise, were the settings right */
#define EST_BIAS_FIRST_WEIGHT 6    /* the spread follows a mean of this many surprises at first */
#define EST_BIAS_LAST_WEIGHT 24

typedef struct {
    int16_t mean_q12;
    uint16_t deviation_q12;
    uint16_t halvings_q19; /* in 64 s */
} est_bias_term;

typedef struct {
    est_bias_term terms[EST_BIAS_TERMS];
    uint16_t noise_q14;
    uint16_t trend_noise_q12;
    uint16_t band_q12; /* the 90% band's half-width, in standard deviations */
    uint16_t trend_slots;
} est_bias_settings;

typedef struct {
    uint32_t updated_s;
    int16_t states_q12[EST_BIAS_TERMS];
    int16_t known_q15[EST_BIAS_TERMS][EST_BIAS_TERMS];
    int16_t spread_q12; /* how much larger than expected this sensor's surprises have been */
    uint8_t surprises;  /* counted in the spread */
    int8_t doubt;       /* the sign of the last surprise, if that reference was doubted */
} est_bias_filter;

/* What the filter expects of 2 (reference - level) / (reference + level) at one moment. */
typedef struct {
    int32_t error_q12;
    int32_t trend_q12;
    uint32_t deviation_q14;
    uint32_t noise_q28;
    uint32_t variance_q28; /* the noise included */
    int32_t keeps_q15[EST_BIAS_TERMS];
    int32_t reach_q14[EST_BIAS_TERMS]; /* the error that one deviation of each state makes */
    int32_t aged_q14[EST_BIAS_TERMS];  /* that, times its keep */
    int32_t links_q14[EST_BIAS_TERMS]; /* each state's covariance with the error */
} est_bias_view;

static int32_t est_bias_clamp(int32_t value, int32_t limit) {
    if ((uint32_t)value + (uint32_t)limit <= 2 * (uint32_t)limit) return value;
    return value < 0 ? -limit : limit;
}

EST_OUTLINE int32_t est_bias_round_q15(int32_t product) { return ((product >> 14) + 1) >> 1; }

/* A product as the Q15 or Q12 number that a state holds. */
EST_OUTLINE int16_t est_bias_narrow(int32_t product) {
    return (int16_t)est_bias_clamp(est_bias_round_q15(product), INT16_MAX);
}

/* Of a number above 0, to a part in 2,000. */
static uint32_t est_bias_root(uint32_t square) {
    /* Of 8/32, 9/32 ... 32/32. */
    static const uint16_t roots_q16[] = {
        32768, 34756, 36636, 38424, 40132, 41771, 43348, 44869, 46341, 47767, 49152, 50499, 51811,
        53090, 54340, 55561, 56756, 57926, 59073, 60199, 61303, 62388, 63455, 64504, 65535,
    };
    uint32_t halvings = 0;
    for (; !(square >> 30); square <<= 2) halvings++;
    const uint16_t *below = roots_q16 + ((square >> 27) - 8);
    return est_mix(below[0], below[1], square >> 12 & 0x7fff) >> halvings;
}

/* 2^-halvings, from a cubic. */
EST_INLINE int32_t est_bias_keep_q15(uint32_t halvings_q19) {
    uint32_t part = halvings_q19 >> 4 & 0x7fff, whole = est_smaller(halvings_q19 >> 19, 16);
    uint32_t lost = part * (22656 - (part * (7570 - (part * 1298 >> 15)) >> 15)) >> 15;
    return (int32_t)((EST_ONE_Q15 - lost) >> whole);
}

/* The error expected, which is the first half of a view. `rise` is the CGM's change over
 * trend_slots, in 0.02 mg/dL. */
static void est_bias_expect(const est_bias_settings *settings, const est_bias_filter *filter,
                            const est_sample *sample, est_bias_view *view) {
    uint32_t level_q6 = sample->level_q6;
    if (level_q6 < EST_BIAS_LOWEST_Q6) level_q6 = EST_BIAS_LOWEST_Q6;
    int32_t inverse_q12 = (int32_t)(EST_BIAS_PIVOT_Q18 / level_q6);
    int32_t trend_q12 = est_bias_clamp(sample->rise * inverse_q12 >> 13, 4096);
    int32_t regressors_q12[EST_BIAS_TERMS] = {4096, 4096, inverse_q12, trend_q12};
    int32_t error_q12 = 0;
    uint32_t age_64s = est_smaller((sample->time_s - filter->updated_s) >> 6, 65535);
    /* An old reading is corrected as of the last update. */
    if (filter->updated_s - sample->time_s <= EST_LATEST_S) age_64s = 0;

    for (int i = 0; i < EST_BIAS_TERMS; i++) {
        const est_bias_term *term = settings->terms + i;
        view->keeps_q15[i] = est_bias_keep_q15(age_64s * term->halvings_q19);
        view->reach_q14[i] = est_bias_clamp(regressors_q12[i] * term->deviation_q12 >> 10, 16383);
        view->aged_q14[i] = est_bias_round_q15(view->reach_q14[i] * view->keeps_q15[i]);
        error_q12 += ((regressors_q12[i] * term->mean_q12 >> 2) +
                      (view->aged_q14[i] * filter->states_q12[i] >> 4) + 512) >> 10;
    }
    view->trend_q12 = trend_q12;
    view->error_q12 = est_bias_clamp(error_q12, 5120);
}

static void est_bias_look(const est_bias_settings *settings, const est_bias_filter *filter,
                          const est_sample *sample, est_bias_view *view) {
    est_bias_expect(settings, filter, sample, view);
    const int32_t *reach_q14 = view->reach_q14, *aged_q14 = view->aged_q14;
    int32_t variance_q28 = 0;
    for (int i = 0; i < EST_BIAS_TERMS; i++) {
        int32_t explained_q29 = 0;
        for (int j = 0; j < EST_BIAS_TERMS; j++)
            explained_q29 += filter->known_q15[i][j] * aged_q14[j];
        int32_t explained_q14 = est_bias_round_q15(explained_q29);
        int32_t link_q14 = reach_q14[i] - est_bias_round_q15(explained_q14 * view->keeps_q15[i]);
        view->links_q14[i] = est_bias_clamp(link_q14, 32767);
        variance_q28 += view->links_q14[i] * reach_q14[i];
    }
    int32_t unsteady_q14 = est_bias_clamp(view->trend_q12 * settings->trend_noise_q12 >> 10, 16383);
    uint32_t steady_q14 = est_smaller(settings->noise_q14, 16383) | 1;
    view->noise_q28 = steady_q14 * steady_q14 + (uint32_t)(unsteady_q14 * unsteady_q14);
    view->variance_q28 =
        view->noise_q28 + (variance_q28 < 0 ? 0 : est_smaller((uint32_t)variance_q28, 1u << 30));
    view->deviation_q14 = est_bias_root(view->variance_q28);
}

/* The deviation of this sensor's errors, which the band is a multiple of. */
EST_OUTLINE uint32_t est_bias_width_q12(const est_bias_filter *filter, const est_bias_view *view) {
    uint32_t scale_q12 = (uint32_t)(4096 + est_bias_clamp(filter->spread_q12, 4095));
    return est_smaller(view->deviation_q14 * scale_q12 >> 14, 65535);
}

/* Keep the states, but be as unsure of them as of a new sensor's. */
EST_INLINE void est_bias_unlearn(est_bias_filter *filter, est_bias_view *view) {
    view->variance_q28 = view->noise_q28;
    for (int i = 0; i < EST_BIAS_TERMS; i++) {
        view->links_q14[i] = view->reach_q14[i];
        view->variance_q28 += (uint32_t)(view->reach_q14[i] * view->reach_q14[i]);
    }
    est_zero(filter->known_q15, sizeof filter->known_q15);
}

EST_OUTLINE void est_bias_widen(est_bias_filter *filter, uint32_t size_q8) {
    uint32_t weight = est_smaller(filter->surprises + EST_BIAS_FIRST_WEIGHT, EST_BIAS_LAST_WEIGHT);
    int32_t seen_q12 = (int32_t)(size_q8 * (1048576 / EST_BIAS_USUAL_MISS_Q8) >> 8) - 4096;
    int32_t step_q12 =
        est_bias_round_q15((seen_q12 - filter->spread_q12) * (int32_t)(32768 / weight));
    filter->spread_q12 = (int16_t)(filter->spread_q12 + step_q12);
    filter->surprises = (uint8_t)(weight + 1 - EST_BIAS_FIRST_WEIGHT);
}

/* Learn from a reference; `view` is that of its moment, and is spent. One far from all expectation
 * is ignored, unless the one before said the same: then it is the sensor that has changed.
 * False if it was ignored. */
EST_OUTLINE bool est_bias_learn(est_bias_filter *filter, const est_sample *sample,
                                est_bias_view *view, uint32_t reference_q6) {
    uint32_t share_q14 = (reference_q6 << 14) / (reference_q6 + sample->level_q6);
    int32_t surprise_q12 = (int32_t)share_q14 - 8192 - view->error_q12;
    int32_t sign = surprise_q12 < 0 ? -1 : 1;
    uint32_t size_q12 = (uint32_t)(surprise_q12 * sign);
    uint32_t size_q8 = est_smaller((size_q12 << 10) / view->deviation_q14, EST_BIAS_GATE_Q8);
    bool doubted = size_q8 == EST_BIAS_GATE_Q8 &&
                   size_q12 << 8 >= est_bias_width_q12(filter, view) * EST_BIAS_GATE_Q8;
    bool confirmed = doubted && filter->doubt == sign;
    filter->doubt = (int8_t)(doubted && !confirmed ? sign : 0);
    est_bias_widen(filter, size_q8);
    if (doubted && !confirmed) return false;
    if (confirmed) {
        est_bias_unlearn(filter, view);
        size_q8 = 0;
    }

    /* Student's weighting: the noise is taken to be 1 + (size / 2)^2 times its usual variance. */
    uint32_t extra_q28 = (view->noise_q28 >> 8) * (size_q8 * size_q8 >> 10);
    uint32_t deviation_q14 = est_bias_root(view->variance_q28 + extra_q28);
    uint32_t inverse_q16 = (UINT32_C(1) << 30) / deviation_q14;
    int32_t step_q12 =
        sign * (int32_t)(est_smaller(size_q12, 2 * deviation_q14 - 1) * inverse_q16 >> 16);
    int32_t gains_q15[EST_BIAS_TERMS];
    for (int i = 0; i < EST_BIAS_TERMS; i++) {
        int32_t link_q14 = est_bias_clamp(view->links_q14[i], (int32_t)deviation_q14 - 1);
        gains_q15[i] = est_bias_narrow(link_q14 * (int32_t)inverse_q16);
        int32_t keep_q15 = view->keeps_q15[i];
        int32_t state_q27 = filter->states_q12[i] * keep_q15 + gains_q15[i] * step_q12;
        filter->states_q12[i] = est_bias_narrow(state_q27);
        for (int j = 0; j <= i; j++) {
            int32_t aged_q15 = est_bias_round_q15(filter->known_q15[i][j] * keep_q15);
            int32_t known_q30 = aged_q15 * view->keeps_q15[j] + gains_q15[i] * gains_q15[j];
            filter->known_q15[i][j] = filter->known_q15[j][i] = est_bias_narrow(known_q30);
        }
    }
    filter->updated_s = sample->time_s;
    return true;
}

#endif
