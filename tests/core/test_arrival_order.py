"""The property that a live stream is held to: once all has arrived, order has not mattered."""

import copy
import pickle

import numpy as np
import pytest

from estimator import EventKind, Model, Stream, read, sample_recording
from estimator.arrivals import StreamFaults
from estimator.core import Core
from estimator.model.blob import read_stage_names
from estimator.outputs import Trace
from tests.example_models import eventful_recording, example_models

MODELS = {
    name: model
    for name, model in example_models().items()
    if "minimal" not in read_stage_names(model.blob)
} | {name: Model.load(name) for name in ("forecast-general", "forecast-general-2")}
FAULTS = {
    "an hour late": ({"late_doses": 0.3}, 1),
    "six hours late": ({"late_doses": 0.1, "late_min": 360}, 1),
    "edited": ({"edited_doses": 0.3, "late_min": 120}, 1),
    "sent again": ({"resends_per_day": 3}, 1),
    "late fingersticks": ({"late_references": 0.5, "late_doses": 0.3}, 1),
    "backfilled": ({"backfills_per_day": 3}, 2),
}
REAL = {
    "t1d-uom-more/2304": slice(6000, 9000),
    "azt1d/01": slice(-4000, -1000),
    "brist1d/P05": slice(3000, 6000),  # a 15-minute sensor, with gaps
    "d1namo/008": slice(None),  # many fingersticks
    "shanghai/1003": slice(None),  # both
}


@pytest.fixture(scope="module", params=["simulated", *REAL])
def recording(request):
    if request.param == "simulated":
        return sample_recording().select(slice(1500))
    folder = request.getfixturevalue("data_folder")
    return read(folder / "data" / f"{request.param}.csv").select(REAL[request.param])


def assert_as_sorted(recording, fault, seed):
    settings, tolerance_mgdl = FAULTS[fault]
    arrivals = StreamFaults(**settings, seed=seed).deliver(recording)
    has_doses = np.isin(recording.kinds, [EventKind.CARBS, EventKind.BOLUS]).any()
    spoils_readings = fault in ("sent again", "backfilled")
    assert (arrivals.faults != "").any() or not (has_doses or spoils_readings)
    # An outage that runs into a long real gap delivers its readings too late, and outputs say so.
    is_overdue = (arrivals.faults == "backfill") & (arrivals.arrived_s - arrivals.true_s > 6 * 3600)
    overdue_s = arrivals.true_s[is_overdue].min(initial=2**62)
    for name, model in MODELS.items():
        results, outputs = Core(model.blob).push(arrivals.events)
        live = Trace(model.output_names, arrivals.times_s, arrivals.events, results, outputs)
        answered = (arrivals.events["kind"] == 0) & (results == 0)
        settled = ((arrivals.pending == 0) & (arrivals.faults == ""))[answered]
        wanted = Stream(model).run(recording)
        rows = np.searchsorted(wanted.times_s, live.times_s[settled])
        statuses = np.array([live.statuses[settled, 0], wanted.statuses[rows, 0]])
        # Which reading after a gap is the fourth, and so is answered early, does depend on order.
        is_warming = (statuses == "after_gap").any(axis=0) & (statuses != "ok").all(axis=0)
        is_doubted = statuses[0] != "ok"
        compared = ~is_warming & ~(is_doubted & (live.times_s[settled] > overdue_s))
        assert compared.sum() > max(100, 0.9 * len(compared))
        np.testing.assert_allclose(
            live.values_mgdl[settled][compared],
            wanted.values_mgdl[rows][compared],
            atol=tolerance_mgdl,
            rtol=0,
            err_msg=name,
        )


@pytest.mark.parametrize("fault", FAULTS)
def test_values_are_the_sorted_streams_once_all_has_arrived(recording, fault):
    assert_as_sorted(recording, fault, seed=1)


@pytest.mark.parametrize("pace_s", [300, 900])
@pytest.mark.parametrize("newest_first", [False, True])
@pytest.mark.parametrize("start_h", [50, 57, 64, 71])
def test_backfill_older_than_the_history_reaches_the_memory(pace_s, newest_first, start_h):
    readings = sample_recording().readings.select(slice(0, 1100, pace_s // 300))
    age_h = (readings.times_s - readings.times_s[0]) / 3600
    missed = np.flatnonzero((age_h >= start_h) & (age_h < start_h + 5))
    resumed = np.arange(missed[-1] + 1, missed[-1] + 4)
    backfill = missed[::-1] if newest_first else missed
    rest = range(resumed[-1] + 1, len(readings))

    def forecasts(*parts):
        stream = Stream(MODELS["forecast-general-2"])
        steps = [
            stream.push(int(readings.times_s[index]), EventKind.CGM, readings.values[index])
            for part in parts
            for index in part
        ]
        return [[output.value_mgdl for output in step.outputs] for step in steps[-len(rest) :]]

    once = forecasts(range(missed[0]), resumed, backfill, rest)
    np.testing.assert_allclose(once, forecasts(range(len(readings))), atol=2, rtol=0)
    assert forecasts(range(missed[0]), resumed, backfill, backfill, rest) == once


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("fault", ["an hour late", "edited"])
def test_also_through_jitter_gaps_and_changing_sensor_rates(fault, seed):
    assert_as_sorted(eventful_recording(600, seed), fault, seed)


@pytest.mark.parametrize(
    "twin_of", [copy.copy, copy.deepcopy, lambda each: pickle.loads(pickle.dumps(each))]
)
def test_a_copy_is_an_independent_stream_in_the_same_state(twin_of):
    stream, recording = Stream(Model.load("forecast-general-2")), eventful_recording(100)
    stream.run(recording)
    before, twin, time_s = stream.snapshot(), twin_of(stream), int(recording.times_s[-1]) + 300
    assert twin.snapshot() == before
    step = twin.push(time_s, EventKind.CGM, 120)
    assert stream.snapshot() == before != twin.snapshot()
    assert stream.push(time_s, EventKind.CGM, 120) == step
