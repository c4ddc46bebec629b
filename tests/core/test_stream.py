"""What holds for every model: one path or the other, cut short, snapshotted, or run for long."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from estimator import EstimatorError, EventKind, Model, Recording, Stream
from estimator._native import ffi
from estimator.core import EVENT, OUTPUT, Core
from tests.example_models import eventful_recording, example_models

RECORDING = eventful_recording()
every_model = pytest.mark.parametrize("name", example_models())


@every_model
def test_one_event_at_a_time_equals_one_call(name):
    stream = Stream(example_models()[name])
    events = zip(RECORDING.times_s, map(EventKind, RECORDING.kinds), RECORDING.values, strict=True)
    singly = [step.outputs for event in events if (step := stream.push(*event)).outputs]
    assert singly == list(Stream(example_models()[name]).run(RECORDING))
    assert any(output.value_mgdl for row in singly for output in row)


@every_model
def test_cutting_changes_no_earlier_output_and_a_snapshot_goes_on(name):
    model = example_models()[name]
    whole = list(Stream(model).run(RECORDING))
    for cut in range(7, len(RECORDING), 61):
        first, second = Stream(model), Stream(model)
        before = list(first.run(RECORDING.select(slice(cut))))
        second.restore(first.snapshot())
        assert before + list(second.run(RECORDING.select(slice(cut, None)))) == whole


@given(st.lists(st.tuples(st.integers(0, 2400), st.floats(39, 600)), min_size=1, max_size=60))
def test_taps_never_leave_the_range_of_the_readings(readings):
    spacings_s, values = np.array(readings).T
    recording = Recording.from_arrays(np.cumsum(spacings_s), EventKind.CGM, values)
    taps = Stream(Model.from_formula("cgm(-15)")).run(recording).values_mgdl
    assert not ((taps < values.min() - 0.01) | (taps > values.max() + 0.01)).any()


def test_ten_million_samples_leave_the_stream_as_a_hundred_do():
    model = Model.load("de-falco-published")
    events = np.zeros(100_000, dtype=EVENT)
    events["value"] = 100 + np.arange(len(events)) % 100
    old, young = Core(model.blob), Core(model.blob)
    for block in range(100):
        events["time_s"] = 300 * (block * len(events) + np.arange(len(events)))
        _, outputs = old.push(events)
    _, fresh = young.push(events[-100:])
    assert len(old.snapshot()) == len(young.snapshot())
    assert outputs[-80:].tobytes() == fresh[-80:].tobytes()


def test_a_bad_snapshot_is_refused_and_the_stream_kept():
    stream = Stream(Model.load("raw"))
    stream.run(RECORDING)
    good = stream.snapshot()
    for snapshot, cause in (
        (good[:-1], "damaged"),
        (good[:4] + b"\4" + good[5:], "newer"),
        (Stream(Model.load("koutny-published")).snapshot(), "another model"),
    ):
        with pytest.raises(EstimatorError, match=cause):
            stream.restore(snapshot)
    assert stream.snapshot() == good


def test_a_model_that_reads_the_clock_waits_for_it():
    _, outputs = Core(Model.from_formula("hour").blob).push(np.array([(0, 100, 0, 0)], dtype=EVENT))
    assert ffi.string(ffi.cast("est_status", outputs["status"][0, 0])) == "EST_STATUS_NEEDS_CLOCK"


@pytest.mark.parametrize(("struct", "dtype"), [("est_event", EVENT), ("est_output", OUTPUT)])
def test_numpy_sees_the_structs_as_c_does(struct, dtype):
    assert ffi.sizeof(struct) == dtype.itemsize
    assert {name: field.offset for name, field in ffi.typeof(struct).fields} == {
        name: offset for name, (_, offset) in dtype.fields.items()
    }
