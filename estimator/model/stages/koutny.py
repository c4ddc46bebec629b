"""Koutny's diffusion model: p b + cg b (b - i(t)) + c = i(t + dt + k (i(t) - i(t - h)) / h)."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, fields
from typing import Any, Self

from estimator.errors import EstimatorError
from estimator.headers import SLOT_MIN, packing
from estimator.model.features import Feature
from estimator.model.layout import Layout
from estimator.model.stages import Kernel
from estimator.recording import MGDL_PER_MMOL

LONGEST_SPAN_MIN = 120.0
# How far the k term may move phi(t) either way. Beyond the history, phi(t) stops at its end.
SHIFT_ALLOWANCE_MIN = 10.0
_STEEPEST_SHIFT = 999.0  # k / h in min per mg/dL, which still fits the core's 32 bits
_SCALE = 100 * 2**15


def whole_slots_min(minutes: float) -> int:
    return math.ceil(minutes / SLOT_MIN - 1e-9) * SLOT_MIN


@dataclass(frozen=True)
class Koutny(Kernel):
    name = "koutny"
    code_bytes = 488
    shared_parts = ("arithmetic",)

    p: float
    cg_dl_per_mg: float
    c_mgdl: float
    dt_min: float
    k_min2_dl_per_mg: float = 0.0
    h_min: float = 0.0

    def __post_init__(self) -> None:
        for name, value in asdict(self).items():
            if not abs(value) <= 1e6:
                raise EstimatorError(f"{name} is {value}; give a number of at most a million")
        if not (0 <= self.dt_min <= LONGEST_SPAN_MIN and 0 <= self.h_min <= LONGEST_SPAN_MIN):
            raise EstimatorError(f"keep dt and h from 0 to {LONGEST_SPAN_MIN:g} minutes")
        if abs(self._shift_min_per_mgdl) > _STEEPEST_SHIFT:
            raise EstimatorError("k / h is too large; lower k or raise h")

    @classmethod
    def from_mmol(
        cls, p: float, cg: float, c: float, dt_min: float, k: float = 0.0, h_min: float = 0.0
    ) -> Self:
        """From the paper's units: cg in L/mmol, c in mmol/L, k in min^2 L/mmol."""
        return cls(p, cg / MGDL_PER_MMOL, c * MGDL_PER_MMOL, dt_min, k / MGDL_PER_MMOL, h_min)

    @property
    def channels(self) -> int:
        return 1

    @property
    def _shift_min_per_mgdl(self) -> float:
        return self.k_min2_dl_per_mg / self.h_min if self.h_min else 0.0

    @property
    def usual_delay_min(self) -> int:
        """Enough for dt, and for the k term if there is one."""
        return whole_slots_min(self.dt_min + SHIFT_ALLOWANCE_MIN * bool(self._shift_min_per_mgdl))

    def features(self) -> Sequence[Feature]:
        back_min = max(self.h_min, SHIFT_ALLOWANCE_MIN - self.dt_min)
        return (
            Feature("cgm", -whole_slots_min(back_min) if self._shift_min_per_mgdl else 0),
            Feature("cgm", whole_slots_min(self.dt_min)),
        )

    def instructions(self, horizons_min: Sequence[int]) -> int:
        return 1300

    def payload(self, layout: Layout) -> bytes:
        def position_q15(offset_min: float) -> int:
            return round((layout.delay_slots - offset_min / SLOT_MIN) * 2**15)

        shift = self._shift_min_per_mgdl
        return packing("est_koutny").pack(
            _SCALE * self.p / 2,
            -self.cg_dl_per_mg / 2,
            _SCALE * self.cg_dl_per_mg,
            -_SCALE * self.c_mgdl,
            position_q15(self.dt_min),
            position_q15(-self.h_min if shift else 0),
            round(shift / SLOT_MIN / 100 * 2**30),
        )

    def to_json(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_json(cls, document: Mapping[str, Any]) -> Self:
        return cls(*(float(document[field.name]) for field in fields(cls)))

    def describe(self) -> str:
        return (
            "p*b + cg*b*(b - cgm(t)) + c = cgm(t + dt + k*(cgm(t) - cgm(t - h))/h), solved for b\n"
            f"p = {self.p:.5g}, cg = {self.cg_dl_per_mg * MGDL_PER_MMOL:.5g} L/mmol, "
            f"c = {self.c_mgdl / MGDL_PER_MMOL:.5g} mmol/L, dt = {self.dt_min:.5g} min, "
            f"k = {self.k_min2_dl_per_mg * MGDL_PER_MMOL:.5g} min^2 L/mmol, "
            f"h = {self.h_min:.5g} min"
        )


STAGE = Koutny
