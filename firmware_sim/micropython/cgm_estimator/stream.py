"""Admits events, and hands them to the history, the ledger and the model."""

from cgm_estimator.clock import is_in_reach, place_reading
from cgm_estimator.frame import Frame
from cgm_estimator.guards import guards_mark
from cgm_estimator.headers import (
    CATCHING_UP,
    DAY_MIN,
    DAY_S,
    HIGHEST_CGM_MGDL,
    HIGHEST_REFERENCE_MGDL,
    KEY_MULTIPLIER,
    LONGEST_BRIDGE_S,
    LONGEST_LEAD_MIN,
    LOW_MGDL,
    LOWEST_CGM_MGDL,
    LOWEST_FALL_MGDL,
    LOWEST_REFERENCE_MGDL,
    MIDNIGHT_MARGIN_S,
    MOST_BASAL_U_PER_H,
    MOST_BOLUS_U,
    MOST_CARBS_G,
    MOST_LONG_ACTING_U,
    MOST_SILENT_READINGS,
    PAST,
    RETRACT,
    STREAM_AFTER_GAP,
    STREAM_HAS_CLOCK,
    STREAM_HOLDING,
    UNHEARD,
    Kind,
    Result,
    Status,
)
from cgm_estimator.history import start_sensor
from cgm_estimator.model import Model
from cgm_estimator.numbers import (
    U32,
    bits,
    f32,
    float_from_q16,
    i32,
    q16_from_hundredths,
    scale_float,
)
from cgm_estimator.output import Output
from cgm_estimator.running import run_model
from cgm_estimator.snapshot import restore_to, snapshot_of

_LOWEST = {Kind.CGM: LOWEST_FALL_MGDL, Kind.REFERENCE: LOWEST_REFERENCE_MGDL}
_HIGHEST = {
    Kind.CGM: HIGHEST_CGM_MGDL,
    Kind.REFERENCE: HIGHEST_REFERENCE_MGDL,
    Kind.CARBS: MOST_CARBS_G,
    Kind.BOLUS: MOST_BOLUS_U,
    Kind.BASAL_RATE: MOST_BASAL_U_PER_H,
    Kind.LONG_ACTING: MOST_LONG_ACTING_U,
    Kind.PLANNED_CARBS: MOST_CARBS_G,
    Kind.PLANNED_BOLUS: MOST_BOLUS_U,
    Kind.TIME_OF_DAY: DAY_S - 1,
}
_LONGEST_LEAD_MIN = {
    Kind.BASAL_RATE: DAY_MIN,
    Kind.PLANNED_CARBS: LONGEST_LEAD_MIN,
    Kind.PLANNED_BOLUS: LONGEST_LEAD_MIN,
}


class Stream:
    """One person's events through one model. Raises `Refused` for a blob that it cannot run."""

    def __init__(self, blob: bytes) -> None:
        self._model = Model(blob)
        self._frame = Frame(self._model)
        if self._model.ledger_entries:
            from cgm_estimator.ledger import Ledger  # only a model that reads doses pays its heap

            self._frame.ledger = Ledger(self._frame)

    def push(
        self, time_s: int, kind: int, value: float = 0.0, lead_min: int = 0, marks: bool = True
    ) -> tuple[int, list[Output]]:
        """A `Result`, and an accepted reading's outputs. `time_s` is on any steady clock.

        `marks` is for the link, which turns it off for the first release's hosts.
        """
        value = f32(value)
        if not _is_possible(kind, value, lead_min):
            return Result.IMPOSSIBLE, []
        frame = self._frame
        frame.time_s = (time_s + frame.stream.clock_offset_s) & U32
        if kind != Kind.CGM:
            return self._take_other(time_s, kind, value, lead_min), []
        result = self._take_reading(value)
        if result != Result.OK:
            return result, []
        outputs = run_model(frame, time_s, self._status(marks))
        if marks:
            self._mark(outputs)
        return result, outputs

    def retract(self, time_s: int, kind: int, value: float) -> int:
        """Take back a dose or reference that was pushed with these arguments. Gives a `Result`."""
        return self.push(time_s, kind | RETRACT, value)[0]

    @property
    def mark(self) -> int:
        """For the link: the status that `marks` gives the last reading."""
        return self._frame.stream.mark

    def reset(self) -> None:
        self._frame.clear()

    def snapshot(self) -> bytes:
        """The state, for `restore` here or wherever else the same model runs."""
        return snapshot_of(self._frame)

    def restore(self, snapshot: bytes) -> None:
        """Raises `Refused`, and changes nothing, unless the snapshot is whole and this model's."""
        restore_to(self._frame, snapshot)

    def _take_reading(self, value_mgdl: float) -> int:
        frame, stream = self._frame, self._frame.stream
        reading = scale_float(value_mgdl, 100)
        if reading < LOWEST_CGM_MGDL * 100 and not self._follows_a_low():
            return Result.IMPOSSIBLE
        frame.reading = max(reading, LOWEST_CGM_MGDL * 100)
        if not is_in_reach(frame):
            return Result.FUTURE_TIME
        result = place_reading(frame)
        if result == Result.OK:
            is_old = frame.moment >= CATCHING_UP
            has_stepped = is_old or stream.stepped_slots
            stream.mark = Status.CLOCK_STEPPED if has_stepped else guards_mark(frame)
            if frame.ledger and not is_old:
                frame.ledger.reach()
        return result

    def _follows_a_low(self) -> bool:
        stream, time_s = self._frame.stream, self._frame.time_s
        last, since_s = stream.reading, (time_s - stream.reading_time_s) & U32
        if stream.ahead and since_s > LONGEST_BRIDGE_S:
            last, since_s = stream.ahead, (time_s - stream.ahead_time_s) & U32
        return 0 < last < LOW_MGDL * 100 and since_s <= LONGEST_BRIDGE_S

    def _take_other(self, sent_s: int, kind: int, value: float, lead_min: int) -> int:
        frame, stream = self._frame, self._frame.stream
        time_s = frame.time_s
        if kind == Kind.CLOCK_STEP:
            stream.clock_offset_s = (stream.clock_offset_s - sent_s) & U32
            return Result.OK
        if kind == Kind.TIME_OF_DAY:
            if self._model.needs_clock:
                stream.midnight_s = (time_s - int(value) - MIDNIGHT_MARGIN_S) & U32
                stream.flags |= STREAM_HAS_CLOCK
            return Result.OK
        is_reached = is_in_reach(frame)
        result = frame.ledger.take(kind, value, lead_min, is_reached) if frame.ledger else UNHEARD
        if not is_reached:
            return Result.FUTURE_TIME
        if result == UNHEARD:
            result = frame.tell_pairings(kind, value)
        if result == UNHEARD:
            key = ((bits(abs(value)) + sent_s) * KEY_MULTIPLIER & U32) >> 16
            key = (key ^ kind ^ lead_min << 4) & 0xFFFF
            result = Result.DUPLICATE if key == stream.last_key else Result.OK
            stream.last_key = key
        if result != Result.OK:
            return result

        stream.flags &= ~STREAM_HOLDING
        if i32(time_s - stream.latest_time_s) > 0:
            stream.latest_time_s = time_s
        if (
            kind in (Kind.REFERENCE, Kind.SENSOR_START)
            and i32(time_s - stream.reference_time_s) > 0
        ):
            stream.reference_time_s = time_s
        if kind == Kind.SENSOR_START:
            start_sensor(frame)
        return result

    def _status(self, answers_early: bool) -> int:
        frame, stream = self._frame, self._frame.stream
        is_short = self._model.history_slots > max(frame.slots_behind + 1, 2)
        if frame.moment != PAST:
            silent_run, stream.silent_run = stream.silent_run, 0
            if not frame.is_warm:
                if not stream.flags & STREAM_AFTER_GAP:
                    return Status.WARMING_UP
                is_silent = silent_run < MOST_SILENT_READINGS
                stream.silent_run = silent_run + is_silent
                if is_silent or not answers_early:
                    return Status.AFTER_GAP
                is_short = True
        return frame.alarm or (Status.SHORT_HISTORY if is_short else Status.OK)

    def _mark(self, outputs: list[Output]) -> None:
        mark = self.mark
        yielding = Status.AT_LIMIT if mark >= Status.REFERENCE_SET_ASIDE else Status.FLAT
        for output in outputs:
            if mark and output.status <= yielding:
                output.status = mark
        described, first = self._frame.glucose(self._model.delay_slots), outputs[0]
        if described < LOW_MGDL * 100:
            first.low_warning = True
            if first.low_mgdl is not None and not first.horizon_min:
                reading_mgdl = float_from_q16(q16_from_hundredths(described) & ~0xFFF)
                first.low_mgdl = min(first.low_mgdl, reading_mgdl)


def _is_possible(kind: int, value: float, lead_min: int) -> bool:
    if kind & RETRACT:
        kind ^= RETRACT
        if not Kind.REFERENCE <= kind <= Kind.LONG_ACTING:
            return False
    return (
        0 <= kind <= Kind.CLOCK_STEP
        and 0 <= lead_min <= _LONGEST_LEAD_MIN.get(kind, 0)
        and _LOWEST.get(kind, 0) <= value <= _HIGHEST.get(kind, 0)
    )
