"""The networks' kernel: a perceptron that gives each output's change from the reading."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

from estimator.model.features import Feature
from estimator.model.layout import Layout
from estimator.model.perceptron import Layer, Perceptron
from estimator.model.program_cost import reading_instructions
from estimator.model.stages import Kernel, Stage


@dataclass(frozen=True)
class PerceptronStage(Stage):
    """A section whose payload is one perceptron."""

    shared_parts = ("perceptron",)

    perceptron: Perceptron

    def features(self) -> Sequence[Feature]:
        return self.perceptron.features()

    def instructions(self, horizons_min: Sequence[int]) -> int:
        own = self.perceptron
        inputs = 30 * len(own.inputs) + reading_instructions(self.features())
        return 900 + inputs + 50 * own.unit_count + 5 * own.weight_count

    def payload(self, layout: Layout) -> bytes:
        return self.perceptron.payload(layout)

    def to_json(self) -> dict[str, Any]:
        return self.perceptron.to_json()

    @classmethod
    def from_json(cls, document: Mapping[str, Any]) -> Self:
        return cls(Perceptron.from_json(document))

    def describe(self) -> str:
        return self.perceptron.describe()


class NetworkKernel(PerceptronStage, Kernel):
    name = "network"
    code_bytes = 24

    @property
    def channels(self) -> int:
        return self.perceptron.result_count

    def only(self, channel: int) -> "NetworkKernel":
        """The same network with just one of its results."""
        *hidden, last = self.perceptron.layers
        unit = slice(channel, channel + 1)
        parts = last.biases[unit], last.gains[unit], last.shifts[unit], last.weights[unit]
        return NetworkKernel(
            Perceptron(self.perceptron.inputs, (*hidden, Layer(last.first, *parts)))
        )


STAGE = NetworkKernel
