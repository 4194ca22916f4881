"""One asset's fitted margin, applied to its window."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from hkc_core.arrays import Array
from pipeline.models.margins.innovations import Empirical, Innovations, SkewStudent, Student
from pipeline.models.margins.recursion import (
    PARAMETERS,
    filter_returns,
    path_returns,
    path_volatilities,
)
from pipeline.models.margins.spec import UNFILTERED, MarginSpec

_NU, _SKEW = map(PARAMETERS.index, ("nu", "skew"))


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
