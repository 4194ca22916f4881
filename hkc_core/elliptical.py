"""The Gaussian and Student t copulas."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg, special

from hkc_core import student
from hkc_core.arrays import Array
from hkc_core.copula import Copula, checked_number
from hkc_core.logspace import log, log1mexp, log1pexp
from hkc_core.uniforms import Uniforms

# A matrix computed in doubles misses symmetry or a unit diagonal by far less than this.
_ROUNDING = 1e-10
# Beyond this, the square of a t quantile overflows.
_LARGEST_SPREAD = 650.0
# For the cdf, a value within 1e-130 of 0 or 1 lies on the edge.
_LOG_EDGE = -300.0

# The tanh-sinh rule on (0, 1). It crowds its nodes at the ends, where a pair's cdf can turn fast.
_T = np.arange(-120, 121) / 40
_NODES = special.expit(np.pi * np.sinh(_T))
_WEIGHTS = np.pi / 40 * np.cosh(_T) * _NODES * _NODES[::-1]


class TailMatrices(NamedTuple):
    """The tail dependence of each pair."""

    lower: Array
    upper: Array


@dataclass(frozen=True, eq=False)
class EllipticalCopula(Copula):
    """A copula with one correlation for each pair.

    Its Kendall distribution has no closed form, so in a tree it can only be the root.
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

    @cached_property
    def _cholesky(self) -> Array:
        return np.asarray(np.linalg.cholesky(self.corr), dtype=np.float64)

    def _draw(self, n: int, rng: np.random.Generator) -> Uniforms:
        normals = self._cholesky @ rng.standard_normal((self.dim, n))
        scale = self._conditional_scale(normals[:0], Uniforms.random(n, rng))
        return self._probabilities(normals * scale)

    def _margin(self, positions: Sequence[int]) -> Self:
        return replace(self, corr=self.corr[np.ix_(positions, positions)])

    def _cdf(self, u: Uniforms) -> Array:
        if self.dim != 2:
            raise ValueError(
                f"The cdf of a {self.name} copula is limited to pairs, and this one has "
                f"{self.dim} variables. Count the share of a sample instead."
            )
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


@dataclass(frozen=True, eq=False)
class Gaussian(EllipticalCopula):
    """The copula of a multivariate normal law: a correlation for each pair, no tail dependence.

    ``C(u) = P(Z <= z)``, where Z is normal with these correlations and z has the normal scores of
    u. Its Kendall distribution has no closed form, so in a tree it can only be the root.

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


@dataclass(frozen=True, eq=False)
class StudentT(EllipticalCopula):
    """The copula of a multivariate t law: a correlation for each pair, and joint extremes.

    ``C(u) = P(X <= x)``, where X is a multivariate t and x has the t quantiles of u. Its Kendall
    distribution has no closed form, so in a tree it can only be the root.

    Parameters
    ----------
    corr : array_like of shape (dim, dim)
        The correlations: symmetric and positive definite, with ones on the diagonal.
    df : float
        The degrees of freedom, at least 1. The fewer, the more joint extremes.

    Attributes
    ----------
    dim : int
        The number of variables.
    name : str
        The family's name.

    Examples
    --------
    Even without correlation, both assets have their worst day in 100 far more often than the
    0.01% of independence:

    >>> from hkc_core import StudentT
    >>> print(f"{StudentT([[1, 0], [0, 1]], df=4).cdf([0.01, 0.01]):.2%}")
    0.09%
    """

    name = "student"
    df: float

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "df", checked_number(self.df, "df"))
        if self.df < 1:
            raise ValueError(f"df must be at least 1, not {self.df:g}.")

    def _log_density(self, u: Uniforms) -> Array:
        spread = student.spread_at(np.minimum(u.lower, u.upper), self.df)
        # Each observation is scaled down first: far in the tails t^2 would overflow.
        log_size = (spread + log1mexp(-spread)) / 2
        log_scale = np.maximum(log_size.max(axis=0), 0.0)
        scaled = np.copysign(np.exp(log_size - log_scale), u.lower - u.upper)
        joint_spread = log1pexp(2 * log_scale + log(self._squared_length(scaled)))
        log_ratio = student_log_ratio(self.df, joint_spread, spread)
        return log_ratio - self._half_log_determinant

    def _quantiles(self, u: Uniforms) -> Array:
        spread = student.spread_at(np.minimum(u.lower, u.upper), self.df)
        if spread.max(initial=0.0) > _LARGEST_SPREAD:
            raise ValueError(f"A value is too close to 0 or 1 for a t with df = {self.df:g}.")
        return np.copysign(np.sqrt(self.df * np.expm1(spread)), u.lower - u.upper)

    def _probabilities(self, x: Array) -> Uniforms:
        log_tail = student.log_tail_at(np.log1p(x * x / self.df), self.df)
        return Uniforms.from_smaller_tail(log_tail, x < 0)

    def _conditional_scale(self, whitened: Array, noise: Uniforms) -> Array:
        chi_square = special.chdtri(self.df + len(whitened), noise.inside)
        return np.sqrt((self.df + (whitened * whitened).sum(axis=0)) / chi_square)

    def _pair_exceedance(self, squared_length: Array) -> Array:
        return np.exp(-self.df / 2 * np.log1p(squared_length / self.df))

    def _tail_matrix(self) -> Array:
        ratio = (self.df + 1) * (1 - self.corr) / (1 + self.corr)
        return 2 * special.stdtr(self.df + 1, -np.sqrt(ratio))

    def _joint_tail(self, x: Array, y: Array, lower: bool) -> Array:
        rho, df = self.corr[0, 1], self.df
        slope = np.sqrt((df + 1) / (1 - rho * rho))

        def half(x: Array, y: Array) -> Array:
            return x * special.stdtr(df + 1, slope * (rho - (x / y) ** (1 / df)))

        return half(x, y) + half(y, x)


def student_log_ratio(df: float, joint_spread: Array, spread: Array) -> Array:
    """The t copula's log density, less its determinant, from log(1 + x'R^-1 x / df) and spreads."""
    dim = len(spread)
    # Gamma((df + dim)/2) / Gamma(df/2) by way of the beta function, which holds for huge df.
    joint_constant = special.gammaln(dim / 2) - special.betaln(df / 2, dim / 2)
    constant = joint_constant - dim * (np.log(np.pi * df) / 2 + student.log_constant(df))
    return constant - (df + dim) / 2 * joint_spread + (df + 1) / 2 * spread.sum(axis=0)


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
    try:
        np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        raise ValueError("corr must be positive definite.") from None
    matrix.flags.writeable = False
    return matrix
