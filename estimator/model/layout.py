"""What a set of features needs from the core: history, dose slots, curves and the clock."""

import math
from collections.abc import Iterable

from estimator._native import lib
from estimator.errors import EstimatorError
from estimator.headers import SLOT_MIN, packing
from estimator.model.features import (
    CURVE_SOURCES,
    GLUCOSE_KINDS,
    MEMORY_KINDS,
    Feature,
    FeatureKind,
)

Curve = tuple[int, int, int]  # as est_curve: the two keeps in Q16, then the sources


def padded(data: bytes) -> bytes:
    return data + bytes(-len(data) % 4)


def keep_q16(time_constant_min: float) -> int:
    """The share of a first-order lag that is left after one slot, as the core stores it."""
    return round(math.exp(-SLOT_MIN / time_constant_min) * 65536)


class Layout:
    def __init__(self, features: Iterable[Feature], delay_min: int) -> None:
        self.features = tuple(dict.fromkeys(features))
        self.delay_slots = delay_min // SLOT_MIN
        for feature in self.features:
            if feature.lookahead_min > delay_min:
                raise EstimatorError(
                    f"{feature} looks past the model's delay of {delay_min} min; raise the delay"
                )
        self.needed_slots = 1 + max([self.delay_slots, *self._farthest(*GLUCOSE_KINDS)])
        # The jump guard reads the slot before the newest, whatever the model reads.
        self.history_slots = max(2, self.needed_slots)
        if self._of(*MEMORY_KINDS):
            self.history_slots = max(self.history_slots, lib.EST_MEMORY_AGE_SLOTS)
        self.dose_slots = 1 + max([-1, *self._farthest(FeatureKind.DOSE_SUM)])
        self.plans = any(feature.is_planned for feature in self.features)
        self.needs_clock = bool(self._of(FeatureKind.HOUR, FeatureKind.DAY_WAVE, FeatureKind.HABIT))
        self.curves: list[Curve] = []
        # Two-pole curves first, so that a decay can share the first pole of one.
        for feature in sorted(self._of(FeatureKind.CURVE), key=lambda curve: -curve.which):
            self._curve_index(feature)
        if len(self.curves) > lib.EST_MAX_CURVES:
            raise EstimatorError(
                f"a model has room for {lib.EST_MAX_CURVES} dose curves; use fewer"
            )

    @property
    def shared_state_bytes(self) -> int:
        """As a blob counts them: without what later snapshot versions added."""
        stream_bytes: int = packing("est_stream").size - lib.EST_STREAM_GROWTH_BYTES
        row_slots: int = self.dose_slots + lib.EST_PLANNED_SLOTS * self.plans
        dose_bytes = packing("est_curve_state").size * len(self.curves) + 4 * row_slots
        if dose_bytes:
            dose_bytes += packing("est_doses").size
        return stream_bytes + len(padded(bytes(2 * self.history_slots))) + dose_bytes

    def descriptors(self, features: Iterable[Feature]) -> bytes:
        """Each feature as an est_feature."""
        return b"".join(
            packing("est_feature").pack(feature.kind, feature.which, *self._near_and_far(feature))
            for feature in features
        )

    def _of(self, *kinds: FeatureKind) -> list[Feature]:
        return [feature for feature in self.features if feature.kind in kinds]

    def _farthest(self, *kinds: FeatureKind) -> list[int]:
        return [self._near_and_far(each)[1] for each in self._of(*kinds) if not each.is_planned]

    def _near_and_far(self, feature: Feature) -> tuple[int, int]:
        if feature.kind == FeatureKind.CURVE:
            index = self._curve_index(feature)
            return index, index
        slots = [int(minute) // SLOT_MIN for minute in feature.minutes] or [0]
        if feature.kind in GLUCOSE_KINDS:
            return self.delay_slots - slots[-1], self.delay_slots - slots[0]
        if feature.kind == FeatureKind.HABIT:
            return abs(slots[0]), abs(slots[0])
        if feature.is_planned:
            return slots[0] - 1, slots[1] - 1
        return (-slots[1], -slots[0]) if feature.kind == FeatureKind.DOSE_SUM else (0, slots[0])

    def _curve_index(self, feature: Feature) -> int:
        sources = CURVE_SOURCES[feature.name.rpartition("_")[0]]
        keeps = tuple(map(keep_q16, feature.minutes))
        for index, curve in enumerate(self.curves):
            if curve[2] == sources and curve[: len(keeps)] == keeps:
                return index
        self.curves.append((keeps[0], keeps[-1], sources))
        return len(self.curves) - 1
