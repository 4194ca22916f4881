"""The Gaussian copula."""

from dataclasses import dataclass

import numpy as np

from hkc_core.arrays import Array
from hkc_core.elliptical.elliptical_copula import EllipticalCopula
from hkc_core.uniforms import Uniforms


@dataclass(frozen=True, eq=False)
class Gaussian(EllipticalCopula):
    """The copula of a multivariate normal law: a correlation for each pair, no tail dependence.

    ``C(u) = P(Z <= z)``, where Z is normal with these correlations and z has the normal scores of
    u. In a tree it is the root, or a cluster of up to 12 members.

    Parameters
    ----------
    corr : array_like of shape (dim, dim)
        The correlations: symmetric and positive definite, with ones on the diagonal.

    Attributes
    ----------
    dim : int
        The number of variables.
    name : str
        The family's name.

    Examples
    --------
    >>> from hkc_core import Gaussian
    >>> print(f"{Gaussian([[1, 0.5], [0.5, 1]]).cdf([0.5, 0.5]):.3f}")
    0.333
    """

    name = "gaussian"

    def _log_density(self, u: Uniforms) -> Array:
        z = u.normal_scores
        return ((z * z).sum(axis=0) - self._squared_length(z)) / 2 - self._half_log_determinant

    def _quantiles(self, u: Uniforms) -> Array:
        return u.normal_scores

    def _probabilities(self, x: Array) -> Uniforms:
        return Uniforms.from_normal_scores(x)

    def _conditional_scale(self, whitened: Array, noise: Uniforms) -> Array:
        return np.ones(len(noise))

    def _pair_exceedance(self, squared_length: Array) -> Array:
        return np.exp(-squared_length / 2)

    def _tail_matrix(self) -> Array:
        return np.eye(self.dim)

    def _joint_tail(self, x: Array, y: Array, lower: bool) -> Array:
        return np.zeros_like(x)
