"""What the Gaussian and Student t copulas share."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg, special

from hkc_core.arrays import Array
from hkc_core.copula import Algorithm, ClusterCopula
from hkc_core.elliptical.law import Law
from hkc_core.elliptical.level_sets import EFFORT_FOR_LEVEL_SETS, LevelSets, by_rank, on_level_sets
from hkc_core.elliptical.lines import Lines
from hkc_core.uniforms import Uniforms, checked_probabilities

# The errors of C and K are measured up to this many variables, and the cost grows with its square.
LARGEST_CLUSTER = 12

# A matrix computed in doubles misses symmetry or a unit diagonal by far less than this.
_ROUNDING = 1e-10
# For the cdf, a value within 1e-130 of 0 or 1 lies on the edge.
_LOG_EDGE = -300.0

# A multiple of the effort that goes into V.
_EFFORT_FOR_CDF = 8.0
# Up to this `Law.roughness`, V was found uniform. At twice as much it is visibly not.
_ROUGHEST = 0.05

# The tanh-sinh rule on (0, 1). It crowds its nodes at the ends, where a pair's cdf can turn fast.
_T = np.arange(-120, 121) / 40
_NODES = special.expit(np.pi * np.sinh(_T))
_WEIGHTS = np.pi / 40 * np.cosh(_T) * _NODES * _NODES[::-1]


class TailMatrices(NamedTuple):
    """The tail dependence of each pair."""

    lower: Array
    upper: Array


@dataclass(frozen=True, eq=False)
class EllipticalCopula(ClusterCopula):
    """A copula with one correlation for each pair.

    Neither C nor K has a closed form. Both are integrated over fixed points.
    """

    name: ClassVar[str]
    corr: Array

    def __post_init__(self) -> None:
        object.__setattr__(self, "corr", _checked_correlation(self.corr))
        object.__setattr__(self, "dim", len(self.corr))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, type(self)) and self.parameters == other.parameters

    def __hash__(self) -> int:
        return hash((self.name, self.dim))

    @property
    def family(self) -> str:
        return self.name

    @property
    def parameters(self) -> dict[str, Any]:
        return {f.name: np.asarray(getattr(self, f.name)).tolist() for f in fields(self)}

    @property
    def n_parameters(self) -> int:
        return self.dim * (self.dim - 1) // 2 + len(fields(self)) - 1

    @property
    def tau(self) -> Array:
        """Kendall's tau: how much more often two variables move together than apart.

        Here it is ``(2 / pi) asin(corr)``.

        Returns
        -------
        numpy.ndarray of shape (dim, dim)
            The tau of each pair.

        Examples
        --------
        >>> from hkc_core import Gaussian
        >>> print(f"{Gaussian([[1, 0.5], [0.5, 1]]).tau[0, 1]:.3f}")
        0.333
        """
        return 2 / np.pi * np.arcsin(self.corr)

    @property
    def tail_dependence(self) -> TailMatrices:
        """The chance that one variable is extreme, given that another is, in the limit.

        For a Gaussian pair it is 0. For a Student t pair with the correlation r it is
        ``2 T(-sqrt((df + 1) (1 - r) / (1 + r)))``, where T is the distribution function of a t
        with ``df + 1`` degrees of freedom.

        Returns
        -------
        lower, upper : numpy.ndarray of shape (dim, dim)
            A named tuple, of joint crashes and joint rallies. The two are equal.

        Examples
        --------
        >>> from hkc_core import StudentT
        >>> print(f"{StudentT([[1, 0.5], [0.5, 1]], df=4).tail_dependence.lower[0, 1]:.3f}")
        0.253
        """
        return TailMatrices(self._tail_matrix(), self._tail_matrix())

    def kendall_cdf(self, t: ArrayLike) -> Array:
        """The Kendall distribution, which ranks a cluster's day among all its days.

        ``K(t) = P(C(U) <= t)``, so ``V = K(C(U))`` is uniform. It is computed numerically, for up
        to 12 variables, and is the same at every call.

        Parameters
        ----------
        t : array_like
            Levels of the copula, from 0 to 1.

        Returns
        -------
        numpy.ndarray
            Probabilities, in the shape of `t`.

        Examples
        --------
        For an independent pair, ``K(t) = t - t log(t)``:

        >>> from hkc_core import Gaussian
        >>> Gaussian([[1, 0], [0, 1]]).kendall_cdf([0.1, 0.5]).round(3)
        array([0.33 , 0.847])
        """
        self._check_as_cluster()
        levels = checked_probabilities(t, closed=True).normal_scores
        inside = np.isfinite(levels)
        levels[inside] = self._lines.kendall(levels[inside])
        return special.ndtr(levels).reshape(np.shape(t))[()]

    @cached_property
    def _law(self) -> Law:
        return Law(self.corr, getattr(self, "df", np.inf))

    @cached_property
    def _lines(self) -> Lines:
        return Lines.fixed(self._law, 1.0)

    @property
    def _cholesky(self) -> Array:
        return self._law.cholesky

    def _check_as_cluster(self) -> None:
        if not 2 <= self.dim <= LARGEST_CLUSTER:
            raise ValueError(size_refusal(self.name, self.dim))
        if not self._law.roughness < _ROUGHEST:
            raise ValueError(
                f"The members of this {self.name} cluster all but cancel each other, so its C is "
                "too small to be computed. Turn those around that move against the rest, or split "
                "the cluster."
            )

    def _aggregate(self, u: Uniforms) -> tuple[Array, Uniforms]:
        return self._log_density(u), self._v(u)

    def _v(self, u: Uniforms) -> Uniforms:
        levels = self._law.levels_at(u.normal_scores, 1.0)
        return Uniforms.from_normal_scores(self._lines.kendall(levels))

    def _draw_freely(self, v: Uniforms, rng: np.random.Generator, algorithm: Algorithm) -> Uniforms:
        return Uniforms.from_normal_scores(by_rank(self._law, v.normal_scores, rng))

    def _draw_below(self, v: Uniforms, rng: np.random.Generator, algorithm: Algorithm) -> Uniforms:
        scores = on_level_sets(self._lines, v.normal_scores, rng)
        return Uniforms.from_normal_scores(scores)

    def _draw(self, n: int, rng: np.random.Generator) -> Uniforms:
        normals = self._cholesky @ rng.standard_normal((self.dim, n))
        scale = self._conditional_scale(normals[:0], Uniforms.random(n, rng))
        return self._probabilities(normals * scale)

    def _margin(self, positions: Sequence[int]) -> Self:
        return replace(self, corr=self.corr[np.ix_(positions, positions)])

    def _cdf(self, u: Uniforms) -> Array:
        if self.dim > LARGEST_CLUSTER:
            raise ValueError(
                f"The cdf of a {self.name} copula is limited to {LARGEST_CLUSTER} variables, and "
                f"this one has {self.dim}. Count the share of a sample instead."
            )
        if self.dim <= 2:
            return self._pair_cdf(u) if self.dim == 2 else u.values[0]
        self._check_as_cluster()
        levels = self._law.levels_at(u.normal_scores, _EFFORT_FOR_CDF)
        return np.minimum(special.ndtr(levels), u.values.min(axis=0))

    def _pair_cdf(self, u: Uniforms) -> Array:
        # Plackett's identity: start from correlation -1, and integrate the cdf's derivative by
        # asin(rho), which is positive. `angle` runs from 0 at rho = -1.
        smaller = np.minimum(*u.lower)
        result = np.maximum(np.exp(smaller) - np.exp(np.minimum(*u.upper)), 0.0)
        inside = (np.minimum(u.lower, u.upper) > _LOG_EDGE).all(axis=0)
        x, y = self._quantiles(u[:, inside])
        width, total = np.arccos(-self.corr[0, 1]), np.zeros_like(x)
        with np.errstate(over="ignore"):
            for angle, weight in zip(width * _NODES, _WEIGHTS, strict=True):
                length = ((x + y * np.cos(angle)) / np.sin(angle)) ** 2 + y * y
                total += weight * self._pair_exceedance(length)
        result[inside] += width / (2 * np.pi) * total
        return result

    def _draw_rest(self, positions: Sequence[int], known: Uniforms, noise: Uniforms) -> Uniforms:
        m = len(positions)
        order = [*positions, *(i for i in range(self.dim) if i not in positions)]
        factor = np.linalg.cholesky(self.corr[np.ix_(order, order)])
        whitened = linalg.solve_triangular(factor[:m, :m], self._quantiles(known), lower=True)
        fresh = noise[1:].normal_scores * self._conditional_scale(whitened, noise[0])
        return self._probabilities(factor[m:] @ np.concatenate([whitened, fresh]))

    def _squared_length(self, x: Array) -> Array:
        return (linalg.solve_triangular(self._cholesky, x, lower=True) ** 2).sum(axis=0)

    @property
    def _half_log_determinant(self) -> float:
        return np.log(np.diag(self._cholesky)).sum()

    @abstractmethod
    def _quantiles(self, u: Uniforms) -> Array: ...

    @abstractmethod
    def _probabilities(self, x: Array) -> Uniforms: ...

    @abstractmethod
    def _conditional_scale(self, whitened: Array, noise: Uniforms) -> Array:
        """The random factor on the normal variables, given some uncorrelated ones."""

    @abstractmethod
    def _pair_exceedance(self, squared_length: Array) -> Array:
        """The chance that an uncorrelated pair has a greater squared length."""

    @abstractmethod
    def _tail_matrix(self) -> Array: ...


def size_refusal(family: str, dim: int) -> str:
    remedy = " Split it, or give it an Archimedean family." if dim > LARGEST_CLUSTER else ""
    return f"A {family} cluster has 2 to {LARGEST_CLUSTER} members, not {dim}.{remedy}"


def _checked_correlation(corr: ArrayLike) -> Array:
    try:
        matrix = np.array(corr, dtype=float)
    except (TypeError, ValueError):
        raise ValueError("corr must be a square matrix of numbers.") from None
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size:
        raise ValueError(f"corr must be a square matrix, not of shape {matrix.shape}.")
    if not np.isfinite(matrix).all():
        raise ValueError("corr must hold finite numbers.")
    if max(np.abs(matrix - matrix.T).max(), np.abs(np.diag(matrix) - 1).max()) > _ROUNDING:
        raise ValueError("corr must be symmetric, with ones on its diagonal.")
    matrix = (matrix + matrix.T) / 2
    np.fill_diagonal(matrix, 1.0)
    if linalg.lapack.dpotrf(matrix, lower=True)[1]:
        raise ValueError("corr must be positive definite.")
    matrix.flags.writeable = False
    return matrix


def level_sets(copula: EllipticalCopula, log_count: int, seed: int, reach: float) -> LevelSets:
    """For a sampler outside this package: on random lines, for scores of V within `reach`."""
    rng = np.random.default_rng(seed)
    lines = Lines.random(copula._law, log_count, EFFORT_FOR_LEVEL_SETS, rng)
    return LevelSets.of(lines, -reach, reach)
