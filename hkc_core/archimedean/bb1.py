"""The BB1 family."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from hkc_core.archimedean.archimedean_copula import ArchimedeanCopula
from hkc_core.archimedean.clayton import Clayton
from hkc_core.archimedean.generator import Range
from hkc_core.archimedean.gumbel import power_coefficients
from hkc_core.arrays import Array
from hkc_core.copula import TailDependence, checked_number
from hkc_core.logspace import log1pexp, log_polynomials
from hkc_core.uniforms import Uniforms


@dataclass(frozen=True, repr=False)
class BB1(ArchimedeanCopula):
    """A copula with both joint crashes and joint rallies, each of its own strength.

    Its generator is ``phi(u) = (u^-theta - 1)^delta``. The lower tail dependence is
    ``2^(-1 / (theta delta))`` and the upper ``2 - 2^(1 / delta)``.

    Parameters
    ----------
    theta : float
        At least 0, where the copula is `Gumbel`.
    delta : float
        At least 1, where the copula is `Clayton`.
    dim : int, default 2
        The number of variables, at least 2.
    survival : bool, default False
        Give the law of ``1 - U``, which swaps the two tails.

    Attributes
    ----------
    name : str
        The family's name, without ``survival-``.

    Examples
    --------
    >>> from hkc_core import BB1
    >>> [round(tail, 3) for tail in BB1(theta=0.5, delta=2.0).tail_dependence]
    [0.5, 0.586]
    """

    name = "bb1"
    theta: float
    delta: float

    @classmethod
    def from_tau(
        cls, tau: float, *, delta: float | None = None, dim: int = 2, survival: bool = False
    ) -> Self:
        """The BB1 copula with a given Kendall's tau: ``theta = 2 / (delta (1 - tau)) - 2``.

        Parameters
        ----------
        tau : float
            At least 0 and below 1.
        delta : float, optional
            From 1, which is Clayton, to ``1 / (1 - tau)``, which is Gumbel. By default midway,
            at ``(1 - tau)^-0.5``.
        dim : int, default 2
            The number of variables, at least 2.
        survival : bool, default False
            Give the law of ``1 - U``, which swaps the two tails.

        Returns
        -------
        BB1
            The copula with this tau and `delta`.

        Examples
        --------
        >>> from hkc_core import BB1
        >>> BB1.from_tau(0.5, delta=1.6)
        BB1(theta=0.5, delta=1.6, dim=2)
        """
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
        """Kendall's tau: how much more often two variables move together than apart.

        Here it is ``1 - 2 / (delta (theta + 2))``.

        Returns
        -------
        float
            The same for every pair.

        Examples
        --------
        >>> from hkc_core import BB1
        >>> BB1(0.5, 2.0).tau
        0.6
        """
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
