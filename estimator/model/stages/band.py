"""The 90% band of each forecast."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any, Self

from estimator.headers import packing
from estimator.model.layout import Layout
from estimator.model.stages import Stage

STATE_BYTES_PER_OUTPUT = packing("est_band_state").size
_TYPICAL_MGDL = 140


@dataclass(frozen=True)
class Shape:
    """Each side lies `mgdl + share * forecast` from the forecast, before the device adapts it."""

    below_mgdl: float
    below_share: float
    above_mgdl: float
    above_share: float
    rate: float  # a hit narrows the band by this share, and a miss widens it by nine times that

    def scaled(self, gain: float) -> "Shape":
        sides = (self.below_mgdl, self.below_share, self.above_mgdl, self.above_share)
        below_mgdl, below_share, above_mgdl, above_share = (round(gain * each, 4) for each in sides)
        return Shape(below_mgdl, below_share, above_mgdl, above_share, self.rate)

    def encode(self) -> bytes:
        below = (self.below_mgdl * 16, self.below_share * 4096)
        above = (self.above_mgdl * 16, self.above_share * 4096)
        return packing("est_band_shape").pack(*map(round, (*below, *above, self.rate * 65536)))


@dataclass(frozen=True)
class Band(Stage):
    name = "band"
    code_bytes = 500

    shapes: tuple[Shape, ...]  # one for each output

    def instructions(self, horizons_min: Sequence[int]) -> int:
        return 100 + 500 * len(self.shapes)

    def payload(self, layout: Layout) -> bytes:
        return b"".join(shape.encode() for shape in self.shapes)

    def state_bytes(self) -> int:
        return STATE_BYTES_PER_OUTPUT * len(self.shapes)

    def to_json(self) -> dict[str, Any]:
        return {"shapes": [asdict(shape) for shape in self.shapes]}

    @classmethod
    def from_json(cls, document: Mapping[str, Any]) -> Self:
        return cls(tuple(Shape(**shape) for shape in document["shapes"]))

    def describe(self) -> str:
        spans = (
            f"-{each.below_mgdl + each.below_share * _TYPICAL_MGDL:.0f}"
            f"/+{each.above_mgdl + each.above_share * _TYPICAL_MGDL:.0f}"
            for each in self.shapes
        )
        return f"90%, adapting from {', '.join(spans)} at {_TYPICAL_MGDL} mg/dL"


STAGE = Band
