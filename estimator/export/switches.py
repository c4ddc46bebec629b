"""The macros of estimator_config.h, which leave out of a build all that its models do not use.

A switch named `*_MASK` is a set of bits; any other is a number, where more covers less. From that
follow the build that several models share, and the test with which each model's header refuses a
build that falls short.
"""

from collections.abc import Iterable
from functools import reduce
from operator import or_

from estimator._native import lib
from estimator.model import Model
from estimator.model.blob import read_header, read_stage_names
from estimator.model.expression import OPCODES
from estimator.model.features import FeatureKind
from estimator.model.stages import STAGE_TYPES
from estimator.model.stages.koutny import Koutny


def needed_switches(model: Model) -> dict[str, int]:
    features: Iterable[int] = (feature.kind for feature in model.layout.features)
    operators: Iterable[int] = (code for section in model.sections for code in section.opcodes())
    if model.loaded_blob:  # only the core can read its payloads
        features, operators = FeatureKind, OPCODES.values()
    types = [STAGE_TYPES[name] for name in read_stage_names(model.blob)]
    header = read_header(model.blob)
    shifts = any(isinstance(kernel, Koutny) and kernel.k_min2_dl_per_mg for kernel in model.kernels)
    return {
        "EST_STAGE_MASK": _mask(types),
        "EST_FEATURE_MASK": _mask(features),
        "EST_OPERATOR_MASK": _mask(operators),
        "EST_OUTPUT_LIMIT": len(model.horizons_min),
        "EST_WITH_BLENDS": int(header.kernel_count > 1),
        "EST_PAIRING_LIMIT": sum(lib.EST_PAIRING_TYPES >> number & 1 for number in types),
        "EST_WITH_DELAYS": int(model.delay_min > 0),
        "EST_WITH_LONG_HISTORY": int(header.history_slots > lib.EST_READ_WORD_SLOTS),
        "EST_WITH_KOUTNY_SHIFT": int(shifts or bool(model.loaded_blob)),
    }


def definitions(models: Iterable[Model]) -> list[str]:
    """The least build that covers every model."""
    needs = [needed_switches(model) for model in models]
    return [
        f"#define {name} 0x{reduce(or_, values):08x}UL"
        if _is_mask(name)
        else f"#define {name} {max(values)}"
        for name in needs[0]
        for values in [[need[name] for need in needs]]
    ]


def shortfalls(model: Model) -> list[str]:
    """Preprocessor conditions, one of which holds if a build does not cover the model."""
    return [
        f"(~{name} & 0x{value:08x}UL)" if _is_mask(name) else f"{name} < {value}"
        for name, value in needed_switches(model).items()
        if value
    ]


def _is_mask(name: str) -> bool:
    return name.endswith("_MASK")


def _mask(numbers: Iterable[int]) -> int:
    return sum(1 << number for number in set(numbers))
