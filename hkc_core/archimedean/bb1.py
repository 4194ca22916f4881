"""The BB1 family."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from hkc_core.archimedean.clayton import Clayton
from hkc_core.archimedean.copula import ArchimedeanCopula
from hkc_core.archimedean.generator import Range
from hkc_core.archimedean.gumbel import power_coefficients
from hkc_core.arrays import Array
from hkc_core.copula import TailDependence, checked_number
from hkc_core.logspace import log1pexp, log_polynomials
from hkc_core.uniforms import Uniforms


@dataclass(frozen=True, repr=False)
class BB1(ArchimedeanCopula):
    """Both joint crashes and joint rallies: phi(u) = (u^-theta - 1)^delta.

    It is Clayton at delta = 1 and Gumbel at theta = 0.
    """

    name = "bb1"
    theta: float
    delta: float

    @classmethod
    def from_tau(
        cls, tau: float, *, delta: float | None = None, dim: int = 2, survival: bool = False
    ) -> Self:
        """The member with this tau and `delta`; without one, midway from Clayton to Gumbel."""
        midway = super().from_tau(tau, dim=dim, survival=survival)
        if delta is None:
            return midway
        if not 1 <= checked_number(delta, "delta") <= 1 / (1 - tau):
            raise ValueError(f"With tau = {tau:g}, delta must be from 1 to {1 / (1 - tau):g}.")
        return midway._with(max(2 / (delta * (1 - tau)) - 2, 0.0), delta)

    @classmethod
    def _ranges(cls, dim: int) -> dict[str, Range]:
        return {"theta": Range(0.0, 200.0), "delta": Range(1.0, 100.0)}

    @classmethod
    def _parameters_at(cls, tau: float, *shape: float) -> tuple[float, ...]:
        (gumbel_share,) = shape
        return 2 * (1 - tau) ** (gumbel_share - 1) - 2, (1 - tau) ** -gumbel_share

    @property
    def tau(self) -> float:
        return 1 - 2 / (self.delta * (self.theta + 2))

    @cached_property
    def _inner(self) -> Clayton:
        return Clayton(self.theta)

    def _tails(self) -> TailDependence:
        lower = 2 ** (-1 / (self._inner._theta * self.delta))
        return TailDependence(lower, 2 - 2 ** (1 / self.delta))

    def _log_phi(self, u: Uniforms) -> tuple[Array, Array]:
        log_phi, log_slope = self._inner._log_phi(u)
        return self.delta * log_phi, np.log(self.delta) + (self.delta - 1) * log_phi + log_slope

    def _psi(self, log_s: Array) -> Uniforms:
        return self._inner._psi(log_s / self.delta)

    def _log_terms(self, log_s: Array, first: int, last: int) -> Array:
        log_m = log_s / self.delta
        coefficients = power_coefficients(self.delta, last)[first:] + self._inner._log_rising(last)
        log_psi = -log1pexp(log_m) / self._inner._theta
        return log_psi + log_polynomials(coefficients, self._inner._log_ratio(log_m))
