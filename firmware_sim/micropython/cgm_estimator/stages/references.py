"""A calibrating stage's log of references. The twin of csrc/references.c.

A sample is its time, its level in 1/64 mg/dL (0 for none), and the stage's rise.
"""

import struct

from cgm_estimator.frame import Frame
from cgm_estimator.headers import (
    BACKFILL_SLOTS,
    CATCHING_UP,
    LONGEST_BRIDGE_S,
    PAIRING_BYTES,
    PAIRING_ENTRIES,
    PAIRING_KNOWS_START,
    PAIRING_LEARNT_WORDS,
    PAIRING_LOG_BYTES,
    PAIRING_LOG_FORMAT,
    PAIRING_SET_ASIDE,
    REFERENCE_BYTES,
    REFERENCE_FORMAT,
    RETRACT,
    UNHEARD,
    Kind,
    Result,
)
from cgm_estimator.history import show
from cgm_estimator.numbers import U32, i32, scale_float
from cgm_estimator.running import run_model
from cgm_estimator.stages import Section

TYPE_CHECKING = False
if TYPE_CHECKING:
    Sample = tuple[int, ...]

# What was learnt before each reference stays in the state, and is only ever copied.
_ENTRY_FORMAT = REFERENCE_FORMAT[:-PAIRING_LEARNT_WORDS]
_LOG_FORMAT = PAIRING_LOG_FORMAT[: -PAIRING_ENTRIES * (len(REFERENCE_FORMAT) - 1)]


class PairingStage(Section):
    """A stage that learns from references."""

    log_offset = 0  # the model sets it

    def log_of(self, frame: Frame) -> "Log":
        return Log(self, frame)

    def hear_reference(self, frame: Frame, kind: int, value: float) -> int:
        log = self.log_of(frame)
        result = log.hear(kind, value)
        log.store()
        return result

    def replay(self, frame: Frame) -> None:
        """For all such stages: run the model again from a late reference or backfill on."""
        from_s = 0
        for stage in frame.model.pairings:
            log = stage.log_of(frame)
            from_s, log.replay_from_s = log.replay_from_s, 0
            if from_s:
                log.unlearn(log.count_since(from_s))
            log.store()
            if not from_s:
                return
        time_s, reading, frame.moment = frame.time_s, frame.reading, CATCHING_UP
        for index in range(BACKFILL_SLOTS - 1, -1, -1):
            if show(frame, index) and i32(frame.time_s - from_s - frame.model.delay_s) >= 0:
                run_model(frame, frame.time_s, frame.alarm)
        frame.time_s, frame.reading = time_s, reading


class Reference:
    """An est_reference."""

    def __init__(self, state: bytearray, offset: int) -> None:
        self._state, self.offset = state, offset
        self.before_at = offset + REFERENCE_BYTES - 4 * PAIRING_LEARNT_WORDS
        values: tuple[int, ...] = struct.unpack_from(_ENTRY_FORMAT, state, offset)
        self.time_s, self.level_q6, self.rise, self.reference_q6, self.untold = values

    def store(self) -> None:
        values = self.time_s, self.level_q6, self.rise, self.reference_q6, self.untold
        struct.pack_into(_ENTRY_FORMAT, self._state, self.offset, *values)


class Log:
    """A stage's est_pairing_log, for the length of one event."""

    def __init__(self, stage: PairingStage, frame: Frame) -> None:
        self._frame, self._offset = frame, stage.log_offset
        self._end = stage.log_offset + PAIRING_LOG_BYTES
        self.learnt_at = stage.state_offset + PAIRING_BYTES
        self.learnt_bytes = stage.state_bytes - PAIRING_BYTES
        values: tuple[int, ...] = struct.unpack_from(_LOG_FORMAT, frame.state, self._offset)
        self.last: Sample = values[:3]
        self.flags, self.waiting_count, self.was_low, self._reserved = values[3:7]
        self.low_q6, self.started_s, self.doubted_s, self.replay_from_s = values[7:]
        if self.waiting_count > PAIRING_ENTRIES:
            self.waiting_count = 0

    def store(self) -> None:
        values = list(self.last) + [self.flags, self.waiting_count, self.was_low, self._reserved]
        values += [self.low_q6, self.started_s, self.doubted_s, self.replay_from_s]
        struct.pack_into(_LOG_FORMAT, self._frame.state, self._offset, *values)

    def entry(self, index: int) -> Reference:
        return Reference(self._frame.state, self._entry_at(index))

    def copy(self, to: int, source: int, size: int) -> None:
        state = memoryview(self._frame.state)
        state[to : to + size] = bytes(state[source : source + size])

    def count_since(self, time_s: int) -> int:
        for count in range(PAIRING_ENTRIES):
            entry = self.entry(count)
            if not entry.reference_q6 or i32(entry.time_s - time_s) < 0:
                return count
        return PAIRING_ENTRIES

    def unlearn(self, count: int) -> None:
        if count > self.waiting_count:
            self.waiting_count, self.low_q6 = count, 0
            self.copy(self.learnt_at, self.entry(count - 1).before_at, self.learnt_bytes)

    def hear(self, kind: int, value: float) -> int:
        time_s = self._frame.time_s
        if kind == Kind.CGM:
            self._replay_from(time_s - self._frame.model.delay_s)
        if kind != Kind.SENSOR_START and kind & ~RETRACT != Kind.REFERENCE:
            return UNHEARD
        if self.flags & PAIRING_KNOWS_START:
            if i32(time_s - self.started_s) < 0:
                return Result.BACKDATED
            if kind == Kind.SENSOR_START and time_s == self.started_s:
                return Result.DUPLICATE
        if kind == Kind.SENSOR_START:
            self._start_sensor(time_s)
            return Result.OK

        reference_q6 = scale_float(value, 64)
        for index in range(PAIRING_ENTRIES):
            entry = self.entry(index)
            if entry.time_s == time_s and entry.reference_q6 == reference_q6:
                if kind == Kind.REFERENCE:
                    return Result.DUPLICATE
                self._remove(index)
                return Result.OK
        return self._enter(time_s, reference_q6) if kind == Kind.REFERENCE else Result.NOT_FOUND

    def _entry_at(self, index: int) -> int:
        return self._end - (PAIRING_ENTRIES - index) * REFERENCE_BYTES

    def _zero(self, start: int, end: int) -> None:
        memoryview(self._frame.state)[start:end] = bytes(end - start)

    def _replay_from(self, time_s: int) -> None:
        time_s = (time_s - LONGEST_BRIDGE_S) & U32 | 1
        if not self.replay_from_s or i32(self.replay_from_s - time_s) > 0:
            self.replay_from_s = time_s

    def _start_sensor(self, time_s: int) -> None:
        self.waiting_count = self.count_since(time_s)
        self._zero(self._entry_at(self.waiting_count), self._end)
        self._zero(self.learnt_at, self.learnt_at + self.learnt_bytes)
        if i32(self.last[0] - time_s) < 0:
            self.last = (self.last[0], 0, self.last[2])
        self.low_q6, self.started_s, self.flags = 0, time_s, PAIRING_KNOWS_START

    def _remove(self, index: int) -> None:
        self.unlearn(index + 1)
        self.waiting_count -= 1
        next_at = self._entry_at(index + 1)
        self.copy(self._entry_at(index), next_at, self._end - next_at)
        self._zero(self._end - REFERENCE_BYTES, self._end)

    def _enter(self, time_s: int, reference_q6: int) -> int:
        place = self.count_since(time_s + 1)
        if place == PAIRING_ENTRIES:
            return Result.BACKDATED
        if self.waiting_count == PAIRING_ENTRIES:
            self.flags |= PAIRING_SET_ASIDE
            return Result.OK
        self.unlearn(place)
        self.waiting_count += 1
        entry, next_at = self.entry(place), self._entry_at(place + 1)
        self.copy(next_at, entry.offset, self._end - next_at)
        entry.time_s, entry.level_q6, entry.reference_q6 = time_s, 0, reference_q6
        entry.store()
        if i32(time_s - self.last[0]) < 0:
            self._replay_from(time_s)
        return Result.OK
