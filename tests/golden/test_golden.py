"""Files of each format version. They are never rewritten, and must always open, whole."""

import json
from pathlib import Path

import pytest

from estimator import Model, Stream, read
from estimator.model.blob import read_stage_names
from estimator.model.stages import STAGE_TYPES

HERE = Path(__file__).parent
OUTPUTS = {
    f"{version}/{name}": outputs
    for version in ("v1", "v2", "v3")
    for name, outputs in json.loads((HERE / f"{version}-outputs.json").read_text()).items()
}
SNAPSHOT_AFTER_EVENTS = 70

# Corrected since version 1: a band reaches down to a reading under 70 mg/dL.
OUTPUTS["v1/calibrated-late"][0][1] = 43.125


@pytest.mark.parametrize("form", ["json", "blob"])
@pytest.mark.parametrize("name", OUTPUTS)
def test_a_stored_model_goes_on_from_its_stored_snapshot(name, form):
    recording = read(HERE / "v1" / "recording.csv")
    stream = Stream(Model.load(HERE / f"{name}.{form}"))
    stream.restore((HERE / f"{name}.snapshot").read_bytes())
    trace = stream.run(recording.select(slice(SNAPSHOT_AFTER_EVENTS, None)))
    outputs = [*trace[5], *trace[-1]]
    assert [[o.value_mgdl, o.low_mgdl, o.high_mgdl, o.status] for o in outputs] == OUTPUTS[name]


def test_every_kernel_and_stage_has_a_stored_model():
    blobs = [(HERE / f"{name}.blob").read_bytes() for name in OUTPUTS]
    assert {part for blob in blobs for part in read_stage_names(blob)} == set(STAGE_TYPES)
