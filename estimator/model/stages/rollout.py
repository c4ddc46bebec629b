"""Five-minute formulas rolled forward on their own predictions, and averaged."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

from estimator._native import lib
from estimator.errors import EstimatorError
from estimator.headers import SLOT_MIN, packing
from estimator.model.expression import Expression, compile_program, features_of, opcodes_of, spell
from estimator.model.features import Feature, FeatureKind
from estimator.model.layout import Layout
from estimator.model.parser import parse_formula
from estimator.model.program_cost import program_instructions
from estimator.model.stages import Kernel

MOST_PERIODS: int = lib.EST_ROLLOUT_MOST_PERIODS
MOST_MEMBERS: int = lib.EST_ROLLOUT_MOST_MEMBERS
LARGEST_SHARED_STATE_BYTES: int = lib.EST_AHEAD_STATE_BYTES - lib.EST_STREAM_GROWTH_BYTES
PLANS = Feature("planned_carbs", 5, 120)  # naming it makes a model keep planned doses


def check_room(layout: Layout) -> None:
    if layout.shared_state_bytes > LARGEST_SHARED_STATE_BYTES:
        raise EstimatorError(
            f"these inputs need {layout.shared_state_bytes} bytes of history, and a rollout has "
            f"room for {LARGEST_SHARED_STATE_BYTES}; use shorter windows or fewer curves"
        )


@dataclass(frozen=True)
class Rollout(Kernel):
    name = "rollout"
    code_bytes = 1440
    shared_parts = ("arithmetic",)

    ensembles: tuple[tuple[Expression, ...], ...]  # for equal periods of the day, from midnight
    outputs: int  # the model's number of horizons
    planned: bool = False  # planned carbs and boluses arrive as the forecast reaches them

    def __post_init__(self) -> None:
        sizes = {len(ensemble) for ensemble in self.ensembles}
        if not (
            len(self.ensembles) <= MOST_PERIODS
            and len(sizes) == 1
            and 1 <= min(sizes) <= MOST_MEMBERS
        ):
            raise EstimatorError(
                f"give a rollout 1 to {MOST_PERIODS} ensembles, "
                f"all of one size from 1 to {MOST_MEMBERS}"
            )

    @property
    def channels(self) -> int:
        return self.outputs

    @property
    def _members(self) -> list[Expression]:
        return [member for ensemble in self.ensembles for member in ensemble]

    def features(self) -> Sequence[Feature]:
        read = [feature for member in self._members for feature in features_of(member)]
        return read + [Feature("hour")] * (len(self.ensembles) > 1) + [PLANS] * self.planned

    def opcodes(self) -> frozenset[int]:
        return frozenset().union(*map(opcodes_of, self._members))

    def instructions(self, horizons_min: Sequence[int]) -> int:
        curves = {each for each in self.features() if each.kind == FeatureKind.CURVE}
        advancing = 700 + 200 * len(curves) + 500 * self.planned
        each_step = max(
            sum(advancing + program_instructions(member) for member in ensemble)
            for ensemble in self.ensembles
        )
        return 600 * self.outputs + each_step * (1 + max(horizons_min) // SLOT_MIN)

    def payload(self, layout: Layout) -> bytes:
        check_room(layout)
        header = packing("est_rollout").pack(len(self.ensembles), len(self.ensembles[0]))
        return header + b"".join(compile_program(member, layout) for member in self._members)

    def to_json(self) -> dict[str, Any]:
        ensembles = [list(map(spell, ensemble)) for ensemble in self.ensembles]
        return {"outputs": self.outputs, "planned": self.planned, "ensembles": ensembles}

    @classmethod
    def from_json(cls, document: Mapping[str, Any]) -> Self:
        ensembles = tuple(tuple(map(parse_formula, each)) for each in document["ensembles"])
        return cls(ensembles, int(document["outputs"]), bool(document["planned"]))

    def describe(self) -> str:
        lines = ["the mean of these formulas for the next reading, each fed its own predictions"]
        for period, ensemble in enumerate(self.ensembles):
            hours, minutes = divmod(period * 24 * 60 // len(self.ensembles), 60)
            lines += [f"from {hours:02}:{minutes:02}", *(f"  {spell(each)}" for each in ensemble)]
        return "\n".join(lines)


STAGE = Rollout
