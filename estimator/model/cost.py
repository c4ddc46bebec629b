"""At most what a model costs on a Cortex-M0, so that a fit needs no cross compiler.

Each kernel and stage states its own cost, and this adds them to the core's. The numbers are rounded
up from `estimator size`. A test holds them to it, and tools/check/costs.py refreshes them.
"""

from typing import NamedTuple

from estimator._native import lib
from estimator.model.expression import OPCODES
from estimator.model.features import FeatureKind
from estimator.model.model import Model
from estimator.model.program_cost import (
    BITWISE_OPERATORS,
    COMPARING_OPERATORS,
    FEATURE_COSTS,
    OPERATOR_COSTS,
    Part,
)

# Code that is linked once, however many parts of a model need it.
SHARED_COSTS = {
    "core": Part(2980, 930),
    "arithmetic": Part(840, 0),
    "comparison": Part(556, 0),
    "doses": Part(616, 0),
    "dose windows": Part(540, 590),
    "ledger": Part(2592, 3500),
    "pairing": Part(1636, 3480),
    "perceptron": Part(448, 0),
    "stages": Part(88, 0),
    "blend": Part(16, 0),
}
_INSTRUCTIONS_PER_SLOT = 30  # moving the history on, over a bridged gap
_INSTRUCTIONS_PER_CURVE = 400  # catching up after days of silence
_INSTRUCTIONS_PER_BLENDED_CHANNEL = 350


class Cost(NamedTuple):
    instructions: int  # of the dearest event
    flash_bytes: int
    state_bytes: int

    def is_within(self, budget: "Cost") -> bool:
        return all(needed <= allowed for needed, allowed in zip(self, budget, strict=True))


def estimated_cost(model: Model) -> Cost:
    layout = model.layout
    slots = layout.history_slots + layout.dose_slots + lib.EST_PLANNED_SLOTS * layout.plans
    instructions = (
        sum(SHARED_COSTS[name].instructions for name in _shared_parts(model))
        + _INSTRUCTIONS_PER_SLOT * slots
        + _INSTRUCTIONS_PER_CURVE * len(layout.curves)
        + _INSTRUCTIONS_PER_BLENDED_CHANNEL * sum(map(len, model.weights))
        + sum(section.instructions(model.horizons_min) for section in model.sections)
    )
    return Cost(instructions, len(model.blob) + sum(code_bytes(model).values()), model.state_bytes)


def code_bytes(model: Model) -> dict[str, int]:
    """By the name of each part that the model links."""
    kinds = {feature.kind for feature in model.layout.features}
    return {
        **{name: SHARED_COSTS[name].code_bytes for name in _shared_parts(model)},
        **{section.name: section.code_bytes for section in model.sections},
        **{kind.name: FEATURE_COSTS[kind].code_bytes for kind in kinds},
        **{name: OPERATOR_COSTS[name].code_bytes for name in _operators(model)},
    }


def _operators(model: Model) -> set[str]:
    opcodes = frozenset().union(*(section.opcodes() for section in model.sections))
    return {name for name, opcode in OPCODES.items() if opcode in opcodes}


def _shared_parts(model: Model) -> set[str]:
    kinds, operators = {feature.kind for feature in model.layout.features}, _operators(model)
    parts = {"core", *(name for section in model.sections for name in section.shared_parts)}
    for is_needed, names in (
        (model.stages, ["stages"]),
        (len(model.kernels) > 1, ["blend", "arithmetic"]),
        (operators - COMPARING_OPERATORS - BITWISE_OPERATORS, ["arithmetic"]),
        (operators & COMPARING_OPERATORS, ["comparison"]),
        (FeatureKind.CURVE in kinds, ["ledger", "doses"]),
        (FeatureKind.DOSE_SUM in kinds, ["ledger", "doses", "dose windows"]),
    ):
        if is_needed:
            parts.update(names)
    return parts
