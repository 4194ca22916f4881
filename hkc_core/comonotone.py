"""The comonotone copula."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from hkc_core.arrays import Array
from hkc_core.copula import Algorithm, ClusterCopula, TailDependence, checked_count
from hkc_core.uniforms import Uniforms

_NO_DENSITY = "A comonotone copula has no density: its variables are all equal."


@dataclass(frozen=True, kw_only=True)
class Comonotone(ClusterCopula):
    """The copula of perfect dependence: all variables are equal, and nothing diversifies.

    ``C(u) = min(u)`` and ``K(t) = t``, so as a cluster it hands its V to every member. It can be
    sampled, but has no density and no fit.

    Parameters
    ----------
    dim : int, default 2
        The number of variables, at least 2.

    Attributes
    ----------
    name : str
        The family's name.

    Examples
    --------
    >>> from hkc_core import Comonotone
    >>> print(f"{Comonotone(dim=3).cdf([0.5, 0.5, 0.2]):.2f}")
    0.20
    """

    name: ClassVar[str] = "comonotone"
    dim: int = 2

    def __post_init__(self) -> None:
        object.__setattr__(self, "dim", checked_count(self.dim, "dim", least=2))

    @property
    def family(self) -> str:
        return self.name

    @property
    def parameters(self) -> dict[str, Any]:
        return {}

    @property
    def tau(self) -> float:
        """Kendall's tau: how much more often two variables move together than apart.

        Here it is 1.

        Returns
        -------
        float
            The same for every pair.

        Examples
        --------
        >>> from hkc_core import Comonotone
        >>> Comonotone().tau
        1.0
        """
        return 1.0

    @property
    def tail_dependence(self) -> TailDependence:
        return TailDependence(1.0, 1.0)

    def _cdf(self, u: Uniforms) -> Array:
        return self._v(u).values

    def _log_density(self, u: Uniforms) -> Array:
        raise ValueError(_NO_DENSITY)

    def _aggregate(self, u: Uniforms) -> tuple[Array, Uniforms]:
        raise ValueError(_NO_DENSITY)

    def _v(self, u: Uniforms) -> Uniforms:
        return Uniforms(u.lower.min(axis=0), u.upper.max(axis=0))

    def _margin(self, positions: Sequence[int]) -> Self:
        return type(self)(dim=len(positions))

    def _draw(self, n: int, rng: np.random.Generator) -> Uniforms:
        return self._draw_below(Uniforms.random(n, rng), rng, "projection")

    def _draw_below(self, v: Uniforms, rng: np.random.Generator, algorithm: Algorithm) -> Uniforms:
        return Uniforms.stack([v] * self.dim)

    def _draw_rest(self, positions: Sequence[int], known: Uniforms, noise: Uniforms) -> Uniforms:
        return known[[0] * (self.dim - 1)]

    def _joint_tail(self, x: Array, y: Array, lower: bool) -> Array:
        return np.minimum(x, y)
