"""The Gaussian and Student t copulas."""

from abc import abstractmethod
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, ClassVar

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
        """The matrix of Kendall's tau."""
        return 2 / np.pi * np.arcsin(self.corr)

    @cached_property
    def _cholesky(self) -> Array:
        return np.linalg.cholesky(self.corr)

    def _draw(self, n: int, rng: np.random.Generator) -> Uniforms:
        return self._from_normals(self._cholesky @ rng.standard_normal((self.dim, n)), rng)

    def _squared_length(self, x: Array) -> Array:
        return (linalg.solve_triangular(self._cholesky, x, lower=True) ** 2).sum(axis=0)

    @property
    def _half_log_determinant(self) -> float:
        return np.log(np.diag(self._cholesky)).sum()

    @abstractmethod
    def _from_normals(self, normals: Array, rng: np.random.Generator) -> Uniforms: ...


@dataclass(frozen=True, eq=False)
class Gaussian(EllipticalCopula):
    """The copula of a multivariate normal distribution. It has no tail dependence."""

    name = "gaussian"

    def _log_density(self, u: Uniforms) -> Array:
        z = u.normal_scores
        return ((z * z).sum(axis=0) - self._squared_length(z)) / 2 - self._half_log_determinant

    def _from_normals(self, normals: Array, rng: np.random.Generator) -> Uniforms:
        return Uniforms.from_normal_scores(normals)


@dataclass(frozen=True, eq=False)
class StudentT(EllipticalCopula):
    """The copula of a multivariate t distribution: the lower `df`, the more joint extremes."""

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

    def _from_normals(self, normals: Array, rng: np.random.Generator) -> Uniforms:
        spread = np.log1p(normals**2 / rng.chisquare(self.df, normals.shape[1]))
        return Uniforms.from_smaller_tail(student.log_tail_at(spread, self.df), normals < 0)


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
