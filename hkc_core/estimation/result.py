"""The result of a fit."""

import math
from dataclasses import dataclass

from hkc_core.tree import HierarchicalKendallCopula


@dataclass(frozen=True)
class Fit:
    """A fitted copula. `loglik_sequential` is the log-likelihood before any joint step."""

    copula: HierarchicalKendallCopula
    method: str
    n_observations: int
    loglik: float
    loglik_sequential: float
    converged: bool

    @property
    def n_parameters(self) -> int:
        return self.copula.n_parameters

    @property
    def aic(self) -> float:
        return 2 * self.n_parameters - 2 * self.loglik

    @property
    def bic(self) -> float:
        return math.log(self.n_observations) * self.n_parameters - 2 * self.loglik
