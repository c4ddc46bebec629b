"""Turns real weights into the integers of a `Dense` kernel."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from estimator.arrays import Doubles
from estimator.errors import EstimatorError
from estimator.headers import CGM_RANGE_MGDL
from estimator.model.features import Feature, FeatureKind
from estimator.model.stages.dense import CHANNEL_STEPS, VALUE_LIMIT, Dense, Input, Layer, Unit

Range = tuple[float, float]

UNCLAMPED: Range = (-32767.0, 32767.0)

_SUM_LIMIT = 2**31 - 1
_USUAL_GLUCOSE_MGDL = 140.0
LEVEL_KINDS = (FeatureKind.TAP, FeatureKind.MEAN)
WHOLE_RANGES: dict[FeatureKind, Range] = {
    FeatureKind.TAP: CGM_RANGE_MGDL,
    FeatureKind.MEAN: CGM_RANGE_MGDL,
    FeatureKind.CHANGE: (-561, 561),
    FeatureKind.DOSE_SUM: (0, 656),
    FeatureKind.CURVE: (0, 2000),
    FeatureKind.HOUR: (0, 24),
    FeatureKind.DAY_WAVE: (-1.01, 1.01),
    FeatureKind.SINCE_REFERENCE: (0, 28_800),
    FeatureKind.HISTORY: (0, 600),
    FeatureKind.USUAL: (0, 600),
    FeatureKind.HABIT: (-256, 256),
}


class WeightsTooLarge(EstimatorError):
    """Narrower ranges may yet hold them."""


@dataclass(frozen=True)
class RealLayer:
    """Reads the values from `first` on: the features in their own units, then earlier units."""

    first: int
    weights: Doubles  # a row for each unit
    biases: Doubles
    ceilings: Doubles | None = None  # of a hidden layer: the most that each rectifier can give


def linear_kernel(
    features: Sequence[Feature], weights: ArrayLike, biases: ArrayLike, clamp: Range = UNCLAMPED
) -> Dense:
    """`weights @ features + biases`, with a row of weights for each channel."""
    layer = RealLayer(
        0, np.atleast_2d(np.asarray(weights, float)), np.atleast_1d(np.asarray(biases, float))
    )
    return quantise(features, [WHOLE_RANGES[each.kind] for each in features], [layer], clamp)


def quantise(
    features: Sequence[Feature], ranges: Sequence[Range], layers: Sequence[RealLayer], clamp: Range
) -> Dense:
    """Each feature is clamped to its range, and each channel to `clamp`."""
    inputs = tuple(map(_input, features, ranges))
    # A real value is centre + step * integer. Rounded weights are exact at the usual values.
    steps = np.array([each.step for each in inputs])
    centres = np.array([each.centre for each in inputs])
    usual = np.array([_USUAL_GLUCOSE_MGDL * (each.kind in LEVEL_KINDS) for each in features])
    made = []
    for layer in layers:
        if not (np.isfinite(layer.weights).all() and np.isfinite(layer.biases).all()):
            raise EstimatorError(
                "the fit diverged to weights that are not finite; try another seed"
            )
        if layer.ceilings is None:
            own_steps = np.full(len(layer.biases), 1 / CHANNEL_STEPS)
            low, high = (round(end * CHANNEL_STEPS) for end in clamp)
        else:
            own_steps, low, high = layer.ceilings / VALUE_LIMIT, 0, VALUE_LIMIT
        read = slice(layer.first, layer.first + layer.weights.shape[1])
        usual_steps = (usual[read] - centres[read]) / steps[read]
        units = tuple(
            _unit(row * steps[read] / step, (bias + row @ usual[read]) / step, usual_steps)
            for row, bias, step in zip(layer.weights, layer.biases, own_steps, strict=True)
        )
        made.append(Layer(layer.first, low, high, units))
        steps = np.concatenate([steps, own_steps])
        centres, usual = (np.pad(each, (0, len(units))) for each in (centres, usual))
    return Dense(inputs, tuple(made))


def _input(feature: Feature, span: Range) -> Input:
    low_q16, high_q16 = math.floor(span[0] * 65536), math.ceil(span[1] * 65536)
    shift = 0
    while (high_q16 - low_q16) >> shift >= 2 * VALUE_LIMIT:
        shift += 1
    half_steps = -((low_q16 - high_q16) >> (shift + 1))
    return Input(feature, low_q16 - (1 << shift) // 2, half_steps, shift)


def _unit(weights: Doubles, at_usual: float, usual_steps: Doubles) -> Unit:
    """The finest shift at which no sum can overflow."""
    for shift in range(31, -1, -1):
        rounded = np.rint(weights * 2.0**shift)
        bias = round(at_usual * 2.0**shift - float(rounded @ usual_steps)) + (1 << shift) // 2
        sizes = np.abs(rounded)
        if sizes.max() <= VALUE_LIMIT and sizes.sum() * VALUE_LIMIT + abs(bias) <= _SUM_LIMIT:
            return Unit(bias, shift, tuple(map(int, rounded)))
    raise WeightsTooLarge("the weights are too large for 16 bits; regularise the fit")
