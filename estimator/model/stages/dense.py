"""Linear models and small networks, as the integers that the core runs.

`estimator.model.quantise` makes one from real weights.
"""

import operator
import struct
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

from estimator._native import lib
from estimator.headers import packing
from estimator.model.features import Feature
from estimator.model.layout import Layout, padded
from estimator.model.program_cost import reading_instructions
from estimator.model.stages import Kernel

MAX_VALUES: int = lib.EST_DENSE_MAX_VALUES  # inputs and hidden units together
VALUE_LIMIT: int = lib.EST_DENSE_VALUE_LIMIT
CHANNEL_STEPS: int = lib.EST_DENSE_CHANNEL_STEPS  # to one mg/dL


@dataclass(frozen=True)
class Input:
    """A feature as a whole number of steps either side of `centre`, clamped to `half_steps`."""

    feature: Feature
    low_q16: int
    half_steps: int
    shift: int

    @property
    def step(self) -> float:
        return 2.0**self.shift / 65536

    @property
    def centre(self) -> float:
        return (self.low_q16 + (1 << self.shift) // 2) / 65536 + self.half_steps * self.step


@dataclass(frozen=True)
class Unit:
    """(bias + weights . values) >> shift"""

    bias: int
    shift: int
    weights: tuple[int, ...]

    def real(self) -> tuple[list[float], float]:
        """The weights and bias without the shift, or the half step that rounds."""
        scale = 2.0**-self.shift
        rounding = (1 << self.shift) // 2
        return [weight * scale for weight in self.weights], (self.bias - rounding) * scale


@dataclass(frozen=True)
class Layer:
    """Units that read the values from `first` on, and are clamped from `low` to `high`."""

    first: int
    low: int
    high: int
    units: tuple[Unit, ...]

    def encode(self) -> bytes:
        (count,) = {len(unit.weights) for unit in self.units}
        head = packing("est_dense_layer").pack(
            self.first, count, len(self.units), self.low, self.high
        )
        return head + b"".join(
            padded(
                packing("est_dense_unit").pack(unit.bias, unit.shift)
                + struct.pack(f"<{count}h", *unit.weights)
            )
            for unit in self.units
        )


@dataclass(frozen=True)
class Dense(Kernel):
    name = "dense"
    code_bytes = 388

    inputs: tuple[Input, ...]
    layers: tuple[Layer, ...]

    @property
    def channels(self) -> int:
        return len(self.layers[-1].units)

    @property
    def weight_count(self) -> int:
        return sum(len(unit.weights) for layer in self.layers for unit in layer.units)

    def features(self) -> Sequence[Feature]:
        return [each.feature for each in self.inputs]

    def instructions(self, horizons_min: Sequence[int]) -> int:
        units = sum(len(layer.units) for layer in self.layers)
        scaling = 25 * len(self.inputs) + reading_instructions(self.features())
        return 100 + scaling + 50 * units + 6 * self.weight_count

    def payload(self, layout: Layout) -> bytes:
        inputs = (
            packing("est_dense_input").pack(
                *layout.descriptors([each.feature]), each.low_q16, each.half_steps, each.shift
            )
            for each in self.inputs
        )
        head = packing("est_dense_header").pack(len(self.inputs), len(self.layers))
        return b"".join([head, *inputs, *(layer.encode() for layer in self.layers)])

    def to_json(self) -> dict[str, Any]:
        return {
            "inputs": [vars(each) | {"feature": str(each.feature)} for each in self.inputs],
            "layers": [
                {
                    "first": layer.first,
                    "low": layer.low,
                    "high": layer.high,
                    "biases": [unit.bias for unit in layer.units],
                    "shifts": [unit.shift for unit in layer.units],
                    "weights": [unit.weights for unit in layer.units],
                }
                for layer in self.layers
            ],
        }

    @classmethod
    def from_json(cls, document: Mapping[str, Any]) -> Self:
        whole = operator.index
        inputs = tuple(
            Input(
                Feature.parse(each["feature"]),
                *(whole(each[key]) for key in ("low_q16", "half_steps", "shift")),
            )
            for each in document["inputs"]
        )
        layers = []
        for each in document["layers"]:
            rows = zip(each["biases"], each["shifts"], each["weights"], strict=True)
            units = tuple(
                Unit(whole(bias), whole(shift), tuple(map(whole, weights)))
                for bias, shift, weights in rows
            )
            layers.append(
                Layer(whole(each["first"]), whole(each["low"]), whole(each["high"]), units)
            )
        return cls(inputs, tuple(layers))

    def describe(self) -> str:
        if len(self.layers) == 1:
            return "\n".join(map(self._spell_linear, self.layers[0].units))
        hidden = sum(len(layer.units) for layer in self.layers[:-1])
        return (
            f"{len(self.inputs)} inputs, {hidden} hidden units, {self.channels} channels, "
            f"{self.weight_count} int16 weights"
        )

    def _spell_linear(self, unit: Unit) -> str:
        weights, bias = unit.real()
        terms = []
        for weight, each in zip(weights, self.inputs[self.layers[0].first :], strict=False):
            bias -= weight / each.step * each.centre
            terms.append(f"{weight / each.step / CHANNEL_STEPS:.5g}*{each.feature}")
        return " + ".join([*terms, f"{bias / CHANNEL_STEPS:.5g}"]).replace("+ -", "- ")


STAGE = Dense
