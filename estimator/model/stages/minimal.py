"""An ensemble of five-state minimal models, with parameters by period of the day."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from estimator._native import lib
from estimator.errors import EstimatorError
from estimator.events import PLANNING_LEAD_MIN
from estimator.headers import packing
from estimator.model.features import Feature
from estimator.model.layout import Layout
from estimator.model.stages import Kernel

DAY_MIN: int = lib.EST_DAY_MIN
MOST_MEMBERS: int = lib.EST_MINIMAL_MOST_MEMBERS
# In the papers' units. The last two may hold for the whole day.
PARAMETERS = ("k_x", "k_g", "a_x", "a_g", "s_g", "u_endo")
UNITS = ("kg/mU", "", "1/min", "1/min", "1/min", "mg/dL/min")
CARB_FACTOR = 50 / 9  # the papers' C
_MILLIUNITS = 1000


def core_scales(weight_kg: float) -> NDArray[np.float64]:
    """What the core's parameters are, as multiples of the papers'."""
    return np.array([_MILLIUNITS / weight_kg, CARB_FACTOR / weight_kg, 1, 1, 1, 1])


@dataclass(frozen=True, eq=False)
class Minimal(Kernel):
    name = "minimal"
    code_bytes = 1816
    shared_parts = ("arithmetic", "ledger")

    members: NDArray[np.float64]  # a row each: every parameter in turn, period by period
    periods: int
    weight_kg: float
    usual_basal_u_per_h: float  # assumed until a rate is reported
    planned: bool = False
    outputs: int = 4

    def __post_init__(self) -> None:
        if not 1 <= self.periods <= 255 or DAY_MIN % self.periods:
            raise EstimatorError(
                f"{self.periods} periods do not share a day's minutes evenly; use 12"
            )
        widths = (4 * self.periods + 2, 6 * self.periods)
        if self.members.ndim != 2 or self.members.shape[1] not in widths:
            raise EstimatorError("give each member of a minimal model a value for every period")
        if not 1 <= len(self.members) <= MOST_MEMBERS:
            raise EstimatorError(f"give a minimal model 1 to {MOST_MEMBERS} members")
        if not ((self.members >= 0) & (self.members <= 1e6)).all():
            raise EstimatorError("keep a minimal model's parameters from 0 to a million")
        if not 1 <= self.weight_kg <= 1000:
            raise EstimatorError(f"the weight is {self.weight_kg} kg; use one from 1 to 1000")
        if not 0 <= self.usual_basal_u_per_h <= 100:
            raise EstimatorError("keep the usual basal rate from 0 to 100 U/h")

    @property
    def channels(self) -> int:
        return self.outputs

    @property
    def glucose_periods(self) -> int:
        """How many values of S_g, and of U_endo, a member has."""
        return int(self.members.shape[1]) // 2 - 2 * self.periods

    @cached_property
    def core_members(self) -> NDArray[np.float32]:
        scales = np.repeat(core_scales(self.weight_kg), self._counts)
        return np.ascontiguousarray(self.members * scales, dtype="<f4")

    @property
    def _counts(self) -> list[int]:
        return [self.periods] * 4 + [self.glucose_periods] * 2

    def by_parameter(self) -> dict[str, NDArray[np.float64]]:
        """For each parameter, a row a member and a column a period."""
        columns = np.split(self.members, np.cumsum(self._counts)[:-1], axis=1)
        return dict(zip(PARAMETERS, columns, strict=True))

    def features(self) -> Sequence[Feature]:
        plans = ("planned_carbs", "planned_bolus") if self.planned else ()
        return [Feature("hour"), *(Feature(name, 5, PLANNING_LEAD_MIN) for name in plans)]

    def state_bytes(self) -> int:
        return packing("est_minimal_state").size + packing("est_minimal_hidden").size * len(
            self.members
        )

    def instructions(self, horizons_min: Sequence[int]) -> int:
        # Each member catches up over the longest gap that it follows, then runs ahead.
        return 3700 * len(self.members) * (30 + max(horizons_min))

    def payload(self, layout: Layout) -> bytes:
        count = len(self.members)
        shape = (count, self.periods, self.glucose_periods, self.planned)
        header = packing("est_minimal").pack(1 / count, self.usual_basal_u_per_h / 60, *shape)
        return header + self.core_members.tobytes()

    def to_json(self) -> dict[str, Any]:
        columns = self.by_parameter()
        return {
            "weight_kg": self.weight_kg,
            "usual_basal_u_per_h": self.usual_basal_u_per_h,
            "planned": self.planned,
            "outputs": self.outputs,
            "members": [
                {name: values[index].tolist() for name, values in columns.items()}
                for index in range(len(self.members))
            ],
        }

    @classmethod
    def from_json(cls, document: Mapping[str, Any]) -> Self:
        columns = [
            np.array([member[name] for member in document["members"]], dtype=np.float64)
            for name in PARAMETERS
        ]
        kernel = cls(
            np.hstack(columns),
            columns[0].shape[1],
            float(document["weight_kg"]),
            float(document["usual_basal_u_per_h"]),
            bool(document["planned"]),
            int(document["outputs"]),
        )
        if [column.shape[1] for column in columns] != kernel._counts:
            raise ValueError("the parameters disagree on the number of periods")
        return kernel

    def describe(self) -> str:
        count = len(self.members)
        lines = [
            f"{count} member{'s' * (count != 1)}, {self.periods} periods a day, "
            f"{self.weight_kg:g} kg, usual basal {self.usual_basal_u_per_h:g} U/h; "
            "median (least to most):"
        ]
        for (name, values), unit in zip(self.by_parameter().items(), UNITS, strict=True):
            spread = f"({values.min():.3g} to {values.max():.3g})"
            lines.append(f"{name} = {np.median(values):.3g} {spread} {unit}".rstrip())
        return "\n".join(lines)


STAGE = Minimal
