#include "doses.h"

#define EST_SLOTS_PER_HOUR (60 / EST_SLOT_MIN)
#define EST_LONGEST_ADVANCE_SLOTS 1023 /* 3.5 days, longer than a stream survives in silence */
#define EST_CURVE_LIMIT_Q16 (UINT32_C(16000) << 16)

uint16_t *est_dose_slots(const est_frame *frame, est_dose_row row) {
    uint16_t *slots = (uint16_t *)(est_curve_states(frame) + frame->model->curve_count);
    uint32_t past = frame->model->dose_slots;
    uint32_t index = (uint32_t)row;
    return slots + (index < 2 ? index * past : 2 * past + (index - 2) * EST_PLANNED_SLOTS);
}

static uint32_t weigh(uint32_t value, uint32_t weight_q16) {
    return est_weigh_q16(value, weight_q16);
}

/* In time logarithmic in `slots`. */
static void advance_curve(const est_curve *curve, est_curve_state *state, uint32_t basal_q16,
                          uint32_t slots) {
    uint32_t inflow = curve->sources >> EST_BASAL_RATE & 1 ? basal_q16 : 0;
    uint32_t first = curve->first_keep_q16;
    uint32_t second = curve->second_keep_q16;
    uint32_t passed = EST_ONE_Q16 - second;
    for (;;) {
        if (slots & 1) {
            state->second_q16 = weigh(state->second_q16, second) + weigh(state->first_q16, passed);
            state->first_q16 = weigh(state->first_q16, first);
            if (inflow) {
                state->second_q16 += weigh(inflow, EST_ONE_Q16 - second - passed);
                state->first_q16 += weigh(inflow, EST_ONE_Q16 - first);
            }
        }
        slots >>= 1;
        if (!slots) return;
        /* Square the step, so that it covers twice as many slots. */
        passed = (passed * first >> 16) + (passed * second >> 16);
        first = first * first >> 16;
        second = second * second >> 16;
    }
}

uint32_t est_thousandths(uint32_t q16) { return (weigh(q16, EST_DOSE_UNITS_PER_U << 6) + 32) >> 6; }

static void age(uint16_t *row, uint32_t count, uint32_t slots, uint32_t fresh) {
    for (; count > 0; count--)
        row[count - 1] = count > slots ? row[count - 1 - slots] : (uint16_t)fresh;
}

static void approach(uint16_t *row, uint32_t slots) {
    for (uint32_t i = 0; i < EST_PLANNED_SLOTS; i++) {
        row[i] = i + slots < EST_PLANNED_SLOTS ? row[i + slots] : 0;
    }
}

static void advance(const est_frame *frame, est_doses *doses, uint32_t slots) {
    const est_model *model = frame->model;
    uint32_t basal_q16 = doses->basal_q16;
    for (uint32_t i = model->curve_count; i-- > 0;) {
        advance_curve(est_curves(model) + i, (est_curve_state *)(doses + 1) + i, basal_q16, slots);
    }
    if (est_past_slots(model)) {
        uint32_t basal_per_slot = est_thousandths(basal_q16 / EST_SLOTS_PER_HOUR);
        age(est_dose_slots(frame, EST_PAST_CARBS), model->dose_slots, slots, 0);
        age(est_dose_slots(frame, EST_PAST_INSULIN), model->dose_slots, slots, basal_per_slot);
    }
    if (est_planned_slots(model)) {
        approach(est_dose_slots(frame, EST_COMING_CARBS), slots);
        approach(est_dose_slots(frame, EST_COMING_INSULIN), slots);
    }
}

int32_t est_doses_reach(const est_frame *frame, uint32_t start_s, uint32_t time_s) {
    est_doses *doses = est_doses_of(frame);
    if (!doses->started) doses->slot_time_s = start_s;
    doses->started = 1;
    int32_t elapsed_s = est_elapsed_s(doses->slot_time_s, time_s);
    uint32_t slots = elapsed_s < 0 ? 0 : est_whole_slots((uint32_t)elapsed_s);
    doses->slot_time_s += slots * EST_SLOT_S;
    if (slots) advance(frame, doses, est_smaller(slots, EST_LONGEST_ADVANCE_SLOTS));
    return elapsed_s;
}

/* These slots follow the glucose slots, and run on by themselves through a gap. */
uint32_t est_doses_align(const est_frame *frame) {
    if (est_doses_reach(frame, frame->time_s, frame->slot_time_s + EST_SLOT_S / 2) < 0) return 0;
    est_doses *doses = est_doses_of(frame);
    uint32_t shift_s = frame->slot_time_s - doses->slot_time_s;
    doses->slot_time_s = frame->slot_time_s;
    return shift_s;
}

EST_INLINE uint32_t adjusted(uint32_t total, uint32_t amount, bool back) {
    return back ? est_less(total, amount) : total + amount;
}

static bool count_in_slot(const est_frame *frame, est_dose_row row, uint32_t slot, uint32_t units,
                          bool back) {
    uint16_t *total = est_dose_slots(frame, row) + slot;
    uint32_t sum = adjusted(*total, units, back);
    *total = (uint16_t)est_smaller(sum, UINT16_MAX);
    return sum <= UINT16_MAX;
}

/* The curves are linear, so what has entered one can be followed by itself and added. */
static void feed_curves(const est_frame *frame, uint32_t kind, uint32_t per_hour_q16,
                        uint32_t from_slots, uint32_t to_slots, bool back) {
    const est_curve *curve = est_curves(frame->model);
    est_curve_state *state = est_curve_states(frame);
    for (uint32_t left = frame->model->curve_count; left > 0; left--, curve++, state++) {
        if (!(curve->sources >> kind & 1)) continue;
        est_curve_state part = {0, 0};
        if (kind == EST_BASAL_RATE) {
            advance_curve(curve, &part, per_hour_q16, from_slots - to_slots);
        } else {
            part.first_q16 = weigh(per_hour_q16, EST_ONE_Q16 - curve->first_keep_q16);
        }
        advance_curve(curve, &part, 0, to_slots);
        state->first_q16 =
            est_smaller(adjusted(state->first_q16, part.first_q16, back), EST_CURVE_LIMIT_Q16);
        state->second_q16 = adjusted(state->second_q16, part.second_q16, back);
    }
}

bool est_doses_count(const est_frame *frame, const est_event *event, uint32_t slots) {
    uint32_t kind = event->kind & ~(uint32_t)EST_RETRACT;
    uint32_t amount_q16 = est_q16_from_float(event->value);
    bool back = event->kind & EST_RETRACT;
    feed_curves(frame, kind, amount_q16 * EST_SLOTS_PER_HOUR, slots, slots, back);
    if (!EST_HAS_DOSE_ROWS || kind == EST_LONG_ACTING) return true;

    bool carbs = kind == EST_CARBS || kind == EST_PLANNED_CARBS;
    uint32_t units =
        carbs ? est_scale_float(event->value, EST_DOSE_UNITS_PER_G) : est_thousandths(amount_q16);
    if (kind == EST_CARBS || kind == EST_BOLUS) {
        return slots >= frame->model->dose_slots ||
               count_in_slot(frame, carbs ? EST_PAST_CARBS : EST_PAST_INSULIN, slots, units, back);
    }
    /* A late plan may be due already. */
    int32_t due_s = est_elapsed_s(est_doses_of(frame)->slot_time_s, event->time_s);
    if (!slots && due_s < 0) due_s = 0;
    due_s = est_clamp(due_s, -EST_DAY_S, EST_SLOT_S - 1) + event->lead_min * 60;
    uint32_t ahead = due_s < 0 ? 0 : est_whole_slots((uint32_t)due_s);
    if (slots && !ahead) return true;
    ahead = est_smaller(ahead, EST_PLANNED_SLOTS);
    return count_in_slot(frame, carbs ? EST_COMING_CARBS : EST_COMING_INSULIN,
                         ahead ? ahead - 1 : 0, units, back);
}

void est_doses_count_basal(const est_frame *frame, uint32_t rate_q16, uint32_t from_slots,
                           uint32_t to_slots, bool back) {
    if (from_slots <= to_slots) return;
    feed_curves(frame, EST_BASAL_RATE, rate_q16, from_slots, to_slots, back);
    for (; to_slots < est_smaller(from_slots, est_past_slots(frame->model)); to_slots++) {
        count_in_slot(frame, EST_PAST_INSULIN, to_slots,
                      est_thousandths(rate_q16 / EST_SLOTS_PER_HOUR), back);
    }
}
