/* A 90% band round each forecast, which learns from its own misses.
 *
 * A few forecasts wait for the reading that they foretold. A miss widens the band by nine times
 * as much as a hit narrows it, so it settles where one reading in ten falls outside. */
#include "../stages.h"

#define EST_BAND_WAITING 3
#define ONE_Q12 4096
#define LEAST_GAIN_Q12 (ONE_Q12 / 4)
#define MOST_GAIN_Q12 (ONE_Q12 * 8)
#define EST_BAND_HITS_PER_MISS 9
#define EST_BAND_TICK_SHIFT 3   /* 16 bits of 8-second ticks tell apart three days either way */
#define EST_BAND_MATCH_TICKS 19 /* a reading within about 150 s judges a forecast */
#define EST_BAND_LOWEST_Q4 (EST_LOWEST_CGM_MGDL * 16)
#define EST_BAND_HIGHEST_Q4 (EST_HIGHEST_CGM_MGDL * 16)
#define EST_BAND_WIDEST_Q4 (EST_HIGHEST_PLAUSIBLE_MGDL * 16)
#define EST_BAND_Q4_PER_HUNDREDTH_Q16 ((16 * 65536 + 50) / 100)

/* A distance from the forecast: base + slope * forecast. Glucose is in 1/16 mg/dL here. */
typedef struct {
    uint16_t base_q4;
    uint16_t slope_q12;
} est_band_side;

/* One for each output. */
typedef struct {
    est_band_side below;
    est_band_side above;
    uint32_t rate_q16; /* the share by which a hit narrows the band; at most 1/16 */
} est_band_shape;

typedef struct {
    uint16_t forecast_q4; /* 0 for none */
    uint16_t due_ticks;
} est_band_waiting;

typedef struct {
    int32_t extra_gain_q12;
    est_band_waiting waiting[EST_BAND_WAITING];
} est_band_state;

est_result est_band_check(const est_model *model, const est_section *section) {
    const est_band_shape *shapes = est_payload(section);
    if (est_payload_bytes(section) != model->output_count * sizeof *shapes ||
        section->state_bytes != model->output_count * sizeof(est_band_state)) {
        return EST_DAMAGED;
    }
    for (uint32_t i = 0; i < model->output_count; i++) {
        if (shapes[i].rate_q16 > EST_ONE_Q16 / 16) return EST_DAMAGED;
    }
    return EST_OK;
}

static uint32_t gain_q12(const est_band_state *state) {
    if (state->extra_gain_q12 < LEAST_GAIN_Q12 - ONE_Q12) return LEAST_GAIN_Q12;
    return est_smaller((uint32_t)state->extra_gain_q12 + ONE_Q12, MOST_GAIN_Q12);
}

static uint32_t width_q4(const est_band_side *side, uint32_t forecast_q4,
                         const est_band_state *state) {
    uint32_t fitted_q4 = side->base_q4 + (forecast_q4 * side->slope_q12 >> 12);
    return est_smaller(fitted_q4, EST_BAND_WIDEST_Q4) * gain_q12(state) >> 12;
}

static void judge(const est_band_shape *shape, est_band_state *state, uint32_t forecast_q4,
                  uint32_t reading_q4) {
    const est_band_side *side = reading_q4 < forecast_q4 ? &shape->below : &shape->above;
    bool missed = est_distance(reading_q4, forecast_q4) > width_q4(side, forecast_q4, state);
    uint32_t gain = gain_q12(state);
    uint32_t step = (gain * shape->rate_q16 + EST_ONE_Q16 / 2) >> 16;
    state->extra_gain_q12 =
        (int32_t)(missed ? gain + EST_BAND_HITS_PER_MISS * step : gain - step) - ONE_Q12;
}

/* Judge what has come due. Returns a free place, or NULL if there is none or it is too soon. */
static est_band_waiting *settle(const est_frame *frame, const est_band_shape *shape,
                                est_band_state *state, int32_t lead_ticks) {
    est_band_waiting *place = NULL;
    bool too_soon = false;
    for (est_band_waiting *each = state->waiting; each < state->waiting + EST_BAND_WAITING;
         each++) {
        uint32_t wrapped =
            (each->due_ticks - (frame->time_s >> EST_BAND_TICK_SHIFT) + 0x8000) & 0xffff;
        int32_t ahead_ticks = (int32_t)wrapped - 0x8000;
        if (each->forecast_q4 && ahead_ticks > EST_BAND_MATCH_TICKS && ahead_ticks <= lead_ticks) {
            too_soon |=
                (lead_ticks - ahead_ticks + EST_BAND_MATCH_TICKS) * EST_BAND_WAITING < lead_ticks;
            continue;
        }
        if (each->forecast_q4 && ahead_ticks >= -EST_BAND_MATCH_TICKS &&
            ahead_ticks <= EST_BAND_MATCH_TICKS) {
            judge(shape, state, each->forecast_q4,
                  (uint32_t)frame->reading * EST_BAND_Q4_PER_HUNDREDTH_Q16 >> 16);
        }
        each->forecast_q4 = 0;
        place = each;
    }
    return too_soon ? NULL : place;
}

static float mgdl(uint32_t q4) { return est_float_from_q16((int32_t)(q4 << 12)); }

void est_band_apply(const est_frame *frame, const est_section *section, const float *channels,
                    est_output *outputs) {
    const est_band_shape *shape = est_payload(section);
    est_band_state *state = est_section_state(frame, section);
    (void)channels;
    for (uint32_t left = frame->model->output_count; left > 0;
         left--, shape++, state++, outputs++) {
        int32_t lead_ticks =
            est_elapsed_s(frame->time_s, outputs->for_time_s) >> EST_BAND_TICK_SHIFT;
        est_band_waiting *place = settle(frame, shape, state, lead_ticks);
        if (!(outputs->flags & EST_HAS_VALUE) || !est_is_plausible(outputs->value_mgdl)) {
            continue;
        }
        uint32_t forecast_q4 = est_fixed_from_float(outputs->value_mgdl, 4);
        /* An early answer says nothing of the model's usual error. */
        if (place && est_is_warm(frame)) {
            place->forecast_q4 = (uint16_t)forecast_q4;
            place->due_ticks = (uint16_t)(outputs->for_time_s >> EST_BAND_TICK_SHIFT);
        }
        /* The band holds its forecast, and otherwise ends where readings do. */
        uint32_t room_below = forecast_q4 - est_smaller(forecast_q4, EST_BAND_LOWEST_Q4);
        uint32_t room_above =
            EST_BAND_HIGHEST_Q4 - est_smaller(forecast_q4 + 1, EST_BAND_HIGHEST_Q4);
        outputs->low_mgdl = mgdl(
            forecast_q4 - est_smaller(width_q4(&shape->below, forecast_q4, state), room_below));
        outputs->high_mgdl = mgdl(
            forecast_q4 + 1 + est_smaller(width_q4(&shape->above, forecast_q4, state), room_above));
        outputs->flags |= EST_HAS_BAND;
    }
}
