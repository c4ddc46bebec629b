"""Late and edited fingersticks, and the rules that keep a low in sight."""

import random

import pytest

from estimator import Stream
from tests.core.live import (
    CGM,
    HOUR,
    REFERENCE,
    START,
    every_slot,
    read,
    statuses,
    stream_of,
    values,
    wave,
)
from tests.example_models import example_models

both_stages = pytest.mark.parametrize("stage", ["calibration", "del_favero"])
NOW = 4 * HOUR


def running(stage, references=(), until_s=NOW, level=wave):
    """Each reference is its time and its ratio to the sensor."""
    stream = stream_of(stage)
    for time_s in every_slot(0, until_s):
        read(stream, [time_s], level)
        for at_s, ratio in references:
            if time_s <= at_s < time_s + 300:
                stream.push(at_s, REFERENCE, round(ratio * level(at_s)))
    return stream


def going_on(stream):
    return read(stream, every_slot(NOW + 300, NOW + 1200))


def reading_high(stage, count=4):
    """A sensor that the meter has said, `count` times, to be a third too low."""
    return running(stage, [(NOW - 3000 * n, 1.5) for n in range(1, count + 1)])


def then(stream, levels):
    return read(stream, every_slot(NOW + 300, NOW + 300 * len(levels)), levels)


@both_stages
@pytest.mark.parametrize("late_s", [1, 60, 900, 1800, 3 * HOUR])
def test_a_late_reference_pairs_with_its_own_moment(stage, late_s):
    late = running(stage)
    assert late.push(NOW - late_s, REFERENCE, round(1.2 * wave(NOW - late_s))).result == "ok"
    assert (
        going_on(late)
        == going_on(running(stage, [(NOW - late_s, 1.2)]))
        != going_on(running(stage))
    )


@both_stages
def test_a_reference_that_cannot_count_is_reported(stage):
    stream = running(stage, [(NOW - 900 * n, 1.2) for n in range(1, 5)])
    sent = [(NOW - 900, round(1.2 * wave(NOW - 900))), (NOW - 4000, 150)]
    results = [stream.push(at_s, REFERENCE, meter).result for at_s, meter in sent]
    assert results == ["duplicate", "backdated"]

    mistyped, retested, crowded, ancient = (running(stage) for _ in range(4))
    ancient.push(NOW - 7 * HOUR, REFERENCE, 150)
    mistyped.push(NOW + 10, REFERENCE, 900)
    results = [retested.push(NOW + at_s, REFERENCE, wave(NOW)).result for at_s in (10, 20, 20)]
    assert results == ["ok", "ok", "duplicate"]
    for at_s in range(10, 1500, 300):
        crowded.push(NOW + at_s, REFERENCE, wave(NOW))
    for stream in (mistyped, retested, crowded, ancient):
        assert statuses(going_on(stream)) == ["reference_set_aside", "ok", "ok", "ok"]


@both_stages
def test_a_reference_in_a_gap_waits_for_backfill_or_is_reported(stage):
    unfilled, filled = running(stage), running(stage)
    for stream in (unfilled, filled):
        stream.push(NOW + 1500, REFERENCE, round(1.2 * wave(NOW + 1500)))
        read(stream, [NOW + 3000])
    read(filled, every_slot(NOW + 300, NOW + 2700))
    assert statuses(read(unfilled, [NOW + 3300])) == ["reference_set_aside"]
    wanted = read(running(stage, [(NOW + 1500, 1.2)], NOW + 3000), [NOW + 3300])
    assert values(read(filled, [NOW + 3300])) == pytest.approx(values(wanted), abs=0.1)


@pytest.mark.parametrize("name", ["calibrated", "calibrated-late", "del-favero"])
@pytest.mark.parametrize("pace_s", [300, 900])
@pytest.mark.parametrize("gap_s", [900, 2 * HOUR, 5 * HOUR])
@pytest.mark.parametrize("order", ["oldest first", "newest first", "shuffled"])
@pytest.mark.parametrize("current", [1, 3])
def test_references_in_and_around_a_backfilled_gap_count_as_if_sorted(
    name, pace_s, gap_s, order, current
):
    def level(time_s):
        return wave(time_s) + time_s // 300 * 7 % 5 * 3

    end_s = NOW + gap_s + current * pace_s
    events = [(time_s, CGM, level(time_s)) for time_s in range(0, end_s + 1, pace_s)]
    moments = [(NOW - 400, 1.2), (NOW + 500, 1.1), (NOW + gap_s - 9, 1.25), (end_s - 20, 1.05)]
    events = sorted(events + [(at_s, REFERENCE, ratio * level(at_s)) for at_s, ratio in moments])
    missed = [each for each in events if each[1] == CGM and NOW < each[0] <= NOW + gap_s]
    arrivals = [each for each in events if each not in missed]
    if order == "shuffled":
        random.Random(gap_s).shuffle(missed)
    arrivals += missed[::-1] if order == "newest first" else missed

    def outputs_after(sent):
        stream = Stream(example_models()[name])
        assert {stream.push(*each).result for each in sent} <= {"ok", "backfilled"}
        return read(stream, range(end_s + pace_s, end_s + HOUR, pace_s), level)

    got, wanted = outputs_after(arrivals), outputs_after(events)
    assert values(got) == pytest.approx(values(wanted), abs=0.05)
    assert "calibration_doubt" not in statuses(got)


@both_stages
def test_backfill_that_leaves_a_long_gap_leaves_the_doubt_and_reports_the_reference(stage):
    stream = reading_high(stage)
    stream.push(NOW + 1200, REFERENCE, 150)
    read(stream, [NOW + 2 * HOUR, NOW + 2 * HOUR - 300])
    after = statuses(read(stream, every_slot(NOW + 2 * HOUR + 300, NOW + 2 * HOUR + 600)))
    assert after == ["reference_set_aside", "calibration_doubt"]


@both_stages
def test_one_wrong_date_leaves_the_calibration_undoubted(stage):
    stream = reading_high(stage)
    read(stream, [NOW + 12 * HOUR])
    assert statuses(read(stream, every_slot(NOW + 600, NOW + 2 * HOUR)))[-1] == "ok"


def test_no_reference_is_paired_with_an_early_answer():
    stream = Stream(example_models()["calibrated-late"])
    read(stream, every_slot(0, NOW))
    stream.push(NOW + HOUR - 310, REFERENCE, 150)
    after = statuses(read(stream, every_slot(NOW + HOUR, NOW + HOUR + 1200)))
    assert after[3:] == ["reference_set_aside", "short_history"]


@both_stages
@pytest.mark.parametrize("at_s", [NOW + 10, NOW - 600, NOW - 2 * HOUR])
def test_the_latest_reference_can_be_taken_back_and_edited(stage, at_s):
    first = (600, 1.1)
    retracted, edited = (running(stage, [first, (at_s, 1.3)]) for _ in range(2))
    for stream in (retracted, edited):
        wrong = round(1.3 * wave(at_s))
        assert stream.retract(at_s, REFERENCE, wrong + 1).result == "not_found"
        assert stream.retract(at_s, REFERENCE, wrong).result == "ok"
        assert stream.retract(at_s, REFERENCE, wrong).result == "not_found"
    assert edited.push(at_s, REFERENCE, wave(at_s)).result == "ok"
    assert going_on(retracted) == going_on(running(stage, [first]))
    assert going_on(edited) == going_on(running(stage, [first, (at_s, 1.0)]))


@both_stages
@pytest.mark.parametrize("which", range(4))
def test_any_of_the_last_four_references_can_be_taken_back_or_come_late(stage, which):
    references = [(600, 1.2), (HOUR, 1.3), (2 * HOUR, 1.1), (9000, 0.9), (3 * HOUR + 70, 1.15)]
    at_s, ratio = references[1 + which]
    others = [each for each in references if each[0] != at_s]
    retracted, late = running(stage, references), running(stage, others)
    assert retracted.retract(600, REFERENCE, round(1.2 * wave(600))).result == "not_found"
    assert retracted.retract(at_s, REFERENCE, round(ratio * wave(at_s))).result == "ok"
    assert late.push(at_s, REFERENCE, round(ratio * wave(at_s))).result == "ok"
    assert going_on(retracted) == going_on(running(stage, others))
    assert going_on(late) == going_on(running(stage, references))


@both_stages
def test_a_late_sensor_start_drops_the_old_calibration_once(stage):
    stream = running(stage, [(600, 1.3), (NOW - 600, 1.1)])
    stream.push(NOW + 10, REFERENCE, wave(NOW))
    assert stream.push(NOW - 1200, START).result == "ok"
    assert [stream.push(at_s, START).result for at_s in (NOW - 1200, 0)] == [
        "duplicate",
        "backdated",
    ]
    wanted = running(stage, [(NOW - 600, 1.1), (NOW + 10, wave(NOW) / wave(NOW + 10))])
    assert values(going_on(stream)) == pytest.approx(values(going_on(wanted)), abs=0.5)

    stream = running(stage, [(600, 1.3), (NOW - 600, 1.1)])
    stream.push(NOW - 1200, START)
    wanted = running(stage, [(NOW - 600, 1.1)])
    assert values(going_on(stream)) == pytest.approx(values(going_on(wanted)), abs=0.5)


@both_stages
@pytest.mark.parametrize(("gap_s", "status"), [(3300, "ok"), (3600, "calibration_doubt")])
def test_a_calibration_is_doubted_after_a_warm_ups_gap_until_the_next_reference(
    stage, gap_s, status
):
    stream, times_s = reading_high(stage), every_slot(NOW + gap_s, NOW + gap_s + 1800)
    assert statuses(read(stream, times_s))[-1] == status
    stream.push(times_s[-1], REFERENCE, 1.4 * wave(times_s[-1]))
    assert statuses(read(stream, [times_s[-1] + 300])) == ["ok"]
    assert statuses(read(running(stage), times_s))[-1] == "ok"  # there is no calibration to doubt


@both_stages
def test_a_doubted_calibration_lifts_no_low_and_backfill_ends_the_doubt(stage):
    assert values(read(reading_high(stage), [NOW + 2 * HOUR], [55])) == [65]
    stream = reading_high(stage)
    read(stream, [NOW + 2 * HOUR, *every_slot(NOW + 300, NOW + 2 * HOUR - 300)])
    assert statuses(read(stream, [NOW + 2 * HOUR + 300])) == ["ok"]


@pytest.mark.parametrize(
    "name", ["raw", "koutny-published", "calibrated-late", "del-favero", "band-and-warning"]
)
def test_a_reading_under_70_warns_when_its_moment_is_described(name):
    stream = Stream(example_models()[name])
    levels = [75.0] * 20 + [70, 69.9, 65, 70] + [75] * 6
    outputs = read(stream, every_slot(0, 300 * 29), levels)
    low = [
        each for each in outputs if levels[(each.time_s - 60 * stream.model.delay_min) // 300] < 70
    ]
    assert len(low) == 2 and all(output.low_warning for output in low)
    if not stream.model.is_forecast:
        assert [output for output in outputs if output.low_warning] == low


def test_the_band_reaches_down_to_a_low_reading():
    stream = running(
        "calibration",
        [(at_s, 1.5) for at_s in range(600, NOW, 900)],
        level=lambda t: 72 + t % 900 // 150,
    )
    at_70, under = then(stream, [70, 67.3])
    assert at_70.low_mgdl > 75 and 67.2 < under.low_mgdl <= 67.3 and under.value_mgdl > 75


@both_stages
@pytest.mark.parametrize(
    ("meter", "after", "most"), [(50, 58, 58), (65, 58, 65), (69, 79, 69), (35, 40, 40)]
)
def test_a_low_that_sensor_and_meter_share_is_estimated_as_a_low(stage, meter, after, most):
    stream = reading_high(stage)
    assert then(stream, [60])[0].value_mgdl > 70
    stream.push(NOW + 360, REFERENCE, meter)
    first, second, recovered = read(stream, every_slot(NOW + 600, NOW + 1200), [after, 60, 75])
    assert first.value_mgdl <= most + 0.02 and second.value_mgdl < 70 < recovered.value_mgdl
    assert "reference_set_aside" not in statuses([first, second])


@pytest.mark.parametrize(("before", "meter", "after"), [(60, 70, 60), (70, 60, 70), (60, 60, 80)])
def test_no_estimate_is_held_down_unless_both_say_low(before, meter, after):
    stream = reading_high("calibration")
    then(stream, [before])
    stream.push(NOW + 360, REFERENCE, meter)
    assert read(stream, [NOW + 600], [after])[0].value_mgdl > 70


@both_stages
def test_calibration_never_lifts_low_above_54(stage):
    at_41, at_40 = values(then(reading_high(stage), [41, 40]))
    assert at_41 > 55 and at_40 == 54


@both_stages
@pytest.mark.parametrize(
    "others", [[], [(600, 1.0)], [(NOW - 600, 1.0)]], ids=["alone", "last", "first"]
)
def test_one_fingerstick_lifts_a_low_by_10_at_most(stage, others):
    dirty = running(stage, [(NOW - 1800, 1.42), *others])
    lifted, clean = values(then(dirty, [69, 55])), values(then(running(stage, others), [69, 55]))
    assert lifted[0] <= 79 and lifted[1] <= 65
    if not others:
        assert lifted[1] == pytest.approx(min(clean[1], 55) + 10, abs=0.1)


@both_stages
def test_references_that_agree_may_lift_a_low_further(stage):
    assert values(then(reading_high(stage), [55]))[0] > 70


@both_stages
@pytest.mark.parametrize("late_s", [299, 750, 1201])
def test_a_late_reference_takes_the_nearest_readings_of_a_bumpy_trace(stage, late_s):
    def level(time_s):
        return 120 + time_s // 300 * 7 % 5 * 4

    at_s = NOW - late_s
    late = running(stage, level=level)
    late.push(at_s, REFERENCE, round(1.1 * level(at_s)))
    assert values(going_on(late)) == values(going_on(running(stage, [(at_s, 1.1)], level=level)))


@pytest.mark.parametrize(
    ("at_s", "is_used"), [(300, True), (301, False), (2699, False), (2700, True)]
)
def test_in_a_long_gap_a_reference_pairs_within_5_minutes_of_a_reading(at_s, is_used):
    stream = running("del_favero")
    stream.push(NOW + at_s, REFERENCE, 150)
    assert (
        "reference_set_aside" not in statuses(read(stream, [NOW + 3000, NOW + 3300]))
    ) == is_used


@both_stages
def test_readings_sent_again_leave_the_calibration_alone(stage):
    resent, plain = reading_high(stage), reading_high(stage)
    assert set(statuses(read(resent, every_slot(0, 2 * HOUR)))) == {"duplicate"}
    assert going_on(resent) == going_on(plain)


def test_a_low_just_under_70_is_shared_with_the_meter():
    stream = reading_high("calibration")
    then(stream, [69.99])
    stream.push(NOW + 360, REFERENCE, 60)
    assert values(read(stream, [NOW + 600], [72])) == [69]
