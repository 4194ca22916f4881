"""The independence copula."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from hkc_core.archimedean.archimedean_copula import ArchimedeanCopula
from hkc_core.archimedean.generator import Range
from hkc_core.arrays import Array
from hkc_core.copula import TailDependence
from hkc_core.uniforms import Uniforms


@dataclass(frozen=True, repr=False)
class Independence(ArchimedeanCopula):
    """The copula of variables that say nothing about each other.

    ``C(u)`` is the product of the u, and the generator is ``phi(u) = -log u``.

    Parameters
    ----------
    dim : int, default 2
        The number of variables, at least 2.
    survival : bool, default False
        Leaves the law as it is, but a cluster then forms its V from ``1 - u``.

    Attributes
    ----------
    name : str
        The family's name, without ``survival-``.

    Examples
    --------
    >>> from hkc_core import Independence
    >>> print(f"{Independence(dim=3).cdf([0.5, 0.5, 0.2]):.2f}")
    0.05
    """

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
        """Kendall's tau: how much more often two variables move together than apart.

        Here it is 0.

        Returns
        -------
        float
            The same for every pair.

        Examples
        --------
        >>> from hkc_core import Independence
        >>> Independence().tau
        0.0
        """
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
