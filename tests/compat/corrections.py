"""Where today's outputs may differ from the release's, because the release was wrong.

Each correction is a heading of docs/upgrading.md. It takes a `Case`, and returns the arrays of a
trace that it may change, each with a mask of where. Any other difference is a break. The
recordings here are sorted; `LIVE_CORRECTIONS` are those that take a live stream.
"""

from dataclasses import dataclass

import numpy as np

from estimator import Model, Recording
from estimator.model.blob import read_stage_names

CORRECTIONS = {}


@dataclass(frozen=True)
class Case:
    model: Model
    recording: Recording
    released: dict
    today: dict

    def reads_under(self, mgdl):
        """For each row, whether a reading around the moment described is so low.

        The core finds that moment by counting slots, so jitter moves it by a reading or so.
        """
        readings = self.recording.readings
        described_s = self.released["times_s"] - 60 * self.model.delay_min
        nearest = np.searchsorted(readings.times_s, described_s)[:, None] + [-1, 0, 1]
        return (readings.values.take(nearest, mode="clip") < mgdl).any(axis=1, keepdims=True)

    def falls(self, name):
        return self.today[name] < self.released[name]

    def is_marked(self, *statuses):
        """A mark replaces only a status that had a value, and is the exception."""
        marked = np.isin(self.today["statuses"], statuses)
        return marked & np.isfinite(self.released["values_mgdl"]) & (marked.mean() < 0.2)

    @property
    def calibrates(self):
        return bool({"calibration", "del_favero"} & set(read_stage_names(self.model.blob)))


def correction(heading):
    return lambda rule: CORRECTIONS.setdefault(heading, rule)


@correction("A low reading carries the low warning")
def low_warning(case):
    is_low = case.reads_under(70)
    is_first = np.arange(len(case.model.output_names)) == 0
    return {
        "low_warnings": is_low & is_first & case.today["low_warnings"],
        "lows_mgdl": is_low & case.falls("lows_mgdl") & (not case.model.is_forecast),
    }


@correction("Calibration does not hide a low")
def calibration_in_lows(case):
    # 80: the estimate after a low that the meter confirmed stays under 70.
    return {"values_mgdl": case.calibrates & case.reads_under(80) & case.falls("values_mgdl")}


@correction("A calibration in doubt says so")
def calibration_doubts(case):
    marked = case.is_marked("calibration_doubt", "reference_set_aside")
    return {"statuses": case.calibrates & marked}


@correction("Compression dips and stuck sensors are flagged")
def guards(case):
    return {"statuses": case.is_marked("dip", "flat")}


@correction("A gap costs three readings at most")
def early_answers(case):
    was_silent = case.released["statuses"] == "after_gap"
    # A refused reading can have been the first of the three.
    is_early = was_silent & np.roll(was_silent, 1, axis=0) & np.roll(was_silent, 2, axis=0)
    is_early &= case.today["statuses"] != "ok"
    names = "values_mgdl", "lows_mgdl", "highs_mgdl", "statuses", "low_warnings"
    return dict.fromkeys(names, is_early)


# A few events for each, as (time_s, kind, value), that the release and today answer differently.
_CALM = [(300 * step, "CGM", 100 + 2 * step) for step in range(8)]
LIVE_CORRECTIONS = {
    "Late events count": [*_CALM, (1500, "CARBS", 30), (2400, "CGM", 116)],
    "Backfilled readings fill the history": [*_CALM, (2700, "CGM", 118), (2400, "CGM", 90)],
    "A wrong date does not silence the stream": [
        *(*_CALM, (30_000, "CGM", 116)),
        *((300 * step, "CGM", 100 + 2 * step) for step in range(9, 14)),
    ],
    "Of two basal rates in one second, the last holds": [
        *((0, "BASAL_RATE", rate) for rate in (0, 3, 0)),
        *_CALM,
    ],
    "Of three references in a row, the last counts": [
        *(*_CALM, (2110, "REFERENCE", 120), (2120, "REFERENCE", 125)),
        *((2130, "REFERENCE", 135), (2400, "CGM", 116)),
    ],
    "A fall below the sensor's range is a low": [(0, "CGM", 50), (300, "CGM", 35)],
}


def unexplained(case):
    """How many entries of each array differ, with no correction to account for it."""
    excuses = [correction(case) for correction in CORRECTIONS.values()]
    counts = {}
    for name, released in case.released.items():
        today = case.today[name]
        if today.shape != released.shape:
            return {name: f"{released.shape} became {today.shape}"}
        differs = (released != today) & ((released == released) | (today == today))  # NaN is NaN
        for excuse in excuses:
            differs &= ~np.asarray(excuse.get(name, False))
        counts[name] = int(differs.sum())
    return {name: count for name, count in counts.items() if count}
