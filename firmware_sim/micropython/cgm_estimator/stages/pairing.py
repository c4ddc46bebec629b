"""What the calibrating stages share at a reading: pairing references, and the limits on lows.

The twin of csrc/pairing.c.
"""

from cgm_estimator.frame import Frame
from cgm_estimator.headers import (
    CATCHING_UP,
    LATEST_REFERENCE_S,
    LONGEST_BRIDGE_S,
    LOW_MGDL,
    PAIRING_ENTRIES,
    PAIRING_IN_DOUBT,
    PAIRING_LONGEST_WAIT_S,
    PAIRING_NEAREST_S,
    PAIRING_SET_ASIDE,
    PAST,
    PRESENT,
    Q6_PER_HUNDREDTH_Q16,
    RECOVERED_MGDL,
    SENSOR_LOW_MGDL,
    SLOT_S,
    UNCONFIRMED_LIFT_MGDL,
    VERY_LOW_MGDL,
    WARM_UP_S,
    Status,
)
from cgm_estimator.numbers import INFINITY, ONE_Q15, U32, i32, mix, scale_float
from cgm_estimator.output import Output, is_plausible
from cgm_estimator.stages.references import PairingStage, Reference

_LIFT_Q6 = UNCONFIRMED_LIFT_MGDL * 64


class Pairing:
    """One reading's way through a calibrating stage. `store` the log at its end."""

    def __init__(self, stage: PairingStage, frame: Frame, output: Output, rise: int) -> None:
        self._frame = frame
        self.log = log = stage.log_of(frame)
        self.latest = log.entry(PAIRING_ENTRIES - 1)  # of those learnt
        self._reading, level_q6 = frame.glucose(frame.model.delay_slots), 0
        self.is_low, self._shares_low = self._reading < LOW_MGDL * 100, False
        if output.value_mgdl is not None and is_plausible(output.value_mgdl):
            level_q6 = scale_float(output.value_mgdl, 64)
        elif output.value_mgdl is not None:
            output.status, output.low_warning = Status.UNDEFINED, False
            output.value_mgdl = output.low_mgdl = output.high_mgdl = None
        time_s = (frame.time_s - frame.model.delay_s) & U32
        self.now = (time_s, level_q6, rise)
        may_pair = output.status != Status.AT_LIMIT and frame.is_warm
        self._pairable = (time_s, level_q6 if may_pair else 0, rise)

        if frame.moment == PAST:
            return
        if log.flags & PAIRING_IN_DOUBT:
            if not self._is_past_doubt(time_s):
                log.flags &= ~PAIRING_IN_DOUBT
        elif i32(time_s - log.last[0]) >= WARM_UP_S:
            log.flags |= PAIRING_IN_DOUBT
            log.doubted_s = log.last[0]

    def next(self) -> bool:
        """Call until false. While true, the stage is to learn from `latest`."""
        log = self.log
        if self._frame.moment != PAST:
            while self._has_due():
                if self._take_due():
                    return True
            log.last, log.was_low = self._pairable, int(self.is_low)
            if not self.is_low and not self._shares_low:
                log.low_q6 = 0
        self.latest = log.entry(PAIRING_ENTRIES - 1)
        for index in range(PAIRING_ENTRIES - 1, log.waiting_count - 1, -1):
            entry = log.entry(index)
            if entry.level_q6:
                self.latest = entry
            if entry.untold and self._frame.moment == PRESENT:
                log.flags |= entry.untold & 0xFF
                entry.untold = 0
                entry.store()
        return False

    def set_aside(self) -> None:
        if not self._shares_low:
            self.log.flags |= PAIRING_SET_ASIDE

    def end(self, output: Output, references: int, before_mgdl: float) -> None:
        """Keep a low in sight, and say what is in doubt."""
        most_q6, frame, log = self._ceiling_q6(references, before_mgdl), self._frame, self.log
        if most_q6 < 0xFFFF:
            if output.value_mgdl is not None and most_q6 / 64 <= output.value_mgdl < INFINITY:
                output.value_mgdl = most_q6 / 64
            if output.low_mgdl is not None:
                output.low_mgdl = min(output.low_mgdl, most_q6 / 64)
        if not references:
            log.flags &= ~PAIRING_IN_DOUBT
        if log.flags & PAIRING_IN_DOUBT:
            frame.raise_mark(Status.CALIBRATION_DOUBT)
        may_tell = frame.moment < CATCHING_UP and frame.stream.mark < Status.REFERENCE_SET_ASIDE
        if log.flags & PAIRING_SET_ASIDE and may_tell:
            frame.stream.mark = Status.REFERENCE_SET_ASIDE
            log.flags &= ~PAIRING_SET_ASIDE

    def _is_past_doubt(self, time_s: int) -> bool:
        return i32(time_s - self.log.doubted_s) >= WARM_UP_S - PAIRING_NEAREST_S

    def _has_due(self) -> bool:
        count = self.log.waiting_count
        return count > 0 and (
            (self.log.entry(count - 1).time_s - self.now[0]) & U32 > PAIRING_LONGEST_WAIT_S
        )

    def _pair(self, entry: Reference) -> None:
        before, after = self.log.last, self._pairable
        since_s, span_s = (entry.time_s - before[0]) & U32, (after[0] - before[0]) & U32
        if before[1] and after[1] and since_s < span_s <= LONGEST_BRIDGE_S:
            weight_q15 = (since_s << 15) // span_s
        elif before[1] and since_s <= PAIRING_NEAREST_S:
            weight_q15 = 0
        elif after[1] and (after[0] - entry.time_s) & U32 <= PAIRING_NEAREST_S:
            weight_q15 = ONE_Q15
        else:
            return
        entry.level_q6 = mix(before[1], after[1], weight_q15)
        entry.rise = before[2] + ((after[2] - before[2]) * weight_q15 >> 15)

    def _take_due(self) -> bool:
        log = self.log
        log.waiting_count -= 1
        self.latest = entry = log.entry(log.waiting_count)
        log.copy(entry.before_at, log.learnt_at, log.learnt_bytes)
        if i32(entry.time_s - log.last[0]) >= 0:
            entry.level_q6 = 0
        if not entry.level_q6 and not self._has_due():
            self._pair(entry)

        is_recent = (self.now[0] - entry.time_s) & U32 <= LATEST_REFERENCE_S + 2 * SLOT_S
        sensor_is_low = log.was_low > 0 or self.is_low
        self._shares_low = entry.reference_q6 < LOW_MGDL * 64 and sensor_is_low and is_recent
        log.low_q6 = entry.reference_q6 if self._shares_low else 0
        entry.untold = 0 if entry.level_q6 or self._shares_low else PAIRING_SET_ASIDE
        entry.store()
        if entry.level_q6 and self._is_past_doubt(entry.time_s):
            log.flags &= ~PAIRING_IN_DOUBT
        return entry.level_q6 > 0

    def _ceiling_q6(self, references: int, before_mgdl: float) -> int:
        reading_q6, most_q6 = self._reading * Q6_PER_HUNDREDTH_Q16 >> 16, 0xFFFF
        latest, log = self.latest, self.log
        if self.is_low and (references == 1 or (references and latest.level_q6)):
            asked_q6 = self.now[1]
            if 0 < latest.level_q6 < latest.reference_q6 and not log.flags & PAIRING_IN_DOUBT:
                asked_q6 = asked_q6 * latest.reference_q6 // latest.level_q6
            most_q6 = asked_q6 + _LIFT_Q6
            if is_plausible(before_mgdl):
                before_q6 = int(before_mgdl * 64)
                most_q6 = min(most_q6, max(before_q6, min(before_q6, reading_q6) + _LIFT_Q6))
        if log.low_q6 and self._reading < RECOVERED_MGDL * 100:
            most_q6 = min(most_q6, max(log.low_q6, reading_q6), (LOW_MGDL - 1) * 64)
        if self._reading <= SENSOR_LOW_MGDL * 100:
            most_q6 = min(most_q6, VERY_LOW_MGDL * 64)
        return most_q6
