"""Corrects an estimate by what references have shown of the sensor's error, and gives it a band.

The filter is that of csrc/stages/bias_filter.h, integer for integer.
"""

import struct

from cgm_estimator.codes import require
from cgm_estimator.frame import Frame
from cgm_estimator.headers import (
    BIAS_FILTER_FORMAT,
    BIAS_FIRST_WEIGHT,
    BIAS_GATE_Q8,
    BIAS_LAST_WEIGHT,
    BIAS_LOWEST_Q6,
    BIAS_PIVOT_Q18,
    BIAS_SETTINGS_BYTES,
    BIAS_SETTINGS_FORMAT,
    BIAS_TERMS,
    BIAS_USUAL_MISS_Q8,
    BIAS_WIDEST_ERROR_Q12,
    CALIBRATION_BYTES,
    LATEST_S,
)
from cgm_estimator.model import Model
from cgm_estimator.numbers import ONE_Q15, U32, float_from_q16, mix
from cgm_estimator.output import Output
from cgm_estimator.stages.pairing import Pairing
from cgm_estimator.stages.references import PairingStage

_TERMS = range(BIAS_TERMS)
_ROOTS_Q16 = (
    32768, 34756, 36636, 38424, 40132, 41771, 43348, 44869, 46341, 47767, 49152, 50499, 51811,
    53090, 54340, 55561, 56756, 57926, 59073, 60199, 61303, 62388, 63455, 64504, 65535,
)  # fmt: skip


def _clamp(value: int, limit: int) -> int:
    return min(max(value, -limit), limit)


def _round_q15(product: int) -> int:
    return (product + 16384) >> 15


def _root(square: int) -> int:
    halvings = 0
    while not square >> 30:
        square <<= 2
        halvings += 1
    below = (square >> 27) - 8
    return mix(_ROOTS_Q16[below], _ROOTS_Q16[below + 1], square >> 12 & 0x7FFF) >> halvings


def _keep_q15(halvings_q19: int) -> int:
    part = halvings_q19 >> 4 & 0x7FFF
    lost = part * (22656 - (part * (7570 - (part * 1298 >> 15)) >> 15)) >> 15
    return (ONE_Q15 - lost) >> min(halvings_q19 >> 19, 16)


def _corrected_mgdl(level: int, error_q12: int) -> float:
    below = 8192 - _clamp(error_q12, BIAS_WIDEST_ERROR_Q12)
    return float_from_q16(level * (16384 - below) // below << 10)


class _Filter:
    """est_bias_filter, and the est_bias_view of the moment last looked at."""

    def __init__(self, settings: tuple[int, ...], state: bytearray, offset: int) -> None:
        values = struct.unpack_from(BIAS_FILTER_FORMAT, state, offset)
        self.settings = settings
        self.updated_s: int = values[0]
        self.states_q12: list[int] = list(values[1:5])
        self.known_q15: list[int] = list(values[5:21])
        self.spread_q12, self.surprises, self.doubt = values[21:]

    def store(self, state: bytearray, offset: int) -> None:
        last = [self.spread_q12, self.surprises, self.doubt]
        values = self.states_q12 + self.known_q15 + last
        struct.pack_into(BIAS_FILTER_FORMAT, state, offset, self.updated_s, *values)

    def look(self, time_s: int, level: int, rise: int) -> None:
        settings = self.settings
        inverse_q12 = BIAS_PIVOT_Q18 // max(level, BIAS_LOWEST_Q6)
        trend_q12 = _clamp(rise * inverse_q12 >> 13, 4096)
        regressors = (4096, 4096, inverse_q12, trend_q12)
        age_64s = min(((time_s - self.updated_s) & U32) >> 6, 65535)
        if (self.updated_s - time_s) & U32 <= LATEST_S:
            age_64s = 0
        self.keeps = [_keep_q15(age_64s * settings[3 * i + 2]) for i in _TERMS]
        self.reach = [_clamp(regressors[i] * settings[3 * i + 1] >> 10, 16383) for i in _TERMS]
        aged = [_round_q15(self.reach[i] * self.keeps[i]) for i in _TERMS]
        self.links = []
        error_q12 = variance_q28 = 0
        for i in _TERMS:
            usual = regressors[i] * settings[3 * i] >> 2
            error_q12 += (usual + (aged[i] * self.states_q12[i] >> 4) + 512) >> 10
            explained = _round_q15(sum(self.known_q15[4 * i + j] * aged[j] for j in _TERMS))
            self.links.append(_clamp(self.reach[i] - _round_q15(explained * self.keeps[i]), 32767))
            variance_q28 += self.links[i] * self.reach[i]
        unsteady_q14 = _clamp(trend_q12 * settings[13] >> 10, 16383)
        steady_q14 = min(settings[12], 16383) | 1
        self.noise_q28 = steady_q14 * steady_q14 + unsteady_q14 * unsteady_q14
        self.variance_q28 = self.noise_q28 + min(max(variance_q28, 0), 1 << 30)
        self.deviation_q14 = _root(self.variance_q28)
        self.error_q12 = _clamp(error_q12, 5120)

    def width_q12(self) -> int:
        return min(self.deviation_q14 * (4096 + _clamp(self.spread_q12, 4095)) >> 14, 65535)

    def learn(self, time_s: int, level: int, reference_q6: int) -> bool:
        """False if the reference was ignored."""
        surprise_q12 = (reference_q6 << 14) // (reference_q6 + level) - 8192 - self.error_q12
        sign, size_q12 = -1 if surprise_q12 < 0 else 1, abs(surprise_q12)
        size_q8 = min((size_q12 << 10) // self.deviation_q14, BIAS_GATE_Q8)
        doubted = size_q8 == BIAS_GATE_Q8 and size_q12 << 8 >= self.width_q12() * BIAS_GATE_Q8
        confirmed = doubted and self.doubt == sign
        self.doubt = sign if doubted and not confirmed else 0

        weight = min(self.surprises + BIAS_FIRST_WEIGHT, BIAS_LAST_WEIGHT)
        seen_q12 = (size_q8 * (1048576 // BIAS_USUAL_MISS_Q8) >> 8) - 4096
        self.spread_q12 += _round_q15((seen_q12 - self.spread_q12) * (32768 // weight))
        self.surprises = weight + 1 - BIAS_FIRST_WEIGHT

        if confirmed:
            self.known_q15, self.links, size_q8 = [0] * 16, self.reach, 0
            self.variance_q28 = self.noise_q28 + sum(each * each for each in self.reach)
        if confirmed or not doubted:
            self._update(sign, size_q12, size_q8)
            self.updated_s = time_s
        return confirmed or not doubted

    def _update(self, sign: int, size_q12: int, size_q8: int) -> None:
        extra_q28 = (self.noise_q28 >> 8) * (size_q8 * size_q8 >> 10)
        deviation_q14 = _root(self.variance_q28 + extra_q28)
        inverse_q16 = (1 << 30) // deviation_q14
        step_q12 = sign * (min(size_q12, 2 * deviation_q14 - 1) * inverse_q16 >> 16)
        links = [_clamp(link, deviation_q14 - 1) for link in self.links]
        gains = [_clamp(_round_q15(link * inverse_q16), 32767) for link in links]
        states, known, keeps = self.states_q12, self.known_q15, self.keeps
        for i in _TERMS:
            states[i] = _clamp(_round_q15(states[i] * keeps[i] + gains[i] * step_q12), 32767)
            for j in range(i + 1):
                known_q30 = _round_q15(known[4 * i + j] * keeps[i]) * keeps[j] + gains[i] * gains[j]
                known[4 * i + j] = known[4 * j + i] = _clamp(_round_q15(known_q30), 32767)


class Calibration(PairingStage):
    def load(self, model: Model, payload: memoryview) -> None:
        require(len(payload) == BIAS_SETTINGS_BYTES and not model.horizon_slots[0])
        require(self.state_bytes == CALIBRATION_BYTES)
        self._settings = struct.unpack(BIAS_SETTINGS_FORMAT, payload)
        self._band_q12, self._trend_slots = self._settings[14:]
        require(model.delay_slots + self._trend_slots < model.history_slots)
        model.pairings.append(self)

    def apply(self, frame: Frame, channels: list[float], outputs: list[Output]) -> None:
        output, present = outputs[0], frame.model.delay_slots
        rise = frame.glucose(present) - frame.glucose(present + self._trend_slots)
        pairing = Pairing(self, frame, output, rise >> 1)
        bias = _Filter(self._settings, frame.state, pairing.log.learnt_at)
        while pairing.next():
            due = pairing.latest
            bias.look(due.time_s, due.level_q6, due.rise)
            if not bias.learn(due.time_s, due.level_q6, due.reference_q6):
                pairing.set_aside()
            bias.store(frame.state, pairing.log.learnt_at)
        level, before_mgdl = pairing.now[1], 0.0
        if level:
            if pairing.is_low:
                before = _Filter(self._settings, frame.state, pairing.latest.before_at)
                before.look(*pairing.now)
                before_mgdl = _corrected_mgdl(level, before.error_q12)
            bias.look(*pairing.now)
            half_band_q12 = bias.width_q12() * self._band_q12 >> 12
            output.value_mgdl = _corrected_mgdl(level, bias.error_q12)
            output.low_mgdl = _corrected_mgdl(level, bias.error_q12 - half_band_q12)
            output.high_mgdl = _corrected_mgdl(level, bias.error_q12 + half_band_q12)
            pairing.end(output, bias.surprises, before_mgdl)
        pairing.log.store()


STAGE = Calibration
