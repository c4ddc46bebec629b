import json
import shutil
from dataclasses import astuple

import numpy as np
import pytest

from estimator import Model
from estimator.core import EVENT
from estimator.events import core_events
from estimator.export.emulation import emulate
from estimator.export.image import build_image
from estimator.export.size import measure
from estimator.targets import TARGETS
from tests.example_models import eventful_recording, example_models
from tests.export.builds import awkward_events, host_outputs
from tests.tools import needs_arm_gcc, needs_compiler

CPUS = [pytest.param(cpu, marks=needs_compiler(row.family)) for cpu, row in TARGETS.items()]


@needs_arm_gcc
@pytest.mark.parametrize(
    ("preset", "cpu", "flash", "state", "stack", "instructions"),
    [
        ("koutny-published", "cortex-m0", 4096, 96, 256, 2000),
        ("koutny-published", "cortex-m4f", 3328, 96, 256, 800),
        ("de-falco-published", "cortex-m0", 7168, 96, 384, 3000),
    ],
)
def test_budgets(cli, preset, cpu, flash, state, stack, instructions):
    code, out, _ = cli("size", preset, "--cpu", cpu, "--json")
    size = json.loads(out)
    assert code == 0
    assert 0 < size["flash_bytes"] <= flash
    assert 0 < size["state_bytes"] <= state
    assert 0 < size["stack_bytes"] <= stack
    assert 0 < size["instructions_mean"] <= size["instructions_max"] <= instructions


@pytest.mark.parametrize("cpu", CPUS)
def test_the_stack_bound_covers_what_is_used(cpu):
    image = build_image(example_models()["every-operator"], cpu)
    run = emulate(image, awkward_events(), 1)
    assert run.outputs.tobytes() == host_outputs(example_models()["every-operator"]).tobytes()
    assert 0.7 * image.stack_bytes < run.stack_bytes <= image.stack_bytes


@needs_arm_gcc
def test_only_what_a_model_uses_is_linked():
    names = " ".join(build_image(Model.load("de-falco-published"), "cortex-m0").symbols)
    assert "est_program_run" in names
    assert not any(unused in names for unused in ("koutny", "est_exp", "est_doses", "check", "crc"))


@pytest.mark.parametrize("cpu", [CPUS[0], CPUS[-1]])
def test_the_count_is_that_of_stepping_through_each_instruction(cpu, monkeypatch):
    import unicorn

    stepped = []
    plain_engine = unicorn.Uc

    def stepping_engine(*arguments):
        engine = plain_engine(*arguments)
        engine.hook_add(unicorn.UC_HOOK_CODE, lambda *_: stepped.append(1))
        return engine

    monkeypatch.setattr(unicorn, "Uc", stepping_engine)
    image = build_image(Model.load("koutny-published"), cpu)
    emulate(image, np.empty(0, dtype=EVENT), 1)
    in_reset = len(stepped)
    run = emulate(image, core_events(eventful_recording(40))[1], 1)
    assert run.instructions.sum() == len(stepped) - 2 * in_reset


@needs_arm_gcc
def test_work_per_sample_does_not_grow_with_the_stream():
    events = np.zeros(3000, dtype=EVENT)
    events["value"] = 100 + 2 * (np.arange(len(events)) % 50)
    events["time_s"] = 300 * np.arange(len(events))
    counts = emulate(
        build_image(Model.load("koutny-published"), "cortex-m0"), events, 1
    ).instructions
    assert counts[-50:].tolist() == counts[300:350].tolist()


@needs_arm_gcc
def test_no_pattern_of_gaps_takes_koutny_past_its_budget():
    spacings_s = [60, 200, 300, 600, 900, 1500, 1950, 2000, 100_000, 10**7]
    rng = np.random.default_rng(0)
    events = np.zeros(3000, dtype=EVENT)
    events["time_s"] = np.cumsum(rng.choice(spacings_s, len(events))) % 2**32
    events["value"] = rng.uniform(40, 400, len(events))
    image = build_image(Model.load("koutny-published"), "cortex-m0")
    assert emulate(image, events, 1).instructions.max() <= 2000


@needs_arm_gcc
def test_a_blob_can_be_measured_too():
    model = Model.load("koutny-published")
    recording = eventful_recording(60)
    from_blob = measure(Model.from_bytes(model.blob), "cortex-m4f", recording)
    assert astuple(from_blob) >= astuple(measure(model, "cortex-m4f", recording))


def test_a_missing_compiler_gets_the_install_line(cli, monkeypatch):
    monkeypatch.setattr(shutil, "which", lambda _: None)
    code, _, err = cli("size", "raw", "--cpu", "cortex-m0")
    assert code == 2 and "apt-get install gcc-arm-none-eabi" in err


@needs_arm_gcc
def test_models_that_share_a_core_pay_for_it_once(cli):
    def size(*models):
        return json.loads(cli("size", *models, "--cpu", "cortex-m0", "--json")[1])

    first, second, both = size("raw"), size("koutny-published"), size("raw", "koutny-published")
    assert second["flash_bytes"] < both["flash_bytes"] < second["flash_bytes"] + 1024
    assert both["state_bytes"] == first["state_bytes"] + second["state_bytes"]
    assert both["instructions_mean"] >= first["instructions_mean"] + second["instructions_mean"]
    assert both["models"]["raw"]["state_bytes"] == first["state_bytes"]


@needs_arm_gcc
def test_a_calibrated_estimate_and_the_general_forecaster_fit_13_kb():
    # Raw CGM with calibration, which is what best-estimate chooses on the Shanghai recordings.
    estimate = example_models()["calibrated"]
    models = {"estimate": estimate, "forecast": Model.load("forecast-general-2")}
    assert len(build_image(models, "cortex-m0").flash) <= 13 * 1024
