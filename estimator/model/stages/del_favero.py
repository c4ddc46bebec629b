"""Del Favero's stage: i + tau di/dt = alpha b + beta + gamma (t - t_cal + tau), solved for b."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, fields
from typing import Any, Self

from estimator.errors import EstimatorError
from estimator.headers import packing
from estimator.model.layout import Layout
from estimator.model.stages import Stage

_STATE_BYTES = packing("est_del_favero").size


@dataclass(frozen=True)
class DelFavero(Stage):
    """The defaults of alpha, beta and gamma, and how references re-determine them.

    A pull is the number of references that the default is worth.
    """

    name = "del_favero"
    code_bytes = 1668
    shared_parts = ("arithmetic", "pairing")

    alpha: float
    beta_mgdl: float
    gamma_mgdl_per_day: float
    tau_min: float  # the kernel's, which gives i + tau di/dt
    memory_h: float
    alpha_pull: float
    beta_pull: float
    gamma_pull: float

    def __post_init__(self) -> None:
        if not min(self.memory_h, self.alpha_pull, self.beta_pull, self.gamma_pull) > 0:
            raise EstimatorError("give Del Favero's stage a memory and pulls above 0")

    def state_bytes(self) -> int:
        return _STATE_BYTES

    def instructions(self, horizons_min: Sequence[int]) -> int:
        return 7500

    def payload(self, layout: Layout) -> bytes:
        return self.encode()

    def encode(self) -> bytes:
        return packing("est_drift_settings").pack(
            *(self.alpha, self.beta_mgdl, self.gamma_mgdl_per_day),
            *(self.tau_min / 1440, 24 / self.memory_h),
            *(self.alpha_pull, self.beta_pull, self.gamma_pull),
        )

    def to_json(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_json(cls, document: Mapping[str, Any]) -> Self:
        return cls(*(float(document[field.name]) for field in fields(cls)))

    def describe(self) -> str:
        return (
            "b = (that - beta - gamma*(time since calibration + tau))/alpha\n"
            f"alpha = {self.alpha:.4g}, beta = {self.beta_mgdl:.4g} mg/dL, "
            f"gamma = {self.gamma_mgdl_per_day:.4g} mg/dL a day, tau = {self.tau_min:.4g} min\n"
            f"each reference re-determines the first three, with a memory of {self.memory_h:.3g} h"
        )


STAGE = DelFavero
