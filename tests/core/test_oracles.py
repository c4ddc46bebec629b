"""The core against the papers' equations and the features' definitions, in float64."""

import numpy as np
import pytest

from estimator import EventKind, Model, Recording, Stream, read
from estimator.model.features import Feature
from estimator.stream import feature_table

MMOL = 18.016


def koutny(cgm_at, p=1.046, cg=-0.009, c=-0.226, dt_min=18 + 52 / 60, k=0.0, h_min=0.0):
    """Equations 5 and 6 in mmol/L, by the schoolbook root. phi(t) stays inside the history."""
    present = cgm_at(0) / MMOL
    shift_min = k * (present - cgm_at(-h_min) / MMOL) / h_min if h_min else 0
    future = cgm_at(np.clip(dt_min + shift_min, -10, 25)) / MMOL
    linear = p - cg * present
    return MMOL * (-linear + np.sqrt(linear**2 - 4 * cg * (c - future))) / (2 * cg)


def de_falco(i):
    return 1.16 * i(5) - 0.00369 * i(-30) - 0.141 * i(-5) + 10.6 * (i(0) + i(-5)) / i(15) - 20.6


def slot_clock_min(times_s):
    """Each reading's place in the history, where 4 or 6 minutes count as 5."""
    return 5 * np.concatenate([[0], np.cumsum((np.diff(times_s) + 150) // 300)])


SIX = {"p": 1.03, "cg": -0.02, "c": -0.1, "dt_min": 12.5, "k": 40, "h_min": 7.5}
CASES = {
    "koutny": (Model.load("koutny-published"), koutny),
    "de-falco": (Model.load("de-falco-published"), de_falco),
    "koutny-six": (Model.from_koutny(**SIX), lambda cgm_at: koutny(cgm_at, **SIX)),
}


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("person", ["t1d-uom/2308", "hupa-ucm/HUPA0001P", "shanghai/1001"])
def test_whole_real_recordings(data_folder, case, person):
    model, oracle = CASES[case]
    recording = read(data_folder / "data" / f"{person}.csv")
    trace = Stream(model).run(recording)
    readings_mgdl = recording.readings_near(trace.times_s, 0)
    clock_min = slot_clock_min(trace.times_s)
    expected = oracle(
        lambda offset_min: np.interp(
            clock_min - model.delay_min + offset_min, clock_min, readings_mgdl
        )
    )
    # An early answer has only part of the readings that the paper's equation needs.
    answered = feature_table(recording, model.layout.features, delay_min=model.delay_min).warm
    assert answered.mean() > 0.98
    assert np.array_equal(trace.for_times_s[:, 0], trace.times_s - 60 * model.delay_min)
    assert np.abs(trace.values_mgdl[answered, 0] - expected[answered]).max() < 0.02


@pytest.mark.parametrize(
    ("preset", "readings", "expected"),
    [
        ("koutny-published", [100] * 5, 99.47),
        ("koutny-published", [100, 115, 115, 130, 130], 130.04),
        ("koutny-published", [200, 180, 180, 160, 160], 153.44),
        ("de-falco-published", [100] * 10, 102.13),
        ("raw", [135.1], 135.1),
    ],
)
def test_worked_values(preset, readings, expected):
    recording = Recording.from_arrays(300 * np.arange(len(readings)), EventKind.CGM, readings)
    assert Stream(Model.load(preset)).run(recording)[-1][0].value_mgdl == pytest.approx(
        expected, abs=0.005
    )


def test_a_negative_discriminant_is_undefined():
    recording = Recording.from_arrays([0, 300], EventKind.CGM, [40, 390])
    assert Stream(Model.from_koutny(0.5, -0.1, 0, 5)).run(recording)[1][0].status == "undefined"


def test_features_follow_their_definitions():
    rng = np.random.default_rng(0)
    count = 900
    slots = np.arange(count)
    glucose = rng.uniform(60, 300, count).round(1)
    carbs = rng.integers(10, 90, count) * (rng.random(count) < 0.03)
    bolus = rng.uniform(0, 8, count).round(2) * (rng.random(count) < 0.05)
    basal = np.repeat(rng.uniform(0, 2, count // 100).round(2), 100)
    heard = (slots < 410) | (slots > 480)  # a gap in which doses go on
    events = [(300 * slot, EventKind.CGM, glucose[slot]) for slot in slots[heard]]
    events += [(300 * slot, EventKind.BASAL_RATE, basal[slot]) for slot in slots[::100]]
    events += [(300 * 200 + 60, EventKind.REFERENCE, 100)]
    for kind, amounts in ((EventKind.CARBS, carbs), (EventKind.BOLUS, bolus)):
        events += [(300 * slot + 70, kind, amounts[slot]) for slot in np.flatnonzero(amounts)]

    def back(series, lag):
        return np.concatenate([np.zeros(lag), series[: count - lag]])

    def lagged(rate, time_constant_min):
        keep = np.exp(-5 / time_constant_min)
        return np.convolve(rate, (1 - keep) * keep**slots)[:count]

    def decay(amounts, time_constant_min):
        return np.exp(-5 / time_constant_min) * back(lagged(12 * amounts, time_constant_min), 1)

    lags = 5.0 * slots
    a, b = np.exp(-5 / 40), np.exp(-5 / 25)
    bateman = 12 * (1 - a) * (1 - b) * (np.exp(-lags / 40) - np.exp(-lags / 25)) / (a - b)
    equal_rates = 12 * (1 - a) ** 2 * slots * a ** (slots - 1.0)
    expected = {
        "cgm(-10)": back(glucose, 2),
        "cgm_change(-15, -5)": back(glucose, 1) - back(glucose, 3),
        "cgm_mean(-20, -10)": sum(back(glucose, lag) for lag in (2, 3, 4)) / 3,
        "carbs(-30, -5)": sum(back(carbs, lag) for lag in range(1, 7)),
        "insulin(-10, -5)": sum(back(bolus, lag) + back(basal, lag + 1) / 12 for lag in (1, 2)),
        "planned_carbs(5, 30)": sum(np.roll(carbs, -lead) for lead in range(1, 7)),
        "carbs_decay(40)": decay(carbs, 40),
        "carbs_curve(40, 25)": np.convolve(carbs, bateman)[:count],
        "bolus_curve(40, 40)": np.convolve(bolus, equal_rates)[:count],
        "insulin_decay(90)": decay(bolus, 90) + lagged(back(basal, 1), 90),
        "basal_curve(60, 30)": lagged(back(lagged(back(basal, 1), 60), 1), 30),
        "hour": slots / 12 % 24,
        "day_sin": np.sin(2 * np.pi * slots / 288),
        "day_cos": np.cos(2 * np.pi * slots / 288),
        "minutes_since_reference": np.where(slots > 200, lags - 1001, lags),
    }
    features = [Feature.parse(name) for name in expected]
    table = feature_table(Recording.from_events(events), features, planned=True)
    rows = table.warm & (table.times_s < 300 * (count - 6))
    assert rows.sum() > 800
    for column, (name, values) in enumerate(expected.items()):
        wanted = values[table.times_s[rows] // 300]
        assert table.values[rows, column] == pytest.approx(wanted, abs=0.004, rel=3e-4), name
