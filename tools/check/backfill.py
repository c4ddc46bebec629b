"""How often a backfill leaves later values over 2 mg/dL from the sorted stream's.

    ESTIMATOR_DATA=... python -m tools.check.backfill

Each trial withholds a stretch of a real recording's readings, sends it after the next one or three,
and compares the two hours that follow. The streams have run for one to five days before.
"""

import itertools
import warnings

import numpy as np
from numpy.typing import NDArray

from estimator import Model, Recording, read
from estimator._native import lib
from estimator.arrays import Doubles
from estimator.cli.console import format_table
from estimator.core import Core, Events, Outputs
from estimator.events import core_events
from estimator.fit import fit
from estimator.headers import DAY_S
from tools.forecast_people import data_folder, people_of

TRIALS = 500
TOLERANCE_MGDL = 2
HOUR_S = 3600
GAPS_S = {"to 2 h": (300, 2 * HOUR_S), "2-5 h": (2 * HOUR_S, 5 * HOUR_S)}
ORDERS = ("oldest first", "newest first", "shuffled")

Timed = tuple[NDArray[np.int64], Events]


def values_mgdl(outputs: Outputs) -> Doubles:
    return np.where(outputs["flags"] & lib.EST_HAS_VALUE, outputs["value_mgdl"], np.nan)


def misses(
    model: Model, stream: Timed, gaps_s: tuple[int, int], order: str, rng: np.random.Generator
) -> bool | None:
    """None if the recording has a gap of its own where the backfill would be sent."""
    times_s, events = stream
    start_s = rng.integers(times_s[0] + DAY_S, times_s[-1])
    end_s = start_s + rng.integers(*gaps_s)
    kept = (times_s > start_s - rng.integers(DAY_S, 5 * DAY_S)) & (times_s < end_s + 3 * HOUR_S)
    kept |= (events["kind"] == lib.EST_TIME_OF_DAY) & (times_s < start_s)
    times_s, events = times_s[kept], events[kept]
    readings = np.flatnonzero(events["kind"] == lib.EST_CGM)
    missed = readings[(times_s[readings] >= start_s) & (times_s[readings] < end_s)]
    after, current = readings[times_s[readings] >= end_s], rng.choice([1, 3])
    if not len(missed) or len(after) <= current or times_s[after[current]] > end_s + HOUR_S:
        return None

    sent = after[current - 1] + 1
    events = events[: np.searchsorted(times_s, times_s[sent] + 2 * HOUR_S)]
    backfill = {"newest first": missed[::-1], "shuffled": rng.permutation(missed)}.get(
        order, missed
    )
    live = np.r_[np.setdiff1d(np.arange(sent), missed), backfill, sent : len(events)]
    results, wanted = Core(model.blob).push(events)
    count = int((results[after[after < len(events)][current:]] == lib.EST_OK).sum())
    if not count:
        return None
    _, got = Core(model.blob).push(events[live])
    off_mgdl = np.abs(values_mgdl(got[-count:]) - values_mgdl(wanted[-count:]))
    return bool((off_mgdl > TOLERANCE_MGDL).any())


def percent_missed(model: Model, people: list[Recording]) -> list[str]:
    streams = [core_events(each, model.reads_plans) for each in people]
    streams = [each for each in streams if np.ptp(each[0]) > 2 * DAY_S]
    cells = []
    for gaps_s, order in itertools.product(GAPS_S.values(), ORDERS):
        rng = np.random.default_rng(0)
        trials = (misses(model, each, gaps_s, order, rng) for each in itertools.cycle(streams))
        found = list(itertools.islice((each for each in trials if each is not None), TRIALS))
        cells.append(f"{100 * np.mean(found):.1f}")
    return cells


def sensor_of(recording: Recording) -> str:
    spacings_s = np.diff(recording.readings.times_s)
    if np.mean(spacings_s < lib.EST_FAST_SENSOR_S) > 0.01:
        return "uneven"
    return "5-minute" if np.median(spacings_s) < 600 else "15-minute"


def people_in(*sets: str) -> list[Recording]:
    return [read(data_folder() / f"{person}.csv") for name in sets for person in people_of(name)]


def main() -> None:
    warnings.simplefilter("ignore")
    pumps = people_in("azt1d", "brist1d", "t1d-uom", "t1d-uom-more")
    rows = [
        [
            name,
            sensor,
            *percent_missed(Model.load(name), [p for p in pumps if sensor_of(p) == sensor]),
        ]
        for name in ("forecast-general-2", "de-falco-published")
        for sensor in ("5-minute", "15-minute", "uneven")
    ]
    shanghai = people_in("shanghai")
    calibrated = fit("best-estimate", shanghai[::2])
    rows.append(["best-estimate", "D1NAMO", *percent_missed(calibrated, people_in("d1namo"))])
    rows.append(["best-estimate", "Shanghai", *percent_missed(calibrated, shanghai)])
    heads = [f"{gap}, {order}" for gap, order in itertools.product(GAPS_S, ORDERS)]
    print(format_table([["model", "readings", *heads], *rows]))


if __name__ == "__main__":
    main()
