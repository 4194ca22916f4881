"""The result of a fit."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from hkc_core.tree import HierarchicalKendallCopula

Method = Literal["joint", "sequential", "tau"]


@dataclass(frozen=True, repr=False)
class Fit:
    """A fitted copula and how well it fits: the result of `fit` and `select`.

    Parameters
    ----------
    copula : HierarchicalKendallCopula
        The estimate.
    method : {"joint", "sequential", "tau"}
        How it was made. Shrinkage turns ``joint`` into ``sequential``.
    n_observations : int
        The rows of data.
    loglik : float
        The log-likelihood of the estimate. That of independence is 0.
    loglik_sequential : float
        The log-likelihood before any joint step.
    converged : bool
        Whether the search reached a maximum.
    notes : tuple of str
        Whatever needs a second look: estimates on a bound, degenerate clusters and shrinkage.
    shrinkage : float
        The weight of the mean correlation in an elliptical root; 0 for maximum likelihood.
    candidates : mapping
        After `select`, for each node, each family's criterion.

    Examples
    --------
    >>> from hkc_core import Clayton, fit
    >>> result = fit(Clayton(2.0).sample(500, rng=1), nesting="clayton")
    >>> result.converged, result.notes, round(result.copula.root.copula.theta, 1)
    (True, (), 2.1)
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
        noun = "note" if len(self.notes) == 1 else "notes"
        notes = f", {len(self.notes)} {noun}" if self.notes else ""
        return f"<Fit: {self._headline}, log-likelihood {self.loglik:.2f}{notes}>"

    @property
    def n_parameters(self) -> int:
        """The number of estimated parameters, which AIC and BIC charge for.

        Returns
        -------
        int
            The sum over the nodes.

        Examples
        --------
        >>> from hkc_core import Clayton, fit
        >>> result = fit(Clayton(2.0).sample(500, rng=1), nesting="clayton")
        >>> result.n_parameters
        1
        """
        return self.copula.n_parameters

    @property
    def aic(self) -> float:
        """Akaike's criterion, to compare models of the same data: ``2 n_parameters - 2 loglik``.

        Returns
        -------
        float
            Lower is better.

        Examples
        --------
        >>> from hkc_core import Clayton, fit
        >>> result = fit(Clayton(2.0).sample(500, rng=1), nesting="clayton")
        >>> round(result.aic + 2 * result.loglik, 2)
        2.0
        """
        return 2 * self.n_parameters - 2 * self.loglik

    @property
    def bic(self) -> float:
        """Schwarz's criterion, which favours smaller models than AIC does.

        It is ``log(n_observations) n_parameters - 2 loglik``.

        Returns
        -------
        float
            Lower is better.

        Examples
        --------
        >>> from hkc_core import Clayton, fit
        >>> result = fit(Clayton(2.0).sample(500, rng=1), nesting="clayton")
        >>> round(result.bic + 2 * result.loglik, 2)
        6.21
        """
        return math.log(self.n_observations) * self.n_parameters - 2 * self.loglik

    def summary(self) -> str:
        """Describe the fit for a reader.

        Returns
        -------
        str
            The figures of the fit, the table of its nodes, and its notes.

        Examples
        --------
        >>> from hkc_core import Clayton, fit
        >>> result = fit(Clayton(2.0).sample(500, rng=1), nesting="clayton")
        >>> print(result.summary())
        Fit: joint, 500 rows, 2 columns, converged
        Log-likelihood 197.65, AIC -393.29, BIC -389.08, parameters 1
        <BLANKLINE>
        node  family   parameters   tau    lower tail  upper tail  columns
        root  clayton  theta 2.055  0.507  0.714       0.000       0, 1
        """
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
