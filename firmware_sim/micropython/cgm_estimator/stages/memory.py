"""What a stream remembers of its wearer: slow running means, and habits by the hour of the day."""

import struct

from cgm_estimator.codes import require
from cgm_estimator.frame import Frame
from cgm_estimator.headers import (
    DAY_S,
    MEMORY_AGE_SLOTS,
    MEMORY_BYTES,
    MEMORY_HABIT_PRIOR_SLOTS,
    MEMORY_HABIT_SHIFT,
    MEMORY_HABIT_SLOWEST_BITS,
    MEMORY_HABITS_BYTES,
    MEMORY_HOURS,
    MEMORY_HOURS_PER_S_Q24,
    MEMORY_HUNDREDTH_Q16,
    MEMORY_MOST_SLOTS,
    MEMORY_PRIOR_CGM_MGDL,
    MEMORY_PRIOR_SLOTS,
    MEMORY_PRIOR_STEP_MGDL,
    MEMORY_PRIOR_SWING_MGDL,
    MEMORY_SLOWEST_BITS,
    MEMORY_WIDEST_Q16,
    SLOT_S,
    STREAM_HAS_CLOCK,
    USUAL_CGM,
    USUAL_COUNT,
    USUAL_STEP,
    USUAL_SWING,
)
from cgm_estimator.model import Model
from cgm_estimator.numbers import i32
from cgm_estimator.output import Output
from cgm_estimator.stages import Section

_PRIORS_MGDL = (MEMORY_PRIOR_CGM_MGDL, MEMORY_PRIOR_SWING_MGDL, MEMORY_PRIOR_STEP_MGDL)
_MEANS_AT = MEMORY_BYTES - 4 * USUAL_COUNT
_HALF_HOUR_S = 1800


class Memory(Section):
    def load(self, model: Model, payload: memoryview) -> None:
        self._keeps_habits = self.state_bytes == MEMORY_BYTES + MEMORY_HABITS_BYTES
        require(self._keeps_habits or self.state_bytes == MEMORY_BYTES)
        require(not len(payload) and model.history_slots >= MEMORY_AGE_SLOTS)
        model.memory = model.memory or self

    def apply(self, frame: Frame, channels: list[float], outputs: list[Output]) -> None:
        """It changes no output: features read it."""

    def take(self, frame: Frame, slots: list[int], age_slots: int) -> None:
        """Take in slots, newest first, the newest from `age_slots` before the frame's time."""
        seen_slots, previous = struct.unpack_from("<HH", frame.state, self.state_offset)
        own_slots = seen_slots // MEMORY_HOURS + MEMORY_HABIT_PRIOR_SLOTS
        habit_bits = _rate_bits(own_slots, MEMORY_HABIT_SLOWEST_BITS)
        day_s = frame.time_of_day_s(frame.time_s - (age_slots + len(slots)) * SLOT_S)
        for glucose in slots[::-1]:
            day_s = (day_s + SLOT_S) % DAY_S
            if glucose:
                bits = _rate_bits(seen_slots + MEMORY_PRIOR_SLOTS, MEMORY_SLOWEST_BITS)
                seen_slots = min(seen_slots + 1, MEMORY_MOST_SLOTS)
                above_q16 = self._approach(frame, USUAL_CGM, glucose * MEMORY_HUNDREDTH_Q16, bits)
                above_q16 = min(max(above_q16, -MEMORY_WIDEST_Q16), MEMORY_WIDEST_Q16)
                self._approach(frame, USUAL_SWING, abs(above_q16), bits)
                if previous:
                    step_q16 = abs(glucose - previous) * MEMORY_HUNDREDTH_Q16
                    self._approach(frame, USUAL_STEP, step_q16, bits)
                if self._keeps_habits and frame.stream.flags & STREAM_HAS_CLOCK:
                    self._learn_habit(frame, day_s, above_q16, habit_bits)
            previous = glucose
        struct.pack_into("<HH", frame.state, self.state_offset, seen_slots, previous)

    def break_run(self, frame: Frame) -> None:
        """The next slot does not follow the last."""
        struct.pack_into("<H", frame.state, self.state_offset + 2, 0)

    def usual_q16(self, frame: Frame, which: int) -> int:
        at = self.state_offset + _MEANS_AT + 4 * which
        return i32(struct.unpack_from("<i", frame.state, at)[0] + (_PRIORS_MGDL[which] << 16))

    def habit_q16(self, frame: Frame, time_s: int) -> int:
        """On the line between the middles of the two nearest hours."""
        if not self._keeps_habits:
            return 0
        hours_q24 = frame.time_of_day_s(time_s - _HALF_HOUR_S) * MEMORY_HOURS_PER_S_Q24
        first = self._habit(frame, hours_q24 >> 24)
        rise = self._habit(frame, ((hours_q24 >> 24) + 1) % MEMORY_HOURS) - first
        share = (hours_q24 & 0xFFFFFF) >> (24 - MEMORY_HABIT_SHIFT)
        return (first << MEMORY_HABIT_SHIFT) + rise * share

    def _habit(self, frame: Frame, hour: int) -> int:
        at = self.state_offset + MEMORY_BYTES + 2 * hour
        return int(struct.unpack_from("<h", frame.state, at)[0])

    def _learn_habit(self, frame: Frame, day_s: int, above_q16: int, bits: int) -> None:
        hour = day_s * MEMORY_HOURS_PER_S_Q24 >> 24
        habit = self._habit(frame, hour)
        habit += ((((above_q16 >> MEMORY_HABIT_SHIFT) - habit) >> (bits - 1)) + 1) >> 1
        struct.pack_into("<h", frame.state, self.state_offset + MEMORY_BYTES + 2 * hour, habit)

    def _approach(self, frame: Frame, which: int, sample_q16: int, bits: int) -> int:
        mean_q16 = self.usual_q16(frame, which)
        distance_q16 = i32(sample_q16 - mean_q16)
        stored = i32(mean_q16 + (distance_q16 >> bits) - (_PRIORS_MGDL[which] << 16))
        struct.pack_into("<i", frame.state, self.state_offset + _MEANS_AT + 4 * which, stored)
        return distance_q16


def _rate_bits(slots: int, most: int) -> int:
    while not slots >> most:
        most -= 1
    return most


STAGE = Memory
