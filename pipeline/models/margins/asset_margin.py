"""One asset's fitted margin: the law of its innovations, its PIT, and tests of both.

Each law has mean 0 and variance 1. Probabilities travel as normal scores, which stay finite where
the PIT itself would round to 1.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from numpy.typing import NDArray
from scipy import special

from hkc_core import student
from hkc_core.arrays import Array
from pipeline.models.margins.recursion import (
    PARAMETERS,
    filter_returns,
    path_returns,
    path_volatilities,
)
from pipeline.models.margins.spec import UNFILTERED, MarginSpec

_NU, _SKEW = map(PARAMETERS.index, ("nu", "skew"))

_LAGS = 10


class Innovations(Protocol):
    def scores(self, residuals: Array) -> Array:
        """The PIT, as normal scores."""

    def quantiles(self, scores: Array) -> Array:
        """The inverse of `scores`."""


@dataclass(frozen=True)
class Student:
    nu: float

    @property
    def _scale(self) -> float:
        return math.sqrt(1 - 2 / self.nu)

    def scores(self, residuals: Array) -> Array:
        return student.to_normal_scores(residuals / self._scale, self.nu)

    def quantiles(self, scores: Array) -> Array:
        return student.from_normal_scores(scores, self.nu)[0] * self._scale


@dataclass(frozen=True)
class SkewStudent:
    """Hansen's: a + b z is a Student variate, stretched by 1 - skew below 0 and 1 + skew above."""

    nu: float
    skew: float

    def scores(self, residuals: Array) -> Array:
        a, b = self._location_and_scale()
        side = np.where(a + b * residuals < 0, -1.0, 1.0)
        stretch = 1 + side * self.skew
        symmetric = Student(self.nu).scores((a + b * residuals) / stretch)
        return -side * special.ndtri_exp(special.log_ndtr(-side * symmetric) + np.log(stretch))

    def quantiles(self, scores: Array) -> Array:
        a, b = self._location_and_scale()
        side = np.where(special.ndtr(scores) < (1 - self.skew) / 2, -1.0, 1.0)
        stretch = 1 + side * self.skew
        symmetric = -side * special.ndtri_exp(special.log_ndtr(-side * scores) - np.log(stretch))
        return (Student(self.nu).quantiles(symmetric) * stretch - a) / b

    def _location_and_scale(self) -> tuple[float, float]:
        peak = np.exp(student.log_constant(self.nu)) / np.sqrt(1 - 2 / self.nu)
        a = 4 * self.skew * peak * (self.nu - 2) / (self.nu - 1)
        return a, np.sqrt(1 + 3 * self.skew**2 - a * a)


class Empirical:
    """The k-th smallest of n residuals has probability k / (n + 1). Nothing lies beyond them."""

    def __init__(self, sample: Array) -> None:
        self._values, counts = np.unique(sample, return_counts=True)
        mean_ranks = counts.cumsum() - (counts - 1) / 2
        self._scores = special.ndtri(mean_ranks / (len(sample) + 1))

    def scores(self, residuals: Array) -> Array:
        return np.interp(residuals, self._values, self._scores)

    def quantiles(self, scores: Array) -> Array:
        return np.interp(scores, self._scores, self._values)


@dataclass(frozen=True, eq=False)
class Margin:
    """`parameters` follow `PARAMETERS`, in the unit of `returns`. `method` says who found them."""

    spec: MarginSpec
    parameters: Array
    method: str
    returns: Array
    stale: NDArray[np.bool_]

    @property
    def residuals(self) -> Array:
        return self._filtered[0]

    @property
    def volatilities(self) -> Array:
        """Of each day of the window."""
        return self._filtered[1]

    @property
    def residuals_to_resample(self) -> Array:
        """Stale days hold no risk, so filtered residuals are scaled up to make up for them."""
        if self.spec == UNFILTERED:
            return self.residuals
        return self.residuals / np.sqrt(1 - self.stale.mean())

    @property
    def mean(self) -> float:
        """Of the next day's log return."""
        return self._filtered[2]

    @property
    def volatility(self) -> float:
        """Of the next day's log return."""
        return np.sqrt(self._filtered[3])

    @cached_property
    def innovations(self) -> Innovations:
        nu, skew = self.parameters.item(_NU), self.parameters.item(_SKEW)
        if self.spec.innovations == "empirical":
            return Empirical(self.residuals[~self.stale])
        return Student(nu) if self.spec.innovations == "t" else SkewStudent(nu, skew)

    @cached_property
    def scores(self) -> Array:
        """The PIT of the window, as normal scores."""
        return self.innovations.scores(self.residuals)

    def innovations_at(self, scores: Array) -> Array:
        return self.innovations.quantiles(scores)

    def path_returns(self, innovations: Array) -> Array:
        """The log return over each column of `innovations`, whose rows are the coming days."""
        return path_returns(innovations, self.parameters, self._exponential, *self._filtered[2:])

    def path_volatilities(self, innovations: Array) -> Array:
        return path_volatilities(innovations, self.parameters, self._exponential, self._filtered[3])

    @property
    def _exponential(self) -> bool:
        return self.spec.volatility == "egarch"

    @cached_property
    def _filtered(self) -> tuple[Array, Array, float, float]:
        return filter_returns(self.returns, self.stale, self.parameters, self._exponential)


def diagnose(margin: Margin) -> dict[str, float]:
    """P-values for no memory in the residuals or their squares, and for a uniform PIT.

    None allows for the estimation of the parameters, so all are lenient.
    """
    residuals = margin.residuals[~margin.stale]
    if not np.ptp(residuals):
        return dict.fromkeys(("p_ljung_box", "p_ljung_box_squares", "p_uniform"), np.nan)
    return {
        "p_ljung_box": _ljung_box(residuals),
        "p_ljung_box_squares": _ljung_box(residuals**2),
        "p_uniform": _kolmogorov_smirnov(special.ndtr(margin.scores[~margin.stale])),
    }


def _ljung_box(x: Array) -> float:
    n, centred, lags = len(x), x - x.mean(), np.arange(1, _LAGS + 1)
    rho = np.array([(centred[k:] * centred[:-k]).sum() for k in lags]) / (centred**2).sum()
    return float(special.chdtrc(_LAGS, n * (n + 2) * (rho**2 / (n - lags)).sum()))


def _kolmogorov_smirnov(u: Array) -> float:
    """With Stephens's correction for the sample size."""
    n = len(u)
    distance = np.abs(np.sort(u) - (np.arange(n) + 0.5) / n).max() + 0.5 / n
    return float(special.kolmogorov((np.sqrt(n) + 0.12 + 0.11 / np.sqrt(n)) * distance))
