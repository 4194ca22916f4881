"""VaR, ES and their sampling errors, from a portfolio's gain in each weighted scenario."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hkc_core.arrays import Array

# Sums of probabilities carry rounding: 5 scenarios of 500 must count as reaching 1%.
_ROUNDING = 1e-9
# The slope of the quantile function is taken over this share of the tail to either side of the VaR,
# or else over so many scenarios.
_BANDWIDTH, _FEWEST_NEIGHBOURS = 0.2, 4


class Risk(NamedTuple):
    """Positive losses, with their Monte Carlo standard errors."""

    var: float
    es: float
    var_se: float
    es_se: float


class Outcomes:
    """`gains` are independent runs of length `run` in a row; with None they are not random."""

    def __init__(self, gains: NDArray[np.floating], weights: Array, run: int | None) -> None:
        self.order = np.argsort(gains)
        self.gains = gains[self.order].astype(float)
        self._run = run
        p = weights[self.order] / len(weights)
        # The weights miss a sum of 1 by chance, mostly through the large ones, far from the losses.
        self.probabilities = p + (1 - p.sum()) / (p * p).sum() * p * p
        self._cumulative = self.probabilities.cumsum()

    def __len__(self) -> int:
        return len(self.gains)

    def rank(self, probability: float | Array) -> NDArray[np.intp]:
        """The first of the sorted gains whose cumulative probability reaches the given one."""
        found = self._cumulative.searchsorted(probability * (1 - _ROUNDING))
        return np.minimum(found, len(self) - 1)

    def quantile(self, probability: float | Array) -> Array:
        return self.gains[self.rank(probability)]

    @property
    def volatility(self) -> float:
        mean = self.probabilities @ self.gains
        return float(np.sqrt(self.probabilities @ (self.gains - mean) ** 2))

    def risk(self, tail: float) -> Risk:
        """VaR, and ES = VaR + E[max(loss - VaR, 0)] / tail."""
        count = int(self.rank(tail)) + 1
        var, p = -self.gains[count - 1], self.probabilities[:count]
        excess = p * (-self.gains[:count] - var) / tail
        return Risk(float(var) + 0.0, float(var + excess.sum()), *self._errors(tail, p, excess))

    def _errors(self, tail: float, p: Array, excess: Array) -> tuple[float, float]:
        if self._run is None:
            return 0.0, 0.0
        p_se, es_se = (self._standard_error(terms, self._run) for terms in (p, excess))
        first, last = self.rank(tail * np.array([1 - _BANDWIDTH, 1 + _BANDWIDTH]))
        if last - first >= 2 * _FEWEST_NEIGHBOURS:
            slope = (self.gains[last] - self.gains[first]) / (2 * _BANDWIDTH * tail)
            return float(slope) * p_se, es_se
        # So few scenarios may all be the same one, which would claim that there is no error.
        reach = min(len(p), _FEWEST_NEIGHBOURS)
        near = slice(max(len(p) - 1 - reach, 0), len(p) + reach)
        var_se = float(np.ptp(self.gains[near]) / np.ptp(self._cumulative[near])) * p_se
        return var_se, max(es_se, var_se)

    def _standard_error(self, terms: Array, run: int) -> float:
        """Of a sum over the worst scenarios, from how evenly the runs share it."""
        runs = len(self) // run
        shares = np.bincount(self.order[: len(terms)] // run, terms, minlength=runs)
        return float(shares.std(ddof=1) * np.sqrt(runs))
