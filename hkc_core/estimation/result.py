"""The result of a fit."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from hkc_core.tree import HierarchicalKendallCopula

Method = Literal["joint", "sequential", "tau"]


@dataclass(frozen=True, repr=False)
class Fit:
    """A fitted copula. `loglik_sequential` is the log-likelihood before any joint step.

    `notes` lists whatever needs a second look: estimates on a bound, degenerate clusters and
    shrinkage. `shrinkage` is the weight of the mean correlation in an elliptical root, and 0 for
    maximum likelihood. After `select`, `candidates` has each family's criterion at each node.
    """

    copula: HierarchicalKendallCopula
    method: Method
    n_observations: int
    loglik: float
    loglik_sequential: float
    converged: bool
    notes: tuple[str, ...] = ()
    shrinkage: float = 0.0
    candidates: Mapping[str, Mapping[str, float]] = field(default_factory=dict, compare=False)

    def __repr__(self) -> str:
        notes = f", {len(self.notes)} note{'s' * (len(self.notes) > 1)}" if self.notes else ""
        return f"<Fit: {self._headline}, log-likelihood {self.loglik:.2f}{notes}>"

    @property
    def n_parameters(self) -> int:
        return self.copula.n_parameters

    @property
    def aic(self) -> float:
        return 2 * self.n_parameters - 2 * self.loglik

    @property
    def bic(self) -> float:
        return math.log(self.n_observations) * self.n_parameters - 2 * self.loglik

    def summary(self) -> str:
        """The figures of the fit, the table of its nodes, and its notes."""
        figures = (
            f"Log-likelihood {self.loglik:.2f}, AIC {self.aic:.2f}, BIC {self.bic:.2f}, "
            f"parameters {self.n_parameters}"
        )
        parts = f"Fit: {self._headline}\n{figures}", self.copula.summary(), "\n".join(self.notes)
        return "\n\n".join(filter(None, parts))

    @property
    def _headline(self) -> str:
        state = "converged" if self.converged else "NOT CONVERGED"
        return f"{self.method}, {self.n_observations} rows, {self.copula.dim} columns, {state}"
