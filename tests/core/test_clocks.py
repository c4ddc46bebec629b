"""Readings that are backfilled, sent again or misdated, and clocks that step."""

import random

import pytest

from tests.core.live import (
    BOLUS,
    CGM,
    HOUR,
    START,
    every_slot,
    read,
    statuses,
    stream_of,
    values,
    wave,
)

SHORT = "cgm(0) - 0.5*cgm(-5) + 0.25*cgm(-20)"
LONG = "cgm(0) + cgm_mean(-120, -5) + 3*cgm_change(-30, -10) + 20*bolus_decay(60)"
NOW = 9 * HOUR
DAY = 24 * HOUR


def running(formula):
    stream = stream_of(formula)
    read(stream, every_slot(0, NOW))
    stream.push(NOW, BOLUS, 3)
    return stream


def bumpy(time_s):
    return wave(time_s) + (time_s // 300 * 7) % 5 * 3 * (time_s > NOW)


@pytest.mark.parametrize("formula", [SHORT, LONG])
@pytest.mark.parametrize("missed", [1, 5, 6, 20, 70])
@pytest.mark.parametrize("order", ["oldest first", "newest first", "shuffled"])
@pytest.mark.parametrize("current", [1, 3])
def test_backfill_gives_the_sorted_streams_values(formula, missed, order, current):
    times_s = list(every_slot(NOW + 300, NOW + 300 * (missed + current + 3)))
    gap_s = times_s[:missed][:: -1 if order == "newest first" else 1]
    if order == "shuffled":
        random.Random(missed).shuffle(gap_s)
    stream = running(formula)
    read(stream, times_s[missed:-3], bumpy)
    assert set(statuses(read(stream, gap_s, bumpy))) <= {
        *("backfilled", "backdated", "clock_stepped"),
        *(["after_gap"] if missed > 6 else []),
    }
    got, wanted = read(stream, times_s[-3:], bumpy), read(running(formula), times_s, bumpy)[-3:]
    assert values(got) == pytest.approx(values(wanted), abs=0.05)
    assert not {"clock_stepped", "dose_doubt"} & set(statuses(got))


def test_backfill_from_a_15_minute_sensor_is_interpolated():
    late, timely = stream_of(LONG), stream_of(LONG)
    times_s = range(0, 6 * HOUR, 900)
    read(late, [*times_s[:15], times_s[20], *times_s[19:14:-1]], bumpy)
    got, wanted = read(late, times_s[21:], bumpy), read(timely, times_s, bumpy)[21:]
    assert values(got) == pytest.approx(values(wanted), abs=0.05)


def test_backfill_reaches_before_a_streams_first_reading():
    stream = stream_of(SHORT)
    assert statuses(read(stream, [1200, 900, 600, 300, 0])) == ["warming_up"] + ["backfilled"] * 4
    assert values(read(stream, [1500])) == values(read(stream_of(SHORT), every_slot(0, 1500)))[-1:]


@pytest.mark.parametrize("formula", [SHORT, LONG])
@pytest.mark.parametrize("back_h", [1, 5])
def test_readings_sent_again_never_pass_as_new_and_change_nothing(formula, back_h):
    stream = running(formula)
    again = statuses(read(stream, every_slot(NOW - back_h * HOUR, NOW)))
    known = formula == LONG and back_h == 1
    assert (
        set(again) == {"duplicate"}
        if known
        else set(again) == {"backdated", "clock_stepped", "duplicate"}
    )
    assert read(stream, [NOW + 300]) == read(running(formula), [NOW + 300])


def test_two_days_sent_again_are_marked_to_their_end():
    stream = stream_of(SHORT)
    read(stream, every_slot(0, 2 * DAY))
    assert set(statuses(read(stream, every_slot(0, 2 * DAY)))) == {"backdated", "clock_stepped"}
    after = statuses(read(stream, every_slot(2 * DAY + 300, 2 * DAY + 2 * HOUR)))
    assert after[:5] == ["clock_stepped"] * 5 and after[-1] == "ok"


@pytest.mark.parametrize("name", [SHORT, LONG, "koutny-published", "de-falco-published"])
@pytest.mark.parametrize(
    "off_s", [900, 1500, HOUR, 5 * HOUR, 7 * HOUR, 47 * HOUR, 49 * HOUR, 10**9]
)
@pytest.mark.parametrize("sign", [1, -1])
def test_one_wrong_date_costs_three_readings_at_most(name, off_s, sign):
    stream, times_s = running(name), every_slot(NOW + 600, NOW + 8 * HOUR)
    after = read(stream, [NOW + 300], shift_s=sign * off_s) + read(stream, times_s)
    assert values(after).count(None) <= 3
    if name != LONG:  # its doses cannot be wound back
        assert after[-1] == read(running(name), times_s)[-1]


def test_after_a_date_far_ahead_the_history_is_whole_and_the_doses_are_doubted():
    stream = running(LONG)
    read(stream, [NOW + 7 * HOUR])
    after = statuses(read(stream, every_slot(NOW + 300, NOW + 14 * HOUR)))
    assert after == ["clock_stepped"] * 11 + ["dose_doubt"] * 133 + ["ok"] * 24


def test_two_dates_days_ahead_cost_three_readings_at_most():
    stream = running("koutny-published")
    after = read(stream, [NOW + 300, NOW + 600], shift_s=10 * DAY)
    after += read(stream, every_slot(NOW + 900, NOW + HOUR))
    assert statuses(after[:3]) == ["future_time", "after_gap", "clock_stepped"]
    assert values(after).count(None) == 2


@pytest.mark.parametrize("name", [SHORT, LONG, "de-falco-published"])
@pytest.mark.parametrize("step_s", [600, 1000, HOUR, 5 * HOUR, 7 * HOUR, 3 * DAY, 10**9])
@pytest.mark.parametrize("level", [wave, lambda _: 40], ids=["moving", "stuck at Low"])
def test_a_clock_set_back_costs_three_readings_at_most_and_is_told(name, step_s, level):
    stream = stream_of(name)
    read(stream, every_slot(0, NOW), level)
    times_s = every_slot(NOW + 300, NOW + 7 * HOUR)
    after = read(stream, times_s, level, shift_s=-step_s)
    assert values(after).count(None) <= 3
    assert "clock_stepped" in statuses(after[:4]) or (step_s <= 1000 and level is not wave)
    assert after[-1].for_time_s == times_s[-1] - step_s - 60 * stream.model.delay_min


def test_a_snapshot_from_before_a_reboot_keeps_its_history_and_doses():
    stream = stream_of(LONG)
    stream.restore(running(LONG).snapshot())
    times_s = every_slot(NOW + 300, NOW + 10 * HOUR)
    after, wanted = read(stream, times_s, shift_s=-(10**9)), read(running(LONG), times_s)
    assert values(after[2:]) == pytest.approx(values(wanted[2:]), abs=0.1)
    assert statuses(after[:3]) == ["backdated", "backdated", "clock_stepped"]
    assert after[-1].status == "ok"


def test_two_uploaders_do_not_keep_a_stepped_clock_silent():
    stream = running(SHORT)
    twice_s = [
        time_s + late_s for time_s in (NOW + 300, NOW + 600, NOW + 900) for late_s in (0, 10)
    ]
    assert statuses(read(stream, twice_s, shift_s=-DAY))[3:] == [
        "backdated",
        "clock_stepped",
        "duplicate",
    ]


@pytest.mark.parametrize("name", [LONG, "calibration"])
@pytest.mark.parametrize("step_s", [-HOUR, 7, 3 * DAY, -(10**9), 2**32 + 5])
def test_an_announced_step_loses_nothing(name, step_s):
    stream, times_s = running(name), every_slot(NOW + 300, NOW + HOUR)
    assert stream.step_clock(step_s).result == "ok"
    assert stream.retract(NOW + step_s, BOLUS, 3).result == "ok"
    stream.push(NOW + step_s, BOLUS, 3)
    got, wanted = read(stream, times_s, shift_s=step_s), read(running(name), times_s)
    assert values(got) == pytest.approx(values(wanted), abs=0.01) and set(statuses(got)) == {"ok"}
    assert got[-1].for_time_s == times_s[-1] + step_s


@pytest.mark.parametrize("announced", [True, False])
def test_the_time_of_day_follows_the_new_clock(announced):
    stream = running("cgm(0)*0 + hour")
    if announced:
        stream.step_clock(-7 * HOUR)
    assert values(read(stream, every_slot(NOW + 300, NOW + HOUR), shift_s=-7 * HOUR))[-1] == 3


def test_the_reading_after_a_gap_is_known_when_it_comes_again():
    stream = running(SHORT)
    answers = read(stream, [NOW + HOUR, NOW + HOUR + 44], [100, 101])
    answers += read(stream, [*every_slot(NOW + 300, NOW + 3300), NOW + HOUR], [100] * 12)
    assert statuses(answers)[:4] == ["after_gap", "duplicate", "backfilled", "backfilled"]
    assert answers[-1] == "duplicate"


@pytest.mark.parametrize(
    ("late_s", "history_min"), [(-1, 0), (0, 5), (299, 5), (300, 10), (10 * HOUR, 60)]
)
def test_a_late_sensor_start_drops_only_the_readings_before_it(late_s, history_min):
    stream = running("history_minutes(60)")
    assert stream.push(NOW - late_s, START).result == "ok"
    assert stream.push(NOW + 300, CGM, 120).outputs[0].value_mgdl == history_min


def test_a_sensor_start_after_a_gaps_first_reading_drops_that_too():
    stream = running("history_minutes(60)")
    read(stream, [NOW + HOUR])
    stream.push(NOW + HOUR + 1, START)
    assert values(read(stream, [NOW + HOUR + 300])) == [0]


@pytest.mark.parametrize(("equal", "last"), [(3, "duplicate"), (4, "clock_stepped")])
def test_readings_sent_again_are_known_unless_the_trace_is_flat(equal, last):
    def level(time_s):
        return wave(min(time_s, NOW - 300 * (equal - 1)))

    stream = stream_of(LONG)
    read(stream, every_slot(0, NOW), level)
    assert statuses(read(stream, every_slot(NOW - HOUR, NOW - 300), level))[-1] == last


def test_a_pumps_events_keep_a_stream_going_through_days_without_readings():
    stream = running(SHORT)
    assert [stream.push(NOW + days * DAY, BOLUS, 1).result for days in (2, 4)] == ["ok", "ok"]
    assert statuses(read(stream, [NOW + 5 * DAY])) == ["after_gap"]


def test_old_readings_do_not_prolong_the_doubt_of_the_doses():
    stream = running(LONG)
    read(stream, every_slot(NOW + 300, NOW + 600), shift_s=-600)  # the clock steps, and says so
    stream.push(NOW + 5 * HOUR, BOLUS, 1)
    ledger = stream.snapshot()[-164:]
    assert "clock_stepped" in statuses(read(stream, every_slot(NOW - 5 * HOUR, NOW - 4 * HOUR)))
    assert stream.snapshot()[-164:] == ledger


@pytest.mark.parametrize("name", [LONG, "cgm(-5)", "koutny-published", "de-falco-published"])
@pytest.mark.parametrize("step_s", [600, 2000, HOUR, 7 * HOUR, 47 * HOUR, 49 * HOUR, 10**9])
@pytest.mark.parametrize("pace_s", [60, 300, 900])
def test_a_clock_set_forward_costs_three_readings_at_most(name, step_s, pace_s):
    stream, unstepped = stream_of(name), stream_of(name)
    before_s, times_s = range(0, NOW, pace_s), range(NOW, NOW + 4 * HOUR, pace_s)
    for each in (stream, unstepped):
        read(each, before_s)
    after = read(stream, times_s, shift_s=step_s)
    assert values(after).count(None) <= 3
    assert values(after)[-1] == pytest.approx(values(read(unstepped, times_s))[-1], abs=3)


def test_an_early_answer_is_flagged_and_takes_the_past_to_be_the_first_reading():
    stream = running(SHORT)
    after = read(stream, every_slot(NOW + HOUR, NOW + HOUR + 1200), [100, 104, 108, 112, 116])
    assert statuses(after) == ["after_gap"] * 3 + ["short_history", "ok"]
    assert after[3].value_mgdl == 112 - 0.5 * 108 + 0.25 * 100


def test_a_new_sensor_warms_up_in_full_even_after_a_gap():
    stream = running("de-falco-published")
    read(stream, [NOW + HOUR])
    stream.push(NOW + HOUR + 1, START)
    after = statuses(read(stream, every_slot(NOW + HOUR + 300, NOW + 2 * HOUR)))
    assert after[:10] == ["warming_up"] * 9 + ["ok"]


def test_backfill_confirms_that_days_have_passed():
    stream = running(SHORT)
    answers = read(stream, every_slot(NOW + 3 * DAY, NOW + 3 * DAY + 1500)[::-1])
    assert statuses(answers) == ["future_time", "after_gap"] + ["backfilled"] * 4
    assert statuses(read(stream, [NOW + 3 * DAY + 1800])) == ["ok"]


def test_a_fast_sensors_backfill_is_not_taken_for_a_clock_step():
    stream = stream_of(LONG)
    read(stream, range(0, NOW, 60), lambda time_s: 100 + time_s / 600)
    times_s = [*range(NOW + HOUR, NOW + HOUR + 180, 60), *range(NOW + 120, NOW + HOUR, 60)]
    after = read(stream, [*times_s, NOW + HOUR + 180], lambda time_s: 100 + time_s / 600)
    assert after[-1].status == "ok"


@pytest.mark.parametrize(("off_mgdl", "is_kept"), [(5, True), (6, False)])
def test_a_reading_ahead_that_finds_no_hole_is_kept_only_if_it_fits_in(off_mgdl, is_kept):
    stream = stream_of("cgm_mean(-10, 0)")
    read(stream, [*every_slot(0, NOW), NOW + HOUR + 240], lambda t: 100 + off_mgdl * (t > NOW))
    after = read(stream, every_slot(NOW + 300, NOW + HOUR + 300), lambda _: 100)
    assert (after[-1].value_mgdl > 100) == is_kept
