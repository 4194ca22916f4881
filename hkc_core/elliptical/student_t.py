"""The Student t copula."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from hkc_core import student
from hkc_core.arrays import Array
from hkc_core.copula import checked_number
from hkc_core.elliptical.elliptical_copula import EllipticalCopula
from hkc_core.logspace import log, log1mexp, log1pexp
from hkc_core.uniforms import Uniforms

# Beyond this, the square of a t quantile overflows.
_LARGEST_SPREAD = 650.0


@dataclass(frozen=True, eq=False)
class StudentT(EllipticalCopula):
    """The copula of a multivariate t law: a correlation for each pair, and joint extremes.

    ``C(u) = P(X <= x)``, where X is a multivariate t and x has the t quantiles of u. In a tree it
    is the root, or a cluster of up to 12 members.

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
    joint_constant = math.lgamma(dim / 2) - special.betaln(df / 2, dim / 2)
    constant = joint_constant - dim * (math.log(math.pi * df) / 2 + student.log_constant(df))
    return constant - (df + dim) / 2 * joint_spread + (df + 1) / 2 * spread.sum(axis=0)
