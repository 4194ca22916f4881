"""The Clayton family."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from hkc_core.archimedean.archimedean_copula import ArchimedeanCopula
from hkc_core.archimedean.generator import Range
from hkc_core.arrays import Array
from hkc_core.copula import TailDependence
from hkc_core.logspace import log1pexp, log_exponential_cdf, log_log1pexp
from hkc_core.uniforms import Uniforms

# Evaluated in place of theta = 0. Doubles cannot tell the two apart.
_NEARLY_ZERO = 1e-20


@dataclass(frozen=True, repr=False)
class Clayton(ArchimedeanCopula):
    """A copula with joint crashes, but no joint rallies.

    Its generator is ``phi(u) = u^-theta - 1``, and its lower tail dependence ``2^(-1 / theta)``.

    Parameters
    ----------
    theta : float
        At least 0, which is independence.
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
    >>> from hkc_core import Clayton
    >>> Clayton(1.0, dim=5).tail_dependence
    TailDependence(lower=0.5, upper=0.0)
    """

    name = "clayton"
    theta: float

    @classmethod
    def _ranges(cls, dim: int) -> dict[str, Range]:
        return {"theta": Range(0.0, 200.0)}

    @classmethod
    def _parameters_at(cls, tau: float, *shape: float) -> tuple[float, ...]:
        return (2 * tau / (1 - tau),)

    @property
    def tau(self) -> float:
        """Kendall's tau: how much more often two variables move together than apart.

        Here it is ``theta / (theta + 2)``.

        Returns
        -------
        float
            The same for every pair.

        Examples
        --------
        >>> from hkc_core import Clayton
        >>> Clayton(2.0).tau
        0.5
        """
        return self.theta / (self.theta + 2)

    @property
    def _theta(self) -> float:
        return max(self.theta, _NEARLY_ZERO)

    def _tails(self) -> TailDependence:
        return TailDependence(2 ** (-1 / self._theta), 0.0)

    def _log_phi(self, u: Uniforms) -> tuple[Array, Array]:
        log_theta = math.log(self._theta)
        log_phi = log_exponential_cdf(log_theta + u.loglog) - self._theta * u.lower
        return log_phi, log_theta - (self._theta + 1) * u.lower

    def _psi(self, log_s: Array) -> Uniforms:
        return Uniforms.from_loglog(log_log1pexp(log_s) - np.log(self._theta))

    def _log_terms(self, log_s: Array, first: int, last: int) -> Array:
        # Negative binomial probabilities.
        k = np.arange(first, last + 1.0)[:, None]
        coefficients = self._log_rising(last)[first:, None] - special.gammaln(k + 1)
        return coefficients + k * self._log_ratio(log_s) - log1pexp(log_s) / self._theta

    def _log_ratio(self, log_s: Array) -> Array:
        """log of s / (theta (1 + s)), which has a limit as theta -> 0."""
        return -math.log(self._theta) - log1pexp(-log_s)

    def _log_rising(self, last: int) -> Array:
        """log of 1 (1 + theta) ... (1 + (k - 1) theta), for k from 0 to `last`."""
        return np.log1p(self._theta * np.maximum(np.arange(-1.0, last), 0.0)).cumsum()
