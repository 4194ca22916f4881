"""The Joe family."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import special

from hkc_core.archimedean.archimedean_copula import ArchimedeanCopula
from hkc_core.archimedean.generator import Range, parameter_with_tau
from hkc_core.arrays import Array
from hkc_core.copula import TailDependence
from hkc_core.logspace import log_exponential_cdf, log_polynomials, log_triangle
from hkc_core.uniforms import Uniforms

_NODES, _WEIGHTS = special.roots_sh_legendre(20)


@dataclass(frozen=True, repr=False)
class Joe(ArchimedeanCopula):
    """A copula with stronger joint rallies than Gumbel's at the same tau, and no joint crashes.

    Its generator is ``phi(u) = -log(1 - (1 - u)^theta)``, and its upper tail dependence
    ``2 - 2^(1 / theta)``.

    Parameters
    ----------
    theta : float
        At least 1, which is independence.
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
    >>> from hkc_core import Gumbel, Joe
    >>> [round(family.from_tau(0.5).tail_dependence.upper, 2) for family in (Joe, Gumbel)]
    [0.73, 0.59]
    """

    name = "joe"
    theta: float

    @classmethod
    def _ranges(cls, dim: int) -> dict[str, Range]:
        return {"theta": Range(1.0, 200.0)}

    @classmethod
    def _parameters_at(cls, tau: float, *shape: float) -> tuple[float, ...]:
        return (parameter_with_tau(_tau, tau, 1.0, 3 / (1 - tau)),)

    @property
    def tau(self) -> float:
        """Kendall's tau: how much more often two variables move together than apart.

        Here it is ``1 - b (digamma(1 + b) - digamma(2)) / (b - 1)``, with ``b = 2 / theta``.

        Returns
        -------
        float
            The same for every pair.

        Examples
        --------
        >>> from hkc_core import Joe
        >>> round(Joe(3.0).tau, 3)
        0.518
        """
        return _tau(self.theta)

    def _tails(self) -> TailDependence:
        return TailDependence(0.0, 2 - 2 ** (1 / self.theta))

    def _log_phi(self, u: Uniforms) -> tuple[Array, Array]:
        log_theta = np.log(self.theta)
        inner = Uniforms.from_loglog(log_theta + u.reflected.loglog).reflected
        return inner.loglog, log_theta + (self.theta - 1) * u.upper - inner.lower

    def _psi(self, log_s: Array) -> Uniforms:
        inner = Uniforms.from_loglog(log_s).reflected
        return Uniforms.from_loglog(inner.loglog - np.log(self.theta)).reflected

    def _log_terms(self, log_s: Array, first: int, last: int) -> Array:
        # |psi^(k)| = (1 - e^-s)^(1/theta) sum c[k, j] x^j, with x = 1 / (e^s - 1).
        log_gap = log_exponential_cdf(log_s)
        k = np.arange(first, last + 1.0)[:, None]
        terms = log_polynomials(_coefficients(self.theta, last)[first:], -np.exp(log_s) - log_gap)
        terms += k * log_s + log_gap / self.theta - special.gammaln(k + 1)
        if first == 0:
            terms[0] = self._psi(log_s).lower
        return terms


def _tau(theta: float) -> float:
    """1 - b (digamma(1 + b) - digamma(2)) / (b - 1) with b = 2/theta.

    That is 0/0 at theta = 2 and cancels at theta = 1, so differences of digamma values are taken
    as integrals of its derivative.
    """
    b = 2 / theta
    if theta > 1.5:
        return float(1 - b * _digamma_slope(2.0, 1 + b))
    # With digamma(3) - digamma(2) = 1/2, the factor 2 - b comes out.
    return float(2 * (theta - 1) / theta * (b * _digamma_slope(3.0, 1 + b) - 0.5) / (b - 1))


def _digamma_slope(start: float, end: float) -> float:
    return _WEIGHTS @ special.zeta(2, start + (end - start) * _NODES)


@lru_cache(maxsize=64)
def _coefficients(theta: float, last: int) -> Array:
    _, j = np.indices((last + 1, last + 1), dtype=float)
    diagonal = (j - 2) + (theta - 1) / theta
    diagonal[0] = 1 / theta
    return log_triangle(diagonal, j)
