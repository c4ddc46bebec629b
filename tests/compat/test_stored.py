"""What users stored with the release opens whole, and goes on with the same outputs."""

import json
import sys
from functools import cache

import numpy as np
import pytest

from estimator import Model, Stream, read
from estimator.fit import FitOptions, fit
from tests.compat import probes, release
from tests.compat.corrections import CORRECTIONS, LIVE_CORRECTIONS, Case, unexplained

pytestmark = release.needs_history
every_model = pytest.mark.parametrize("name", [*probes.PRESETS, *probes.FITS])


def stored(file):
    return release.made_by("models") / file


@cache
def recording(source):
    return read(stored(f"{source}.csv"))


def check(stream, events, source, outputs_file):
    released = dict(np.load(stored(outputs_file)))
    assert np.isfinite(released["values_mgdl"]).any()
    today = probes.stream_arrays(stream, events)
    assert not unexplained(Case(stream.model, recording(source), released, today))


@every_model
def test_a_model_file_keeps_its_blob_and_every_field(name):
    model = Model.load(stored(f"{name}.json"))
    assert model.blob == stored(f"{name}.blob").read_bytes()
    released, today = json.loads(stored(f"{name}.json").read_text()), json.loads(model.to_json())
    assert set(probes.key_paths(released, "")) <= set(probes.key_paths(today, ""))
    for field in ("method", "settings", "seed", "data_hash", "validation"):
        assert today[field] == released[field]


@pytest.mark.parametrize("name", probes.PRESETS)
def test_a_preset_has_not_changed(name):
    assert Model.load(name).blob == stored(f"{name}.blob").read_bytes()


@every_model
@pytest.mark.parametrize("source", ["sample", "eventful"])
def test_a_blob_gives_the_same_outputs(name, source):
    stream = Stream(Model.load(stored(f"{name}.blob")))
    check(stream, recording(source), source, f"{name}.{source}.whole.npz")


@every_model
@pytest.mark.parametrize("source", ["sample", "eventful"])
def test_a_snapshot_goes_on_with_the_same_outputs(name, source):
    stream = Stream(Model.load(stored(f"{name}.json")))
    stream.restore(stored(f"{name}.{source}.snapshot").read_bytes())
    check(stream, probes.halves(recording(source))[1], source, f"{name}.{source}.rest.npz")


def test_a_fit_still_gives_the_settings_that_the_manual_reads():
    model = fit("best-estimate", recording("sample"), FitOptions(effort=0.02, jobs=1))
    assert {"chosen", "trial_mard_percent"} <= model.settings.keys()
    assert {"mard_percent", "raw_mard_percent"} <= model.validation.keys()


def test_a_changed_output_is_noticed():
    model = Model.load("forecast-general")
    released = dict(np.load(stored("forecast-general.sample.whole.npz")))
    today = {name: array.copy() for name, array in released.items()}
    today["values_mgdl"][100, 1] += 1e-4
    today["low_warnings"][np.argmax(released["values_mgdl"][:, 0]), 0] = True
    found = unexplained(Case(model, recording("sample"), released, today))
    assert found == {"values_mgdl": 1, "low_warnings": 1}


LIVE_PROBE = """
import json, sys
from estimator import EventKind, Model, Stream
dosing = Model.from_formula("cgm(0) + carbs(-30, 0) + insulin(-30, 0)")
for events in json.loads(sys.argv[1]):
    has_references = any(kind == "REFERENCE" for _, kind, _ in events)
    stream = Stream(Model.load(sys.argv[2]) if has_references else dosing)
    steps = [stream.push(time_s, EventKind[kind], value) for time_s, kind, value in events]
    print([(step.result, [each.value_mgdl for each in step.outputs]) for step in steps])
"""


def test_each_live_correction_is_a_difference_from_the_release(tmp_path):
    """tests/core holds them to the right answers. The last stream is sorted, so it is the same."""
    streams = [*LIVE_CORRECTIONS.values(), sorted(LIVE_CORRECTIONS["Late events count"])]
    calibrated = release.ROOT / "tests" / "golden" / "v1" / "calibrated.json"
    arguments = "-c", LIVE_PROBE, json.dumps(streams), str(calibrated)
    released = release.python(*arguments, folder=tmp_path).splitlines()
    today = release.run(sys.executable, *arguments, folder=release.ROOT).splitlines()
    is_same = [then == now for then, now in zip(released, today, strict=True)]
    assert is_same == [False] * len(LIVE_CORRECTIONS) + [True]


def test_the_upgrade_page_names_each_correction():
    lines = (release.ROOT / "docs" / "upgrading.md").read_text(encoding="utf-8").splitlines()
    assert {f"### {name}" for name in (*CORRECTIONS, *LIVE_CORRECTIONS)} <= set(lines)
