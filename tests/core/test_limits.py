"""Each limit at its edge. The numbers are the manual's, so that a change to a header is noticed."""

from dataclasses import replace

import numpy as np
import pytest

from estimator import EstimatorError, EventKind, Model, Stream
from estimator._native import ffi, lib
from estimator.core import EVENT, Core
from tests.core.live import CGM, every_slot, read, statuses, stream_of, values
from tests.example_models import example_models
from tests.micropython.boards import sealed


def statuses_of(levels, formula="cgm(0)"):
    return statuses(read(stream_of(formula), every_slot(0, 300 * len(levels) - 1), levels))


def result_of(kind, value, lead_min=0):
    events = np.array([(0, value, kind, lead_min)], dtype=EVENT)
    return Core(Model.load("raw").blob).push(events)[0][0]


@pytest.mark.parametrize(
    ("kind", "lowest", "highest"),
    [
        *((0, 39, 600), (1, 20, 1000), (2, 0, 1000), (3, 0, 200), (4, 0, 100), (5, 0, 500)),
        *((6, 0, 1000), (7, 0, 200), (8, 0, 0), (9, 0, 86399), (10, 0, 0)),
        *((129, 20, 1000), (133, 0, 500)),
    ],
)
def test_each_kind_takes_its_range_and_no_more(kind, lowest, highest):
    tried = (lowest - 0.02, lowest, highest, highest + 0.02)
    assert [result_of(kind, value) for value in tried] == [3, 0, 0, 3]


@pytest.mark.parametrize("kind", [11, 128, 134, 136, 138, 258])
def test_other_kinds_are_impossible(kind):
    assert {result_of(kind, value) for value in (0, 100)} == {lib.EST_IMPOSSIBLE}


@pytest.mark.parametrize(("kind", "longest_min"), [(0, 0), (2, 0), (4, 1440), (6, 120), (7, 120)])
def test_each_kind_takes_its_lead_and_no_more(kind, longest_min):
    assert [result_of(kind, 50, lead) for lead in (longest_min, longest_min + 1)] == [0, 3]


@pytest.mark.parametrize(
    ("spacing_s", "status"),
    [
        *((-45, "backdated"), (-44, "duplicate"), (44, "duplicate"), (45, "ok"), (1050, "ok")),
        *((1051, "bridged"), (1950, "bridged"), (1951, "after_gap")),
        *((172_800, "after_gap"), (172_801, "future_time")),
    ],
)
def test_spacings(spacing_s, status):
    answers = read(stream_of("cgm(-5)"), [0, 300, 300 + spacing_s], [100, 105, 110])
    assert statuses(answers)[-1] == status


@pytest.mark.parametrize(("spacing_s", "history_min"), [(209, 0), (210, 5), (449, 5), (450, 10)])
def test_spacings_become_slots(spacing_s, history_min):
    assert values(read(stream_of("history_minutes(60)"), [0, spacing_s]))[1] == history_min


@pytest.mark.parametrize(
    ("after_s", "result"),
    [(0, "future_time"), (1, "ok"), (172_800, "ok"), (172_801, "future_time")],
)
def test_a_long_silence_ends_at_a_second_event_soon_after(after_s, result):
    stream = stream_of("cgm(0) + bolus_decay(10000)")
    stream.push(0, EventKind.BOLUS, 100)
    assert stream.push(10**6, CGM, 100).result == "future_time"
    step = stream.push(10**6 + after_s, CGM, 100)
    assert step.result == result and values(step.outputs) in ([], [100])


@pytest.mark.parametrize("between", [(CGM, 100), (EventKind.CARBS, 10)])
def test_two_wrong_dates_with_a_right_one_between_do_not_agree(between):
    stream = stream_of()
    stream.push(0, CGM, 100), stream.push(10**6, CGM, 100), stream.push(300, *between)
    assert stream.push(10**6 + 600, CGM, 100).result == "future_time"


@pytest.mark.parametrize(
    ("level", "status"),
    [(140, "ok"), (140.01, "jump"), (60, "ok"), (59.99, "jump")],
)
def test_a_jump_is_over_40(level, status):
    assert statuses_of([90, 100, level])[-1] == status


@pytest.mark.parametrize(
    ("level", "status"), [(40, "at_limit"), (40.01, "ok"), (399.99, "ok"), (400, "at_limit")]
)
def test_the_sensors_limits(level, status):
    assert statuses_of([level]) == [status]
    assert statuses(read(stream_of(), [0, 9000], [100, level]))[-1] == status


@pytest.mark.parametrize(("last", "status"), [(101, "flat"), (101.01, "ok"), (98.99, "ok")])
def test_flat_is_within_1_for_45_minutes(last, status):
    assert statuses_of([100] * 9 + [last])[-2:] == ["ok", status]


@pytest.mark.parametrize(
    ("before", "after_s", "number", "value"),
    [
        *((69, 300, 38, 39), (69, 1950, 15, 39), (45, 300, 14.9, None), (45, 300, 9, None)),
        *((70, 300, 38, None), (45, 1951, 38, None), (120, 300, 38, None)),
    ],
)
@pytest.mark.parametrize("start_s", [300, 9000], ids=["steady", "after a gap"])
def test_a_number_under_39_is_a_low_only_after_a_low(before, after_s, number, value, start_s):
    last = read(stream_of(), [0, start_s, start_s + after_s], [80, before, number])[-1]
    assert values([last]) == [value] and (last == "impossible" or last.low_warning)


@pytest.mark.parametrize(("formula", "held"), [("cgm(0)", 2), ("cgm(+10)", 4)])
def test_a_dip_is_flagged_through_its_rebound(formula, held):
    levels = [118, 121, 120, 95, 68, 58, 56, 57, 88, 115, *range(118, 133, 3)]
    assert statuses_of(levels, formula)[3:] == ["ok"] + ["dip"] * (5 + held) + ["ok"] * (6 - held)


@pytest.mark.parametrize(
    ("levels", "is_dip"),
    [
        ([148, 140, 125, 116, 105], True),
        ([149, 140, 125, 116, 105], False),  # it was falling already
        ([140, 140, 126, 116, 100], False),  # it began slowly
        ([140, 140, 125, 116, 106, 96], False),  # it took too long
    ],
)
def test_a_dip_is_sudden_and_deep(levels, is_dip):
    assert ("dip" in statuses_of(levels)) == is_dip


def test_a_dip_that_never_rebounds_ends_after_75_minutes():
    assert statuses_of([140, 140, *(104 - 2 * slot for slot in range(20))]).count("dip") == 15


@pytest.mark.parametrize(("noise", "within_h"), [((0, 2), 1.5), ((-2, 2), 4)])
def test_a_stuck_sensor_with_noise_is_flagged_until_it_moves(noise, within_h):
    for seed in range(20):
        levels = 120 + np.random.default_rng(seed).integers(
            noise[0], noise[1] + 1, int(12 * within_h)
        )
        found = statuses_of([*levels.tolist(), 130])
        assert "flat" in found[4:] and {*found[:4], found[-1]} == {"ok"}, seed


@pytest.mark.parametrize("period", [[0, 3, -1, 2], [*range(12), *range(12, 0, -1)]])
def test_a_sensor_that_moves_by_more_or_smoothly_is_not_stuck(period):
    assert set(statuses_of([120 + step for step in period * 20])) == {"ok"}


def test_turns_add_up_to_a_stuck_sensor():
    assert statuses_of([120, 122] * 5).index("flat") == 6
    assert statuses_of([120, 122, 120, 122, 120, 121, 122, 123, 122]).index("flat") == 8


@pytest.mark.parametrize(("back_to", "dips"), [(125, 3), (124.99, 5)])
def test_a_dip_has_rebounded_within_15_of_its_old_level(back_to, dips):
    assert statuses_of([140, 140, 104, back_to, 122, 119, 116]).count("dip") == dips


def test_a_dip_does_not_outlast_a_gap():
    answers = read(stream_of(), [0, 300, 600, 9000, 9300], [140, 140, 104, 100, 103])
    assert statuses(answers)[2:] == ["dip", "ok", "ok"]


@pytest.mark.parametrize(("span_min", "history_min"), [(30, 35), (35, 5)])
def test_backfill_is_joined_only_over_a_gap_that_is_bridged(span_min, history_min):
    stream = Stream(replace(Model.from_formula("history_minutes(60) + 0*cgm(-60)"), warmup_min=0))
    answers = read(stream, [9000, 9000 - 60 * span_min, 9300])
    assert values(answers)[-1] == history_min


def test_backfill_never_shortens_a_history():
    stream = stream_of("history_minutes(120) + 0*cgm(-20)")
    answers = read(stream, [*every_slot(0, 3000), 3600, 3300, 3900])
    assert values(answers)[-1] == 65


def load_result(blob):
    aligned = ffi.from_buffer(np.frombuffer(sealed(blob), np.uint32).copy())
    return lib.est_model_load(aligned, len(blob), ffi.new("const est_model **"))


@pytest.mark.parametrize(
    ("name", "at", "value"),
    [
        *(("raw", 0, 0), ("raw", 4, 0), ("raw", 12, 0), ("raw", 16, 60)),  # magic, version, sizes
        *(("raw", 19, 0), ("raw", 19, 3), ("raw", 20, 2)),  # warm-up and delay
        *(("raw", 21, 0), ("raw", 21, 2), ("raw", 22, 0), ("raw", 22, 2), ("raw", 23, 1)),  # counts
        *(("raw", 28, 200), ("raw", 30, 8), ("raw", 31, 1)),  # curves, flags, reserved
        *(
            ("raw", 32, 16),
            ("raw", 32, 200),
            ("raw", 36, 52),
            ("raw", 36, 60),
        ),  # size, state offset
        *(("raw", 38, 4), ("raw", 40, 18), ("raw", 41, 6)),  # state size, a stage, channels
        ("every-feature", 36, 1),  # a curve fed by readings
    ],
)
def test_a_blob_with_one_wrong_field_is_damaged(name, at, value):
    blob = bytearray(example_models()[name].blob)
    assert load_result(blob) == lib.EST_OK and blob[at] != value
    blob[at] = value
    assert load_result(blob) == lib.EST_DAMAGED


@pytest.mark.parametrize(("at", "value", "result"), [(4, 2, 6), (40, 15, 7)])
def test_a_blob_from_a_later_release_is_named_so(at, value, result):
    blob = bytearray(Model.load("raw").blob)
    blob[at] = value
    assert load_result(blob) == result


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda data: sealed(data + bytes(4)), "damaged"),
        (lambda data: sealed(data[:-4]), "damaged"),
        (lambda data: data[:-1] + bytes([data[-1] ^ 1]), "damaged"),
        (lambda data: data[:15], "damaged"),
        (lambda data: b"X" + data[1:], "damaged"),
        (lambda data: data[:4] + b"\0" + data[5:], "damaged"),
        (lambda data: data[:4] + b"\1" + data[5:], "damaged"),  # too long for version 1
        (lambda data: data[:4] + b"\4" + data[5:], "newer"),
        (lambda data: sealed(data[:12] + b"else" + data[16:]), "another model"),
    ],
)
def test_a_wrong_snapshot_is_refused_and_changes_nothing(spoil, cause):
    stream, fresh = stream_of(), stream_of().snapshot()
    read(stream, [0])
    before = stream.snapshot()
    with pytest.raises(EstimatorError, match=cause):
        stream.restore(spoil(fresh))
    assert stream.snapshot() == before


@pytest.mark.parametrize(
    ("value", "is_given"), [(0.99, False), (1, True), (1000, True), (1000.1, False)]
)
def test_a_fitted_models_value_must_be_plausible(value, is_given):
    model = Model(Model.from_formula(f"cgm(0)*0 + {value}").kernels)
    assert statuses(read(Stream(model), [0])) == ["ok" if is_given else "undefined"]
