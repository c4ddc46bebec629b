"""What goes wrong between a sensor or pump and the estimator: a sorted stream in, a live one out.

It works on the core's own events, so that the host, a device and a simulator get the same faults.
"""

import heapq
import itertools
import math
import random
from collections import deque
from dataclasses import Field, dataclass, field, fields
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from estimator._native import lib
from estimator.core import EVENT, Events
from estimator.errors import EstimatorError
from estimator.events import core_events
from estimator.headers import DAY_S
from estimator.readers.given import GivenRecording, as_recording

_DOSES = (lib.EST_CARBS, lib.EST_BOLUS, lib.EST_BASAL_RATE, lib.EST_LONG_ACTING)
_EDITED = (lib.EST_CARBS, lib.EST_BOLUS, lib.EST_LONG_ACTING)
_EDIT_SHARE = (0.3, 0.9)  # of the right amount, so that the wrong one is possible too
_LATEST_REFERENCE_MIN = lib.EST_LATEST_REFERENCE_S // 60
_OUTAGE_S = (600, 2 * 3600)
_RESENT_S = (300, 3 * 3600)
_DATE_ERROR_S = (1800, 20 * 365 * DAY_S)
_CLOCK_STEP_S = (120, 30 * DAY_S)


def fault_field(lowest: float, highest: float, meaning: str, default: float = 0.0) -> float:
    """A field of a dataclass of faults, from which its check and its flag are made."""
    return field(default=default, metadata={"range": (lowest, highest), "meaning": meaning})


def fault_fields(faults: Any) -> list[Field[float]]:
    return [fault for fault in fields(faults) if fault.metadata]


def check_faults(faults: Any) -> None:
    for fault in fault_fields(faults):
        lowest, highest = fault.metadata["range"]
        if not lowest <= (value := getattr(faults, fault.name)) <= highest:
            raise EstimatorError(f"{fault.name} is {value:g}; use {lowest} to {highest}")


@dataclass(frozen=True)
class StreamFaults:
    """Each fault has random numbers of its own, so adding one leaves the others as they were."""

    late_doses: float = fault_field(0, 1, "share of doses and basal changes that come late")
    late_references: float = fault_field(0, 1, "share of fingersticks and sensor starts, likewise")
    edited_doses: float = fault_field(0, 1, "share of doses entered wrongly, and mended later")
    late_min: float = fault_field(1, 1440, "most that any of these is late; default: 60", 60.0)
    backfills_per_day: float = fault_field(0, 100, "gaps of up to 2 h, whose readings come after")
    resends_per_day: float = fault_field(0, 100, "times that up to 3 h of events are sent again")
    wrong_dates_per_day: float = fault_field(0, 100, "events dated 30 min to 20 years off")
    clock_steps_per_day: float = fault_field(0, 100, "unannounced steps of 2 min to 30 days")
    announced_steps_per_day: float = fault_field(0, 100, "such steps, announced")
    seed: int = 0

    def __post_init__(self) -> None:
        check_faults(self)

    def deliver(self, recording: GivenRecording, planned: bool = False) -> "Arrivals":
        """Internal: the recording's core events as they arrive; with no faults, `core_events`."""
        times_s, events = core_events(as_recording(recording), planned)
        line = FaultyLine(self)
        arrivals: list[Arrival] = []
        for time_s, (_, value, kind, lead_min) in zip(
            times_s.tolist(), events.tolist(), strict=True
        ):
            arrivals += line.send(time_s, kind, value, lead_min)
        return Arrivals.of(arrivals + line.drain())


class Arrival(NamedTuple):
    """An event as the estimator gets it."""

    true_s: int  # when it happened
    kind: int  # an est_event_kind
    value: float
    lead_min: int = 0
    fault: str = ""  # late, edit, backfill, resend, wrong_date or clock_step
    time_s: int = 0  # as it is dated; for EST_CLOCK_STEP, the step
    arrived_s: int = 0  # on the true clock
    pending: int = 0  # how many events are still on their way


@dataclass(frozen=True, eq=False)
class Arrivals:
    """The fields of `Arrival` as arrays. `times_s` and `events` are as `core_events` gives them."""

    times_s: NDArray[np.int64]
    events: Events
    true_s: NDArray[np.int64]
    arrived_s: NDArray[np.int64]
    faults: NDArray[np.str_]
    pending: NDArray[np.int64]

    @classmethod
    def of(cls, arrivals: list[Arrival]) -> "Arrivals":
        def column(name: str, dtype: type = np.int64) -> NDArray[Any]:
            return np.array([getattr(arrival, name) for arrival in arrivals], dtype=dtype)

        rows = [(each.time_s % 2**32, each.value, each.kind, each.lead_min) for each in arrivals]
        return cls(
            times_s=column("time_s"),
            events=np.array(rows, dtype=EVENT),
            true_s=column("true_s"),
            arrived_s=column("arrived_s"),
            faults=column("fault", np.str_),
            pending=column("pending"),
        )


class _Incidents:
    """A Poisson process. Its `chance` also draws the size of each incident."""

    def __init__(self, seed: str, per_day: float) -> None:
        self.chance = random.Random(seed)
        self._per_s = per_day / DAY_S
        self._next_s: float | None = None

    def strikes(self, now_s: int) -> bool:
        if not self._per_s or (self._next_s is not None and now_s < self._next_s):
            return False
        is_first, self._next_s = self._next_s is None, now_s + self.chance.expovariate(self._per_s)
        return not is_first

    def either_way_s(self, least_s: int, most_s: int) -> int:
        """Each order of magnitude is as likely as the next."""
        size_s = round(math.exp(self.chance.uniform(math.log(least_s), math.log(most_s))))
        return self.chance.choice((-size_s, size_s))


class FaultyLine:
    """Carries sorted events one at a time, as a closed loop needs."""

    def __init__(self, faults: StreamFaults) -> None:
        self._faults = faults
        self._doses, self._references, self._edits = (
            random.Random(f"{faults.seed} {name}") for name in ("doses", "references", "edits")
        )
        self._outages, self._resends, self._wrong_dates, self._steps, self._announced_steps = (
            _Incidents(f"{faults.seed} {name}", getattr(faults, f"{name}_per_day"))
            for name in ("backfills", "resends", "wrong_dates", "clock_steps", "announced_steps")
        )
        self._held: list[tuple[int, int, Arrival]] = []  # a heap by when each is due
        self._order = itertools.count()
        self._missed: list[Arrival] = []
        self._outage_end_s: int | None = None
        self._sent: deque[Arrival] = deque()
        self._now_s = 0
        self.skew_s = 0  # how far the sender's clock is ahead of the true one

    def send(self, time_s: int, kind: int, value: float, lead_min: int = 0) -> list[Arrival]:
        """Hand over an event as it happens, and get all that arrives by then."""
        arrivals = self.wait(time_s)
        event = Arrival(time_s, kind, value, lead_min)
        is_reading = kind == lib.EST_CGM
        arrivals += self._dated(self._carry_reading(event) if is_reading else self._carry(event))
        if is_reading and self._outage_end_s is None and self._resends.strikes(time_s):
            since_s = time_s - self._resends.chance.uniform(*_RESENT_S)
            again = [each._replace(fault="resend") for each in self._sent if each.true_s >= since_s]
            arrivals += self._dated(again)
        return arrivals

    def wait(self, time_s: int) -> list[Arrival]:
        """Let time pass, and get what arrives meanwhile."""
        arrivals = []
        while self._held and self._held[0][0] <= time_s:
            self._now_s, _, event = heapq.heappop(self._held)
            arrivals += self._dated([event])
        self._now_s = time_s
        if self._steps.strikes(time_s):
            self.skew_s += self._steps.either_way_s(*_CLOCK_STEP_S)
        if self._announced_steps.strikes(time_s):
            step_s = self._announced_steps.either_way_s(*_CLOCK_STEP_S)
            self.skew_s += step_s
            step = Arrival(time_s, lib.EST_CLOCK_STEP, 0.0, fault="clock_step")
            arrivals += [each._replace(time_s=step_s) for each in self._dated([step])]
        return arrivals

    def drain(self) -> list[Arrival]:
        """All that is still on its way when the stream ends."""
        missed, self._missed = self._missed, []
        return self._dated(missed) + (self.wait(max(self._held)[0]) if self._held else [])

    def _carry_reading(self, reading: Arrival) -> list[Arrival]:
        if self._outage_end_s is None:
            if not self._outages.strikes(reading.true_s):
                return [self._misdated(reading)]
            self._outage_end_s = reading.true_s + round(self._outages.chance.uniform(*_OUTAGE_S))
        if reading.true_s < self._outage_end_s:
            self._missed.append(reading._replace(fault="backfill"))
            return []
        missed, self._missed, self._outage_end_s = self._missed, [], None
        orders = [reading, *missed], [reading, *reversed(missed)], [*missed, reading]
        return self._outages.chance.choice(orders)

    def _carry(self, event: Arrival) -> list[Arrival]:
        faults = self._faults
        if event.kind in _EDITED and self._edits.random() < faults.edited_doses:
            amount = event.value * self._edits.uniform(*_EDIT_SHARE)
            wrong = event._replace(value=amount, fault="edit")
            retraction = wrong._replace(kind=wrong.kind | lib.EST_RETRACT)
            self._hold(self._edits, faults.late_min, retraction, event._replace(fault="late"))
            return [wrong]
        if event.kind in _DOSES:
            chance, share, most_min = self._doses, faults.late_doses, faults.late_min
        elif event.kind in (lib.EST_REFERENCE, lib.EST_SENSOR_START):
            most_min = min(faults.late_min, _LATEST_REFERENCE_MIN)
            chance, share = self._references, faults.late_references
        else:
            return [event]
        if chance.random() >= share:
            return [self._misdated(event)]
        self._hold(chance, most_min, event._replace(fault="late"))
        return []

    def _misdated(self, event: Arrival) -> Arrival:
        strikes = self._wrong_dates.strikes(event.true_s)
        return event._replace(fault="wrong_date") if strikes else event

    def _hold(self, chance: random.Random, most_min: float, *events: Arrival) -> None:
        due_s = self._now_s + round(60 * chance.uniform(1, most_min))
        for event in events:
            heapq.heappush(self._held, (due_s, next(self._order), event))

    def _dated(self, events: list[Arrival]) -> list[Arrival]:
        """The events as they arrive now, one after the other."""
        arrivals = []
        for index, event in enumerate(events):
            time_s = event.true_s + self.skew_s
            if event.fault == "wrong_date":
                time_s += self._wrong_dates.either_way_s(*_DATE_ERROR_S)
            elif event.fault in ("", "late", "backfill") and event.kind != lib.EST_TIME_OF_DAY:
                self._sent.append(event)
            pending = len(self._held) + len(self._missed) + len(events) - index - 1
            arrivals.append(event._replace(time_s=time_s, arrived_s=self._now_s, pending=pending))
        while self._sent and self._sent[0].true_s < self._now_s - _RESENT_S[1]:
            self._sent.popleft()
        return arrivals
