"""The state behind the features `usual_*` and `habit`. A model that reads one gets it unasked."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

from estimator._native import lib
from estimator.headers import packing
from estimator.model.features import MEMORY_KINDS, Feature, FeatureKind
from estimator.model.layout import Layout
from estimator.model.stages import Stage


@dataclass(frozen=True)
class Memory(Stage):
    name = "memory"
    code_bytes = 784

    keeps_habits: bool

    def payload(self, layout: Layout) -> bytes:
        return b""

    def state_bytes(self) -> int:
        habits_bytes: int = lib.EST_MEMORY_HABITS_BYTES * self.keeps_habits
        return packing("est_memory").size + habits_bytes

    def instructions(self, horizons_min: Sequence[int]) -> int:
        slots: int = lib.EST_MEMORY_AGE_SLOTS  # a long gap ages them all at once
        return 500 + 120 * slots

    def to_json(self) -> dict[str, Any]:
        return dict(vars(self))

    @classmethod
    def from_json(cls, document: Mapping[str, Any]) -> Self:
        raise ValueError("a memory follows from the features, and is not stored")

    def describe(self) -> str:
        return (
            "the wearer's usual level, swing and step" + ", and habits by hour" * self.keeps_habits
        )


def memory_for(features: Iterable[Feature]) -> tuple[Memory, ...]:
    """The section that these features need, if any."""
    kinds = {feature.kind for feature in features} & set(MEMORY_KINDS)
    return (Memory(FeatureKind.HABIT in kinds),) if kinds else ()


STAGE = Memory
