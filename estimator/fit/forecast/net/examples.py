"""The examples that a forecasting network learns from."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from estimator.arrays import Doubles, Singles
from estimator.fit.forecast.net.inputs import AFTER_GAP_MIN, HISTORY, WARMUP_MIN, Input, scaled
from estimator.fit.forecast.rows import FEWEST_ROWS, ForecastRows, forecast_rows
from estimator.headers import DAY_S, SENSOR_HIGH_MGDL, SENSOR_LOW_MGDL
from estimator.recording import READING_KINDS, EventKind, Recording
from estimator.score.lows import LOW_MGDL, WARNING_MIN, count_ahead

CHANGE_SCALES_MGDL = np.array([20, 30, 35, 38], dtype=np.float32)  # usual size, by horizon

_MOST_ROWS = 150_000  # of the readings as they are; a fault gets its share of this
_FULL_READINGS = 14_000  # a longer recording counts for no more
_LOW_WEIGHT = 1.5  # lows are rare, so their loss would otherwise shape no hidden unit
_STEEP_HEADING_MGDL = 60
_LEAST_CHANGE_SCALES = 0.25  # a flatter recording's errors weigh no more
_GAP_EVERY_S = 6 * 3600 - 1500  # out of step with the day
_NOISES_MGDL = (1.5, 4.0)
_FIRST_DAYS = 2


@dataclass(frozen=True)
class Examples:
    """A forecaster's `targets` are the four scaled changes, then the chance of a low."""

    inputs: tuple[Input, ...]
    values: Singles  # as a network sees them
    targets: Singles
    weights: Singles  # of each target's error; 0 where it is unknown
    shares: Doubles  # how often each is drawn; they sum to 1
    reading_count: int  # of the real readings behind them

    def columns(self, inputs: Sequence[Input]) -> list[int]:
        return [self.inputs.index(each) for each in inputs]


def mixed(parts: Sequence[tuple[Examples, float]]) -> Examples:
    """Each part with its share of the draws. The readings are counted in the first."""
    shares = np.concatenate([share * part.shares for part, share in parts])
    return replace(
        parts[0][0],
        values=np.concatenate([part.values for part, _ in parts]),
        targets=np.concatenate([part.targets for part, _ in parts]),
        weights=np.concatenate([part.weights for part, _ in parts]),
        shares=shares / shares.sum(),
    )


def examples_of(
    recordings: Sequence[Recording],
    inputs: Sequence[Input],
    rng: np.random.Generator,
    most_rows: int = _MOST_ROWS,
) -> Examples:
    """The readings as they are, and under the simulated faults of real uploads."""
    features = [each.feature for each in inputs]
    planned = any(feature.is_planned for feature in features)
    people = [each for each in recordings if len(each.readings)]

    def rows_of(altered: Sequence[Recording], fewest: int) -> ForecastRows:
        return forecast_rows(
            altered, features, warmup_min=WARMUP_MIN, planned=planned, fewest=fewest
        )

    real = rows_of(people, FEWEST_ROWS)
    weights = np.array(
        [_error_weights(_changes(real.select(real.people == at))) for at in range(len(people))],
        dtype=np.float32,
    )

    def part(rows: ForecastRows, share: float) -> tuple[Examples, float]:
        rows = rows.select(thinned(rows.people, share * most_rows, rng))
        targets = np.c_[_changes(rows), np.zeros(len(rows))].astype(np.float32)
        for person, recording in enumerate(people):
            own = rows.people == person
            targets[own, -1] = _low_ahead(recording, rows.times_s[own])
        examples = Examples(
            tuple(inputs),
            scaled(inputs, rows.features),
            np.nan_to_num(targets),
            weights[rows.people] * np.isfinite(targets),
            shares_by_person(people, rows.people),
            len(real),
        )
        return examples, share

    parts = [part(real, 1.0)]
    for fault, share in _FAULTS.items():
        rows = rows_of([fault(each, rng) for each in people], 0)
        if fault is _with_gaps and HISTORY in inputs:
            rows = rows.select(rows.features[:, inputs.index(HISTORY)] < AFTER_GAP_MIN)
        parts.append(part(rows, share))
    return mixed(parts)


def thinned(
    row_people: NDArray[np.int64], most_rows: float, rng: np.random.Generator
) -> NDArray[np.bool_]:
    """Which rows to keep: about `most_rows`, and of a long recording a smaller share."""
    counts = np.bincount(row_people)
    allowed = most_rows * counts**0.5 / np.sum(counts**0.5)
    return np.asarray(rng.random(len(row_people)) * counts[row_people] < allowed[row_people])


def shares_by_person(people: Sequence[Recording], row_people: NDArray[np.int64]) -> Doubles:
    """A long recording counts for more than a short one, but not in proportion."""
    lengths = np.minimum([len(each.readings) for each in people], _FULL_READINGS)
    shares = lengths[row_people] ** 0.5 / np.bincount(row_people)[row_people]
    return np.asarray(shares / shares.sum())


def _changes(rows: ForecastRows) -> Doubles:
    return np.asarray((rows.targets_mgdl - rows.now_mgdl[:, None]) / CHANGE_SCALES_MGDL)


def _error_weights(changes: Doubles) -> Doubles:
    """A person's errors count against those of repeating their last reading, as scores do."""
    squares = np.nansum(changes**2, axis=0) / np.isfinite(changes).sum(axis=0).clip(1)
    return np.append(1 / squares.clip(_LEAST_CHANGE_SCALES**2), _LOW_WEIGHT)


def _low_ahead(recording: Recording, times_s: NDArray[np.int64]) -> Doubles:
    """Whether the next 30 minutes hold a low, or would have if nobody had eaten; NaN if unseen.

    A fall is taken to have been treated if it was heading under 70 when carbs were entered, or,
    since most treatments are never entered, if it had held a course under 60 for half an hour.
    """

    def heading_mgdl(since_min: int) -> Doubles:
        earlier_mgdl = np.interp(times_s - 60 * since_min, readings.times_s, readings.values)
        return np.asarray(now_mgdl + (now_mgdl - earlier_mgdl) * WARNING_MIN / since_min)

    readings, carbs = recording.readings, recording.only(EventKind.CARBS)
    now_mgdl = np.interp(times_s, readings.times_s, readings.values)
    ate = count_ahead(carbs.times_s[carbs.values > 0], times_s) > 0
    treated = ate & (heading_mgdl(15) < LOW_MGDL)
    treated |= np.maximum(heading_mgdl(15), heading_mgdl(30)) < _STEEP_HEADING_MGDL
    low = count_ahead(readings.times_s[readings.values < LOW_MGDL], times_s) > 0
    return np.where(count_ahead(readings.times_s, times_s) > 0, low | treated, np.nan)


def _with_gaps(recording: Recording, rng: np.random.Generator) -> Recording:
    """Forty minutes of readings lost every six hours or so."""
    into_s = (recording.times_s + rng.integers(_GAP_EVERY_S)) % _GAP_EVERY_S
    return recording.select(~np.isin(recording.kinds, READING_KINDS) | (into_s >= 2400))


def _with_echoes(recording: Recording, rng: np.random.Generator) -> Recording:
    """Each reading again 1 to 4 minutes later, as when two uploaders send one sensor."""
    readings = recording.readings
    days = (readings.times_s - recording.times_s[0]) // DAY_S
    lags_s = 60 * rng.integers(1, 5, days.max(initial=0) + 1)[days]
    return Recording.from_arrays(
        np.concatenate([recording.times_s, readings.times_s + lags_s]),
        np.concatenate([recording.kinds, readings.kinds]),
        np.concatenate([recording.values, readings.values]),
        np.concatenate([recording.offsets_s, readings.offsets_s]),
    )


def _with_noise(recording: Recording, rng: np.random.Generator) -> Recording:
    """As from a sensor that does not smooth its readings."""
    noisy_mgdl = recording.values + rng.normal(0, rng.uniform(*_NOISES_MGDL), len(recording))
    noisy_mgdl = noisy_mgdl.clip(SENSOR_LOW_MGDL, SENSOR_HIGH_MGDL)
    is_reading = recording.kinds == EventKind.CGM
    return replace(recording, values=np.where(is_reading, noisy_mgdl, recording.values))


def _started_anew(recording: Recording, rng: np.random.Generator) -> Recording:
    """Two days from anywhere, through which the stream knows little of its wearer."""
    start_s = int(rng.choice(recording.readings.times_s))
    return recording.since(start_s).before(start_s + _FIRST_DAYS * DAY_S)


# How much of the training each takes, beside 1 for the readings as they are.
_FAULTS: dict[Callable[[Recording, np.random.Generator], Recording], float] = {
    _with_gaps: 0.04,
    _with_echoes: 0.15,
    _with_noise: 0.05,
    _started_anew: 0.05,
}
