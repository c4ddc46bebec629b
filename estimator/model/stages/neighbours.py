"""k nearest neighbours over a table of situations, each quantised to a byte a feature."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from estimator._native import lib
from estimator.errors import EstimatorError
from estimator.headers import packing
from estimator.model.features import Feature
from estimator.model.layout import Layout
from estimator.model.program_cost import reading_instructions
from estimator.model.stages import Kernel

MOST_AXES: int = lib.EST_NEIGHBOURS_MOST_AXES
MOST_NEIGHBOURS: int = lib.EST_MOST_NEIGHBOURS
MOST_ROWS = 65_535
TOP_LEVEL: int = lib.EST_NEIGHBOURS_TOP_LEVEL
TOP_WEIGHT: int = lib.EST_NEIGHBOURS_TOP_WEIGHT
CHANGE_UNIT_MGDL = 0.1


class Axis(NamedTuple):
    """A feature's level is its whole steps above the origin, held to 0..TOP_LEVEL."""

    feature: Feature
    origin_q16: int
    step_q16: int
    weight: int  # of the squared difference in levels


@dataclass(frozen=True, eq=False)
class Neighbours(Kernel):
    name = "neighbours"
    code_bytes = 184
    shared_parts = ("arithmetic",)

    axes: tuple[Axis, ...]
    k: int
    levels: NDArray[np.uint8]  # a row a situation, a column an axis
    changes: NDArray[np.int16]  # what glucose did next: a column a horizon, in CHANGE_UNIT_MGDL

    def __post_init__(self) -> None:
        rows = len(self.levels)
        if self.levels.shape != (rows, len(self.axes)) or self.changes.shape[:-1] != (rows,):
            raise EstimatorError("give each row of the table a level for each axis, and changes")
        if not 1 <= len(self.axes) <= MOST_AXES or rows > MOST_ROWS:
            raise EstimatorError(f"give a table 1 to {MOST_AXES} axes and up to {MOST_ROWS} rows")
        if not 1 <= self.k <= min(rows, MOST_NEIGHBOURS):
            raise EstimatorError(f"k is {self.k}; use 1 to {min(rows, MOST_NEIGHBOURS)}")

    @property
    def channels(self) -> int:
        return int(self.changes.shape[1])

    def features(self) -> Sequence[Feature]:
        return [axis.feature for axis in self.axes]

    def instructions(self, horizons_min: Sequence[int]) -> int:
        each_row = 40 + 12 * len(self.axes) + 12 * self.k
        reading = 200 * len(self.axes) + reading_instructions(self.features())
        return 400 * self.channels + reading + each_row * len(self.levels)

    def payload(self, layout: Layout) -> bytes:
        header = packing("est_neighbours").pack(
            CHANGE_UNIT_MGDL / self.k, len(self.levels), len(self.axes), self.k
        )
        axes = b"".join(
            packing("est_neighbours_axis").pack(*layout.descriptors([axis.feature]), *axis[1:])
            for axis in self.axes
        )
        return header + axes + self.changes.astype("<i2").tobytes() + self.levels.tobytes()

    def to_json(self) -> dict[str, Any]:
        return {
            "k": self.k,
            "axes": [axis._asdict() | {"feature": str(axis.feature)} for axis in self.axes],
            "levels": self.levels.tolist(),
            "changes_tenths_mgdl": self.changes.tolist(),
        }

    @classmethod
    def from_json(cls, document: Mapping[str, Any]) -> Self:
        axes = tuple(
            Axis(**axis | {"feature": Feature.parse(axis["feature"])}) for axis in document["axes"]
        )
        levels = _whole(document["levels"], np.uint8)
        return cls(axes, document["k"], levels, _whole(document["changes_tenths_mgdl"], np.int16))

    def describe(self) -> str:
        features = ", ".join(str(axis.feature) for axis in self.axes)
        return f"the {self.k} nearest of {len(self.levels)} situations, by {features}"


def _whole(rows: Any, kind: type[np.integer[Any]]) -> NDArray[Any]:
    given = np.array(rows, dtype=np.int64)
    if not np.array_equal(given.astype(kind), rows):
        raise ValueError(f"the table holds a number that is no {kind.__name__}")
    return given.astype(kind)


STAGE = Neighbours
