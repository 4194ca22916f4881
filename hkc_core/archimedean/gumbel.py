"""The Gumbel family."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import special

from hkc_core.archimedean.archimedean_copula import ArchimedeanCopula
from hkc_core.archimedean.generator import Range
from hkc_core.arrays import Array
from hkc_core.copula import TailDependence
from hkc_core.logspace import log_polynomials, log_triangle
from hkc_core.uniforms import Uniforms


@dataclass(frozen=True, repr=False)
class Gumbel(ArchimedeanCopula):
    """A copula with joint rallies, but no joint crashes. Its survival form has the reverse.

    Its generator is ``phi(u) = (-log u)^theta``, and its upper tail dependence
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
    >>> from hkc_core import Gumbel
    >>> round(Gumbel(2.0, survival=True).tail_dependence.lower, 3)
    0.586
    """

    name = "gumbel"
    theta: float

    @classmethod
    def _ranges(cls, dim: int) -> dict[str, Range]:
        return {"theta": Range(1.0, 100.0)}

    @classmethod
    def _parameters_at(cls, tau: float, *shape: float) -> tuple[float, ...]:
        return (1 / (1 - tau),)

    @property
    def tau(self) -> float:
        """Kendall's tau: how much more often two variables move together than apart.

        Here it is ``1 - 1 / theta``.

        Returns
        -------
        float
            The same for every pair.

        Examples
        --------
        >>> from hkc_core import Gumbel
        >>> Gumbel(2.0).tau
        0.5
        """
        return (self.theta - 1) / self.theta

    def _tails(self) -> TailDependence:
        return TailDependence(0.0, 2 - 2 ** (1 / self.theta))

    def _log_phi(self, u: Uniforms) -> tuple[Array, Array]:
        return self.theta * u.loglog, np.log(self.theta) + (self.theta - 1) * u.loglog - u.lower

    def _psi(self, log_s: Array) -> Uniforms:
        return Uniforms.from_loglog(log_s / self.theta)

    def _log_terms(self, log_s: Array, first: int, last: int) -> Array:
        log_m = log_s / self.theta
        return log_polynomials(power_coefficients(self.theta, last)[first:], log_m) - np.exp(log_m)


@lru_cache(maxsize=64)
def power_coefficients(power: float, last: int) -> Array:
    """log c[k, j], where psi(s) = g(m) with m = s^(1/power) has a_k = sum c[k, j] m^j |g^(j)|."""
    j = np.arange(last + 1.0)
    k = j[:, None]
    # k - j/power, arranged to stay exact as the power approaches 1.
    vertical = (k - j) + j * ((power - 1) / power)
    return log_triangle(np.full(vertical.shape, 1 / power), vertical) - special.gammaln(k + 1)
