"""Turns a kernel's i + tau di/dt into blood glucose, by a line that each reference fits anew.

The arithmetic is that of csrc/stages/drift_line.h, in the same order.
"""

import struct

from cgm_estimator.codes import require
from cgm_estimator.frame import Frame
from cgm_estimator.headers import (
    DAY_S,
    DEL_FAVERO_BYTES,
    DRIFT_FORMAT,
    DRIFT_SETTINGS_BYTES,
    DRIFT_SETTINGS_FORMAT,
)
from cgm_estimator.model import Model
from cgm_estimator.numbers import NAN, U32, bits, divide, f32, from_bits
from cgm_estimator.output import Output
from cgm_estimator.stages.pairing import Pairing
from cgm_estimator.stages.references import PairingStage, Reference

_DAYS_PER_S = divide(1.0, DAY_S)
_WEIGHT_AT = 32  # of `n` in an est_drift
_HUNDREDTH = from_bits(0x3C23D70A)
_TENTH = from_bits(0x3DCCCCCD)
_LEAST_RATIO = from_bits(0x3ECCCCCD)


def _less(start: float, a: float, b: float) -> float:
    return f32(start - f32(a * b))


def _faded(keep: float, old: float, new: float) -> float:
    return f32(f32(keep * old) + new)


def _start(state: bytearray, at: int, time_s: int) -> None:
    if not struct.unpack_from("<I", state, at)[0]:
        struct.pack_into("<I", state, at + 4, time_s)
    struct.pack_into("<I", state, at, 1)


class DelFavero(PairingStage):
    def load(self, model: Model, payload: memoryview) -> None:
        require(len(payload) == DRIFT_SETTINGS_BYTES and not model.horizon_slots[0])
        require(self.state_bytes == DEL_FAVERO_BYTES)
        self._settings: tuple[float, ...] = struct.unpack(DRIFT_SETTINGS_FORMAT, payload)
        model.pairings.append(self)

    def apply(self, frame: Frame, channels: list[float], outputs: list[Output]) -> None:
        output = outputs[0]
        pairing = Pairing(self, frame, output, 0)
        state, at, now_s = frame.state, pairing.log.learnt_at, pairing.now[0]
        while pairing.next():
            _start(state, at, now_s)
            if not self._learn(state, at, pairing.latest):
                pairing.set_aside()
        sensed = output.value_mgdl
        if sensed is not None:
            _start(state, at, now_s)
            before_mgdl = self._blood_mgdl(state, pairing.latest.before_at, now_s, sensed)
            output.value_mgdl = self._blood_mgdl(state, at, now_s, sensed)
            weight_bits = struct.unpack_from("<I", state, at + _WEIGHT_AT)[0]
            pairing.end(
                output, 2 if weight_bits > bits(1.0) else int(weight_bits != 0), before_mgdl
            )
        pairing.log.store()

    def _learn(self, state: bytearray, at: int, due: Reference) -> bool:
        time_s, sensed, blood = due.time_s, due.level_q6 / 64, due.reference_q6 / 64
        if not _LEAST_RATIO <= divide(blood, sensed) <= 2.5:
            return False
        drift = struct.unpack_from(DRIFT_FORMAT, state, at)
        days = f32(min((time_s - drift[1]) & U32, 30 * DAY_S) * _DAYS_PER_S)
        line = self._calibrate(drift[5:], days, sensed, blood)
        struct.pack_into(DRIFT_FORMAT, state, at, 1, time_s, *line)
        return True

    def _blood_mgdl(self, state: bytearray, at: int, time_s: int, sensed: float) -> float:
        _, calibrated_s, *changes = struct.unpack_from(DRIFT_FORMAT, state, at)
        days = f32(min((time_s - calibrated_s) & U32, DAY_S) * _DAYS_PER_S)
        alpha, beta, gamma, tau_days = self._settings[:4]
        alpha = f32(alpha + f32(_HUNDREDTH * changes[0]))
        beta = _less(f32(beta + changes[1]), 1.5, changes[0])
        drift = f32(f32(gamma * f32(days + tau_days)) + f32(changes[2] * days))
        return divide(f32(f32(sensed - beta) - drift), alpha) if _TENTH <= alpha <= 10 else NAN

    def _calibrate(
        self, sums: tuple[float, ...], days: float, sensed: float, blood: float
    ) -> list[float]:
        """The new changes, then the new sums."""
        alpha, beta, gamma, tau_days, fading = self._settings[:5]
        ll, l1, ld, n, d1, dd, le, e1, de = sums
        keep = divide(1.0, f32(1 + f32(days * fading)))
        level = f32(f32(_HUNDREDTH * blood) - 1.5)
        error = _less(f32(_less(sensed, alpha, blood) - beta), gamma, tau_days)

        moved = _less(d1, days, n)
        dd, d1 = f32(keep * _less(dd, days, f32(d1 + moved))), f32(keep * moved)
        ld, de = f32(keep * _less(ld, days, l1)), f32(keep * _less(de, days, e1))
        ll, le = _faded(keep, ll, f32(level * level)), _faded(keep, le, f32(level * error))
        l1, n, e1 = _faded(keep, l1, level), _faded(keep, n, 1.0), _faded(keep, e1, error)
        new_sums = [ll, l1, ld, n, d1, dd, le, e1, de]

        pulls = self._settings[5:]
        share = divide(1.0, f32(n + pulls[1]))
        mean_level, mean_days = f32(l1 * share), f32(d1 * share)
        ll, dd = _less(f32(ll + pulls[0]), mean_level, l1), _less(f32(dd + pulls[2]), mean_days, d1)
        ld, le = _less(ld, mean_level, d1), _less(le, mean_level, e1)
        de = _less(de, mean_days, e1)
        slope = divide(_less(f32(le * dd), de, ld), _less(f32(ll * dd), ld, ld))
        drift = divide(_less(de, ld, slope), dd)
        changes = [slope, _less(_less(f32(e1 * share), mean_level, slope), mean_days, drift), drift]
        return changes + new_sums


STAGE = DelFavero
