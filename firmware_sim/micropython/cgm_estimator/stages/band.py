"""A 90% band round each forecast, which learns from its own misses. Glucose is in 1/16 mg/dL."""

import struct

from cgm_estimator.codes import require
from cgm_estimator.frame import Frame
from cgm_estimator.headers import (
    BAND_HIGHEST_Q4,
    BAND_HITS_PER_MISS,
    BAND_LOWEST_Q4,
    BAND_MATCH_TICKS,
    BAND_Q4_PER_HUNDREDTH_Q16,
    BAND_SHAPE_BYTES,
    BAND_SHAPE_FORMAT,
    BAND_STATE_BYTES,
    BAND_STATE_FORMAT,
    BAND_TICK_SHIFT,
    BAND_WAITING,
    BAND_WIDEST_Q4,
)
from cgm_estimator.model import Model
from cgm_estimator.numbers import ONE_Q16
from cgm_estimator.output import Output, is_plausible
from cgm_estimator.stages import Section

_ONE_Q12 = 4096


class Band(Section):
    def load(self, model: Model, payload: memoryview) -> None:
        require(len(payload) == model.output_count * BAND_SHAPE_BYTES)
        require(self.state_bytes == model.output_count * BAND_STATE_BYTES)
        self._shapes = [
            struct.unpack_from(BAND_SHAPE_FORMAT, payload, at)
            for at in range(0, len(payload), BAND_SHAPE_BYTES)
        ]
        require(all(shape[4] <= ONE_Q16 // 16 for shape in self._shapes))

    def apply(self, frame: Frame, channels: list[float], outputs: list[Output]) -> None:
        for index, output in enumerate(outputs):
            shape, offset = self._shapes[index], self.state_offset + index * BAND_STATE_BYTES
            state = list(struct.unpack_from(BAND_STATE_FORMAT, frame.state, offset))
            lead_s = output.horizon_min * 60 - frame.model.delay_s
            place = _settle(frame, shape, state, lead_s >> BAND_TICK_SHIFT)
            if output.value_mgdl is not None and is_plausible(output.value_mgdl):
                forecast = int(output.value_mgdl * 16)
                if place and frame.is_warm:
                    state[place] = forecast
                    state[place + 1] = (frame.time_s + lead_s) >> BAND_TICK_SHIFT & 0xFFFF
                low = max(forecast - _width(shape[:2], forecast, state), BAND_LOWEST_Q4)
                high = min(forecast + 1 + _width(shape[2:4], forecast, state), BAND_HIGHEST_Q4)
                output.low_mgdl = min(low, forecast) / 16
                output.high_mgdl = max(high, forecast + 1) / 16
            struct.pack_into(BAND_STATE_FORMAT, frame.state, offset, *state)


def _gain_q12(state: list[int]) -> int:
    return min(max(state[0] + _ONE_Q12, _ONE_Q12 // 4), _ONE_Q12 * 8)


def _width(side: tuple[int, ...], forecast: int, state: list[int]) -> int:
    return min(side[0] + (forecast * side[1] >> 12), BAND_WIDEST_Q4) * _gain_q12(state) >> 12


def _judge(shape: tuple[int, ...], state: list[int], forecast: int, reading: int) -> None:
    side = shape[:2] if reading < forecast else shape[2:4]
    missed = abs(reading - forecast) > _width(side, forecast, state)
    gain = _gain_q12(state)
    step = (gain * shape[4] + ONE_Q16 // 2) >> 16
    state[0] = gain + (BAND_HITS_PER_MISS * step if missed else -step) - _ONE_Q12


def _settle(frame: Frame, shape: tuple[int, ...], state: list[int], lead_ticks: int) -> int:
    """Judge what has come due. Returns a free place, or 0 if there is none or it is too soon."""
    place, too_soon = 0, False
    for at in range(1, 1 + 2 * BAND_WAITING, 2):
        ahead_ticks = (
            (state[at + 1] - (frame.time_s >> BAND_TICK_SHIFT) + 0x8000) & 0xFFFF
        ) - 0x8000
        if state[at] and BAND_MATCH_TICKS < ahead_ticks <= lead_ticks:
            too_soon |= (lead_ticks - ahead_ticks + BAND_MATCH_TICKS) * BAND_WAITING < lead_ticks
            continue
        if state[at] and abs(ahead_ticks) <= BAND_MATCH_TICKS:
            _judge(shape, state, state[at], frame.reading * BAND_Q4_PER_HUNDREDTH_Q16 >> 16)
        state[at] = 0
        place = at
    return 0 if too_soon else place


STAGE = Band
