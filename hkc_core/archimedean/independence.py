"""The independence copula."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from hkc_core.archimedean.copula import ArchimedeanCopula
from hkc_core.archimedean.generator import Range
from hkc_core.arrays import Array
from hkc_core.copula import TailDependence
from hkc_core.uniforms import Uniforms


@dataclass(frozen=True, repr=False)
class Independence(ArchimedeanCopula):
    """No dependence: phi(u) = -log u. The terms are Poisson probabilities."""

    name = "independence"

    @classmethod
    def _ranges(cls, dim: int) -> dict[str, Range]:
        return {}

    @classmethod
    def _parameters_at(cls, tau: float, *shape: float) -> tuple[float, ...]:
        if tau != 0:
            raise ValueError(f"The independence copula has tau = 0, not {tau:g}.")
        return ()

    @property
    def tau(self) -> float:
        return 0.0

    def _tails(self) -> TailDependence:
        return TailDependence(0.0, 0.0)

    def _log_phi(self, u: Uniforms) -> tuple[Array, Array]:
        return u.loglog, -u.lower

    def _psi(self, log_s: Array) -> Uniforms:
        return Uniforms.from_loglog(log_s)

    def _log_terms(self, log_s: Array, first: int, last: int) -> Array:
        k = np.arange(first, last + 1.0)[:, None]
        return k * log_s - np.exp(log_s) - special.gammaln(k + 1)
