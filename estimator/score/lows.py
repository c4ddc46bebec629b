"""Scores low-glucose warnings by the episodes they catch and the alarms they waste.

An episode starts at a reading under 70 mg/dL, after 30 minutes with readings and none of them low.
It is caught by a warning in those 30 minutes. A warning at a reading that is not low sounds an
alarm, at most one in 30 minutes, which is false if the next 30 minutes hold readings and no low.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from estimator._native import lib
from estimator.headers import DAY_S, LONGEST_BRIDGE_S
from estimator.score.splits import spaced

LOW_MGDL = float(lib.EST_LOW_MGDL)
WARNING_MIN = 30

_WINDOW_S = WARNING_MIN * 60 + 150  # readings jitter
_SILENCE_S = WARNING_MIN * 60 - 150
_LINEAR_THRESHOLDS_MGDL = np.arange(-140.0, 141.0)


@dataclass(frozen=True)
class Watch:
    """One person's readings, and whether each came with a warning."""

    times_s: NDArray[np.int64]
    cgm_mgdl: NDArray[np.float64]
    linear_mgdl: NDArray[np.float64]  # extrapolated 30 minutes
    warned: NDArray[np.bool_]


@dataclass(frozen=True)
class LowScore:
    episodes: int
    caught: int
    caught_percent: float
    lead_min: float  # mean, of the episodes caught
    false_alarms: int
    false_alarms_per_day: float


def episode_starts_s(
    times_s: NDArray[np.int64], cgm_mgdl: NDArray[np.float64]
) -> NDArray[np.int64]:
    lows_s = times_s[cgm_mgdl < LOW_MGDL]
    starts_s = np.concatenate([lows_s[:1], lows_s[1:][np.diff(lows_s) > _WINDOW_S]])
    return np.asarray(starts_s[_count_between(times_s, starts_s - _WINDOW_S, starts_s - 1) > 0])


def score_warnings(watches: Sequence[Watch]) -> LowScore:
    episodes = false_alarms = watched_s = 0
    leads_s: list[int] = []
    for watch in watches:
        times_s = watch.times_s
        low = watch.cgm_mgdl < LOW_MGDL
        warnings_s = times_s[watch.warned & ~low]
        starts_s = episode_starts_s(times_s, watch.cgm_mgdl)
        episodes += len(starts_s)
        caught_s = starts_s[_count_between(warnings_s, starts_s - _WINDOW_S, starts_s - 1) > 0]
        leads_s += (
            caught_s - warnings_s[np.searchsorted(warnings_s, caught_s - _WINDOW_S)]
        ).tolist()
        alarms_s = warnings_s[spaced(warnings_s, _SILENCE_S)]
        followed = count_ahead(times_s, alarms_s) > 0
        borne_out = count_ahead(times_s[low], alarms_s) > 0
        false_alarms += int((followed & ~borne_out).sum())
        spacings_s = np.diff(times_s)
        watched_s += int(spacings_s[spacings_s <= LONGEST_BRIDGE_S].sum())  # a gap was not watched
    return LowScore(
        episodes,
        len(leads_s),
        100 * len(leads_s) / episodes if episodes else np.nan,
        float(np.mean(leads_s)) / 60 if leads_s else np.nan,
        false_alarms,
        false_alarms * DAY_S / watched_s if watched_s else np.nan,
    )


def score_linear(watches: Sequence[Watch], threshold_mgdl: float = LOW_MGDL) -> LowScore:
    """Warn when linear extrapolation falls under the threshold."""
    return score_warnings(
        [replace(watch, warned=watch.linear_mgdl < threshold_mgdl) for watch in watches]
    )


def score_linear_matched(watches: Sequence[Watch], false_alarms: int) -> LowScore:
    """Linear extrapolation at its best threshold, in hindsight, with no more false alarms."""
    # A threshold that adds no warning to the one before it need not be scored.
    linear_mgdl = np.sort(np.concatenate([watch.linear_mgdl for watch in watches]))
    _, firsts = np.unique(np.searchsorted(linear_mgdl, _LINEAR_THRESHOLDS_MGDL), return_index=True)
    thresholds_mgdl = (-np.inf, *_LINEAR_THRESHOLDS_MGDL[firsts])
    scores = [score_linear(watches, threshold) for threshold in thresholds_mgdl]
    allowed = [score for score in scores if score.false_alarms <= false_alarms]
    return max(allowed, key=lambda score: (score.caught, -score.false_alarms))


def count_ahead(events_s: NDArray[np.int64], times_s: NDArray[np.int64]) -> NDArray[np.int64]:
    """For each time, how many of the events fall in the window that a warning then covers."""
    return _count_between(events_s, times_s + 1, times_s + _WINDOW_S)


def _count_between(
    times_s: NDArray[np.int64], from_s: NDArray[np.int64], to_s: NDArray[np.int64]
) -> NDArray[np.int64]:
    return np.asarray(np.searchsorted(times_s, to_s, "right") - np.searchsorted(times_s, from_s))
