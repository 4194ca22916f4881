"""Laws of the standardised residuals, each with mean 0 and variance 1.

Probabilities travel as normal scores, which stay finite where the PIT itself would round to 1.
"""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import special

from hkc_core import student
from hkc_core.arrays import Array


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
