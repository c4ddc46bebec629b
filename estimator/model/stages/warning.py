"""The low-glucose warning."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any, Self

from estimator._native import lib
from estimator.headers import packing
from estimator.model.layout import Layout
from estimator.model.stages import Stage

RISK_CHANNEL: int = lib.EST_MAX_OUTPUTS  # a kernel's measure of a coming low, after its forecasts


@dataclass(frozen=True)
class LowWarning(Stage):
    """Flags `output` while `channel` is under `threshold`."""

    name = "warning"
    code_bytes = 180

    threshold: float
    channel: int = 0
    output: int = 0

    def instructions(self, horizons_min: Sequence[int]) -> int:
        return 100

    def payload(self, layout: Layout) -> bytes:
        return packing("est_warning").pack(self.threshold, self.channel, self.output)

    def to_json(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_json(cls, document: Mapping[str, Any]) -> Self:
        return cls(document["threshold"], document["channel"], document["output"])

    def describe(self) -> str:
        if self.channel == RISK_CHANNEL:
            return f"when the kernel's low score is under {self.threshold:g}"
        return f"when forecast {self.channel + 1} is under {self.threshold:g} mg/dL"


STAGE = LowWarning
