"""Doses that come late, early, twice or edited."""

import pytest

from estimator import EstimatorError, EventKind, Stream
from tests.core.live import BASAL, BOLUS, CARBS, HOUR, every_slot, read, statuses, stream_of, values
from tests.example_models import example_models

INSULIN = "insulin(-600, 0)"  # counts every unit, so each answer can be worked out by hand
CURVE = "100*insulin_curve(50, 70) + carbs_curve(20, 40)"
NOW = 8 * HOUR


def running(formula=INSULIN, until_s=NOW):
    stream = stream_of(formula)
    read(stream, every_slot(0, until_s))
    return stream


def next_output(stream, time_s=NOW + 300):
    (output,) = read(stream, [time_s])
    return pytest.approx(output.value_mgdl, abs=0.03), output.status


@pytest.mark.parametrize(
    ("late_s", "counted"), [(0, 0), (1, 0), (300, 0), (301, 2), (600, 2), (601, 0)]
)
def test_a_late_bolus_lands_in_the_slot_of_its_own_time(late_s, counted):
    stream = running("insulin(-15, -15)")
    assert stream.push(NOW - late_s, BOLUS, 2).result == "ok"
    assert next_output(stream) == (counted, "ok")


@pytest.mark.parametrize("step_s", [240, 360])
@pytest.mark.parametrize(("after_s", "counted"), [(0, 2), (-1, 0), (299, 2), (300, 0)])
def test_it_does_so_after_the_readings_have_shifted(step_s, after_s, counted):
    stream = running("insulin(-15, -15)")
    read(stream, [NOW + 300, NOW + 300 + step_s])
    stream.push(NOW + after_s, BOLUS, 2)
    assert next_output(stream, NOW + 600 + step_s) == (counted, "ok")


def test_six_hours_late_counts_and_later_is_lost_and_marked_for_six_hours():
    stream = running()
    assert stream.push(NOW - 6 * HOUR, BOLUS, 2).result == "ok"
    assert next_output(stream) == (2, "ok")
    assert stream.push(NOW - 6 * HOUR - 600, BOLUS, 3).result == "backdated"
    after = read(stream, every_slot(NOW + 600, NOW + 7 * HOUR))
    assert statuses(after) == ["dose_doubt"] * 71 + ["ok"] * 12 and after[0].value_mgdl == 2


@pytest.mark.parametrize(
    ("kind", "off_h", "result", "status"),
    [
        (BOLUS, -12, "backdated", "dose_doubt"),
        (BOLUS, -13, "backdated", "ok"),  # history sent again
        (EventKind.LONG_ACTING, -47, "backdated", "dose_doubt"),
        (EventKind.LONG_ACTING, -49, "backdated", "ok"),
        (BOLUS, -24 * 7, "backdated", "ok"),
        (BOLUS, -24 * 8, "backdated", "dose_doubt"),  # misdated
        (BOLUS, 49, "future_time", "dose_doubt"),
        (CARBS, -7, "ok", "ok"),  # this model reads none
        (CARBS, 49, "future_time", "ok"),
    ],
)
def test_a_lost_dose_marks_only_what_it_may_have_changed(kind, off_h, result, status):
    stream = running("bolus_decay(60) + long_acting_decay(600)")
    assert stream.push(NOW + off_h * HOUR, kind, 5).result == result
    assert next_output(stream) == (0, status)


def test_a_dose_sent_again_hours_later_counts_once_and_its_neighbours_count():
    stream = running(until_s=4 * HOUR)
    stream.push(4 * HOUR + 10, BOLUS, 2)
    read(stream, every_slot(4 * HOUR + 300, NOW))
    again = [(10, BOLUS, 2), (11, BOLUS, 2), (10, BOLUS, 2.05), (10, CARBS, 2)]
    results = [stream.push(4 * HOUR + after_s, *dose).result for after_s, *dose in again]
    assert results == ["duplicate", "ok", "ok", "ok"] and next_output(stream) == (6.05, "ok")


@pytest.mark.parametrize("after_s", [-HOUR, 0, 100, HOUR])
def test_an_edit_counts_once(after_s):
    stream = running()
    stream.push(NOW + after_s, BOLUS, 4)
    assert stream.retract(NOW + after_s, BOLUS, 5).result == "not_found"
    assert stream.retract(NOW + after_s + 1, BOLUS, 4).result == "not_found"
    assert stream.retract(NOW + after_s, BOLUS, 4).result == "ok"
    assert stream.retract(NOW + after_s, BOLUS, 4).result == "not_found"
    stream.push(NOW + after_s, BOLUS, 6)
    assert values(read(stream, every_slot(NOW + 300, NOW + HOUR)))[-1] == 6


def test_doses_dated_ahead_wait_and_block_nothing():
    stream = running()
    results = [
        stream.push(NOW + s, BOLUS, u).result
        for s, u in ((1500, 4), (700, 2), (10, 1), (20, 8), (700, 2))
    ]
    assert results == ["ok"] * 4 + ["duplicate"]
    after = read(stream, every_slot(NOW + 300, NOW + 1800))
    assert values(after) == [9, 9, 11, 11, 15, 15] and set(statuses(after)) == {"ok"}


def test_a_fourth_dose_dated_ahead_is_marked_until_the_readings_reach_the_first():
    stream = running()
    for hours in (1, 2, 3, 4):
        stream.push(NOW + hours * HOUR, BOLUS, 1)
    after = read(stream, every_slot(NOW + 300, NOW + 4 * HOUR))
    assert statuses(after) == ["dose_doubt"] * 10 + ["ok"] * 38 and after[-1].value_mgdl == 4


def test_doses_go_on_after_misdated_ones_have_moved_them_far_ahead():
    stream = running()
    for minute in range(4):
        stream.push(NOW + 30 * HOUR + minute, CARBS, 1)
    assert next_output(stream) == (0, "dose_doubt")
    assert stream.push(NOW + 310, BOLUS, 2).result == "ok"
    assert next_output(stream, NOW + 600) == (2, "dose_doubt")


@pytest.mark.parametrize("late_s", [-100, 0, HOUR])
@pytest.mark.parametrize("rates", [(0, 3, 0), (3, 0, 3), (1.2, 6)])
def test_of_one_seconds_rates_the_last_holds(rates, late_s):
    stream = running("12*insulin(0, 0)")
    assert {stream.push(NOW - late_s, BASAL, rate).result for rate in rates} == {"ok"}
    assert stream.push(NOW - late_s, BASAL, rates[-1]).result == "duplicate"
    assert next_output(stream) == (rates[-1], "ok")


def test_a_late_rate_holds_only_until_the_next():
    stream = running()
    for hours, rate in ((1, 2.4), (3, 1.2), (2, 6.0)):
        stream.push(NOW - hours * HOUR, BASAL, rate)
    assert next_output(stream) == (1.2 + 6 + 2.4 + 0.2, "ok")
    assert stream.retract(NOW - HOUR, BASAL, 2.4).result == "ok"
    assert stream.retract(NOW - HOUR, BASAL, 2.4).result == "not_found"
    assert next_output(stream, NOW + 600) == (1.2 + 12 + 1, "ok")


def test_a_rate_from_long_ago_still_holds_and_may_be_reported_again():
    stream = running("12*insulin(0, 0)")
    assert stream.push(HOUR, BASAL, 1.2).result == "ok"
    assert next_output(stream) == (1.2, "dose_doubt")
    read(stream, every_slot(NOW + 600, 2 * NOW))
    assert stream.push(HOUR, BASAL, 1.2).result == "duplicate"
    assert stream.push(0, BASAL, 3).result == "backdated"
    assert next_output(stream, 2 * NOW + 300) == (1.2, "ok")


@pytest.mark.parametrize("formula", [INSULIN, CURVE])
@pytest.mark.parametrize("arrival_s", [HOUR, HOUR + 900, 5 * HOUR])
@pytest.mark.parametrize("duration_min", [30, 500])
def test_a_temporary_rate_equals_its_two_changes(formula, arrival_s, duration_min):
    temporary, explicit = stream_of(formula), stream_of(formula)
    for time_s in every_slot(0, 12 * HOUR):
        got, wanted = (read(stream, [time_s])[0] for stream in (temporary, explicit))
        if time_s > arrival_s:
            assert (got.value_mgdl, got.status) == (pytest.approx(wanted.value_mgdl, abs=0.3), "ok")
        if time_s == 0:
            temporary.push(0, BASAL, 0.85), explicit.push(0, BASAL, 0.85)
            explicit.push(HOUR + 10, BASAL, 4.5)
            explicit.push(HOUR + 10 + 60 * duration_min, BASAL, 0.85)
        if time_s == arrival_s:
            temporary.push(HOUR + 10, BASAL, 4.5, duration_min=duration_min)
        if time_s == 11 * HOUR:  # a late rate finds the journal right after the temporary one
            temporary.push(10 * HOUR, BASAL, 2), explicit.push(10 * HOUR, BASAL, 2)


def test_a_temporary_rate_ends_at_the_next_rate_and_can_be_taken_back():
    stream = running()
    stream.push(NOW - 3 * HOUR, BASAL, 1.2)
    stream.push(NOW - 2 * HOUR, BASAL, 6, duration_min=60)
    assert stream.push(NOW - 2 * HOUR, BASAL, 6, duration_min=60).result == "duplicate"
    stream.push(NOW - 5400, BASAL, 0, duration_min=60)
    assert next_output(stream) == (1.2 + 3 + 0 + 0.6 + 0.1, "ok")
    stream.retract(NOW - 5400, BASAL, 0)
    assert next_output(stream, NOW + 600) == (1.2 + 6 + 1.2 + 0.2, "ok")


def test_the_end_of_a_temporary_rate_is_marked_if_no_usual_rate_is_known():
    stream = running()
    stream.push(NOW, BASAL, 2, duration_min=7)
    assert statuses(read(stream, [NOW + 300, NOW + 600])) == ["ok", "dose_doubt"]


def test_a_full_journal_keeps_doses_longer_than_rates_and_marks_what_it_cannot_check():
    stream = stream_of(CURVE)
    for time_s in every_slot(0, 3 * HOUR):
        read(stream, [time_s])
        stream.push(time_s + 5, BASAL, time_s % 900 / 300)
        if time_s == 300:
            stream.push(310, BOLUS, 2)
    assert stream.push(310, BOLUS, 2).result == "duplicate"
    assert next_output(stream, 3 * HOUR + 300)[1] == "ok"
    assert stream.push(605, BASAL, 3).result == "backdated"
    assert next_output(stream, 3 * HOUR + 600)[1] == "dose_doubt"

    stream = running(CURVE)
    assert {stream.push(NOW - 600 + second, BOLUS, 1).result for second in range(21)} == {"ok"}
    assert stream.push(NOW - 600, BOLUS, 1).result == "duplicate"
    assert stream.push(NOW - 500, BOLUS, 1).result == "ok"
    assert next_output(stream)[1] == "ok"
    assert stream.retract(NOW - 600, BOLUS, 1).result == "ok"
    assert next_output(stream, NOW + 600)[1] == "dose_doubt"


def test_a_dose_too_large_for_its_slot_is_marked():
    stream = running()
    stream.push(NOW, BOLUS, 150)
    assert next_output(stream) == (65.535, "dose_doubt")


@pytest.mark.parametrize(("late_s", "planned"), [(0, 0), (1800, 40), (HOUR + 600, 0)])
def test_a_late_plan_keeps_its_due_time(late_s, planned):
    stream = running("planned_carbs(25, 25)")
    stream.plan(NOW - late_s, CARBS, 40, 60)
    assert next_output(stream) == (planned, "ok")


def test_the_minimal_model_counts_a_late_dose_now_and_says_so():
    late, timely, none = (Stream(example_models()["minimal-ensemble"]) for _ in range(3))
    for stream in (late, timely, none):
        read(stream, every_slot(0, HOUR))
    late.push(HOUR - 900, BOLUS, 4), timely.push(HOUR, BOLUS, 4)
    none.push(HOUR, BOLUS, 4), none.retract(HOUR, BOLUS, 4)
    late, timely, none = (read(stream, [HOUR + 300])[0] for stream in (late, timely, none))
    assert late.value_mgdl == timely.value_mgdl < none.value_mgdl
    assert statuses([late, timely, none]) == ["dose_doubt", "ok", "ok"]


@pytest.mark.parametrize(
    "misuse",
    [
        lambda stream: stream.retract(0, EventKind.CGM, 100),
        lambda stream: stream.push(0, BOLUS, 1, duration_min=30),
        lambda stream: stream.push(0, BASAL, 1, duration_min=0),
        lambda stream: stream.push(0, BASAL, 1, duration_min=1441),
        lambda stream: stream.step_clock(0.5),
    ],
)
def test_misuse_is_explained(misuse):
    with pytest.raises(EstimatorError, match=";"):
        misuse(stream_of())


@pytest.mark.parametrize(("late_s", "result"), [(22_200, "ok"), (22_201, "backdated")])
def test_the_journal_keeps_six_hours_and_two_slots(late_s, result):
    assert running().push(NOW - late_s, BOLUS, 2).result == result


def test_a_dose_is_taken_back_from_among_more_than_can_wait():
    stream = running()
    for units in (1, 2, 4, 8):
        stream.push(NOW + 10, BOLUS, units)
    results = [stream.retract(NOW + 10, BOLUS, units).result for units in (1, 1, 8)]
    assert results == ["ok", "not_found", "ok"] and next_output(stream) == (6, "ok")
