"""The runtime against the C core. Bits are compared, since any slack hides a missed rounding."""

from pathlib import Path

import numpy as np
import pytest

from estimator._native import ffi, lib
from estimator.arrivals import StreamFaults
from estimator.core import EVENT, Core
from estimator.events import core_events
from tests.example_models import eventful_recording, example_models
from tests.micropython.boards import assert_same, sealed

GOLDEN = Path(__file__).parents[1] / "golden"
STORED = sorted(f"{path.parent.name}/{path.stem}" for path in GOLDEN.glob("*/*.snapshot"))
every_model = pytest.mark.parametrize("name", sorted(example_models()))


def at_field(name):
    return lib.EST_SNAPSHOT_HEADER_BYTES + ffi.offsetof("est_stream", name)


FLAGS_AT = at_field("flags")


def eventful_events(readings=400):
    return core_events(eventful_recording(readings), planned=True)[1]


def opened(board, name):
    blob = example_models()[name].blob
    assert board.call("load", blob.hex()) == lib.EST_OK
    return Core(blob)


@every_model
def test_outputs_and_state_equal_the_cores_on_micropython(real_board, name):
    core = opened(real_board, name)
    assert_same(real_board, core, eventful_events())
    assert real_board.call("snapshot") == core.snapshot().hex()


@pytest.mark.parametrize(
    "name",
    [
        "koutny-published",
        "every-feature",
        "dense-network",
        "minimal-planned",
        "calibrated",
        "del-favero",
    ],
)
def test_a_faulty_stream_gives_the_cores_outputs_and_state(real_board, name):
    faults = StreamFaults(0.5, 0.5, 0.3, 400, *[6] * 5, seed=len(name))
    core = opened(real_board, name)
    assert_same(real_board, core, faults.deliver(eventful_recording(), planned=True).events)
    assert real_board.call("snapshot") == core.snapshot().hex()


@pytest.mark.parametrize("name", STORED)
def test_a_stored_snapshot_migrates_to_the_cores_state(real_board, name):
    blob, snapshot = ((GOLDEN / f"{name}.{end}").read_bytes() for end in ("blob", "snapshot"))
    core = Core(blob)
    core.restore(snapshot)
    assert real_board.call("load", blob.hex()) == real_board.call("restore", snapshot.hex()) == 0
    assert real_board.call("snapshot") == core.snapshot().hex()


@pytest.mark.parametrize("name", STORED)
def test_a_stored_snapshot_of_any_bytes_migrates_as_in_the_core(real_board, name):
    blob, snapshot = ((GOLDEN / f"{name}.{end}").read_bytes() for end in ("blob", "snapshot"))
    noisy = sealed(snapshot[:16] + np.random.default_rng(0).bytes(len(snapshot) - 16))
    core = Core(blob)
    core.restore(noisy)
    assert real_board.call("load", blob.hex()) == real_board.call("restore", noisy.hex()) == 0
    assert real_board.call("snapshot") == core.snapshot().hex()


@every_model
def test_a_float32_board_goes_on_from_the_cores_snapshot(float32_board, name):
    core, events = opened(float32_board, name), eventful_events()
    core.push(events[:150])
    assert float32_board.call("restore", core.snapshot().hex()) == lib.EST_OK
    assert_same(float32_board, core, events[150:190])


@pytest.mark.parametrize(
    "name", ["koutny-six", "every-feature", "minimal-ensemble", "calibrated-late", "del-favero"]
)
def test_hostile_events_get_the_cores_results(board, name):
    rng = np.random.default_rng(1)
    events = np.zeros(700, EVENT)
    steps_s = [0, 20, 60, 180, 300, 900, 1900, -400, 200_000]
    odds = [0.2, 0.05, 0.15, 0.1, 0.38, 0.05, 0.03, 0.03, 0.01]
    events["time_s"] = (2**32 - 30_000 + np.cumsum(rng.choice(steps_s, 700, p=odds))) % 2**32
    events["kind"] = rng.choice([0] * 12 + list(range(12)), 700)
    events["kind"][rng.random(700) < 0.05] |= lib.EST_RETRACT
    values = [
        0,
        -0.0,
        1e-40,
        0.004,
        30,
        39,
        40,
        100,
        100,
        100.5,
        100.005,
        180,
        400,
        999,
        -1,
        np.nan,
    ]
    events["value"] = rng.choice(values, 700)
    is_planned = np.isin(events["kind"], (4, 6, 7)) | (rng.random(700) < 0.02)
    events["lead_min"] = rng.choice([0, 7, 120, 121], 700) * is_planned
    events["time_s"][np.flatnonzero(events["kind"] == lib.EST_REFERENCE)[::2]] += 4000  # misdated
    core = opened(board, name)
    assert_same(board, core, events)
    assert board.call("snapshot") == core.snapshot().hex()


@every_model
def test_a_state_of_random_bytes_gives_the_cores_outputs(real_board, name):
    core, rng = opened(real_board, name), np.random.default_rng(2)
    events = eventful_events()
    for _ in range(3):
        core.reset()
        core.push(events[:100])
        snapshot = np.frombuffer(core.snapshot(), np.uint8).copy()
        hit = 16 + np.flatnonzero(rng.random(core.state_bytes) < 0.3)
        snapshot[hit] = rng.integers(256, size=len(hit))
        # Sound flags and times, or the stream would just start anew.
        for at in (FLAGS_AT, *range(at_field("reading_time_s"), at_field("held_time_s"))):
            snapshot[at] = core.snapshot()[at]
        snapshot[at_field("clock_offset_s") :][:4] = 0
        core.restore(sealed(snapshot))
        assert real_board.call("restore", sealed(snapshot).hex()) == lib.EST_OK
        assert_same(real_board, core, events[100:108])


@every_model
def test_a_tampered_blob_is_refused_if_the_core_refuses_it(real_board, name):
    blob, rng = example_models()[name].blob, np.random.default_rng(3)
    for _ in range(min(40, 40_000 // len(blob))):
        tampered = bytearray(blob)
        at = rng.integers(12, rng.choice([min(len(blob), 120), len(blob)]))
        tampered[at] = rng.choice([0, 1, 255, rng.integers(256), (blob[at] + 1) % 256])
        tampered = sealed(tampered)
        aligned = ffi.from_buffer(np.frombuffer(tampered, np.uint32).copy())
        verdict = lib.est_model_load(aligned, len(tampered), ffi.new("const est_model **"))
        assert bool(real_board.call("load", tampered.hex())) == bool(verdict), f"byte {at}"


def test_every_combination_of_restored_flags_gives_the_cores_results(real_board):
    core, events = opened(real_board, "raw"), eventful_events()
    core.push(events[:10])
    snapshot = bytearray(core.snapshot())
    for snapshot[FLAGS_AT] in range(256):
        core.restore(sealed(snapshot))
        real_board.call("restore", sealed(snapshot).hex())
        assert_same(real_board, core, events[7:12])
        assert real_board.call("snapshot") == core.snapshot().hex()


def test_refusals_are_named_and_change_nothing(board):
    core = opened(board, "raw")
    assert_same(board, core, eventful_events()[:10])
    blob, snapshot = example_models()["raw"].blob, core.snapshot()
    for command, data in (("load", blob), ("restore", snapshot)):
        assert board.call(command, "") == lib.EST_DAMAGED
        assert board.call(command, data[:-4].hex()) == lib.EST_DAMAGED
        assert board.call(command, sealed(data + bytes(4)).hex()) == lib.EST_DAMAGED
        assert board.call(command, (data[:4] + b"\4" + data[5:]).hex()) == lib.EST_NEWER_VERSION
    other = Core(example_models()["blend"].blob).snapshot()
    assert board.call("restore", other.hex()) == lib.EST_OTHER_MODEL
    assert board.call("snapshot") == snapshot.hex()


@pytest.mark.parametrize("count", [1, 7, 256])
def test_exact_dot_rounds_nothing(board, count):
    rng = np.random.default_rng(count)
    matrix = np.vstack([rng.integers(-32768, 32768, (3, count)), np.full(count, 32767)])
    for vector in (rng.integers(-32768, 32768, count), np.full(count, 2**31 - 1)):
        assert board.call("dot", matrix.tolist(), vector.tolist()) == (matrix @ vector).tolist()
