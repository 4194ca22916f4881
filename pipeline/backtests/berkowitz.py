"""Berkowitz's tests: are the normal scores z of the PIT independent and standard normal?"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np
from scipy import special

from hkc_core.arrays import Array
from pipeline.backtests.hits import Tail
from pipeline.backtests.monte_carlo import rows_that_fit
from pipeline.backtests.outcome import Outcome, Undefined, chi_square, require_hits
from pipeline.backtests.series import Series
from pipeline.base.names import counted

_FEWEST_DAYS = 4
_GOLDEN = (np.sqrt(5) - 1) / 2
# Narrows a bracket to 5e-7 of its width. The maximum itself is then exact to about the square.
_GOLDEN_STEPS = 30
_MOST_NEWTON_STEPS, _NEGLIGIBLE_GAIN = 100, 1e-12


def berkowitz(series: Series) -> Outcome:
    """Against a Gaussian AR(1) with any mean and variance, by exact likelihood."""
    z = _scores(series["pit"])
    if len(z) < _FEWEST_DAYS:
        raise Undefined(f"an autoregression needs {_FEWEST_DAYS} days")
    if (z[2:] == z[:-2]).all():
        raise Undefined("the PIT repeats itself exactly, so the likelihood has no maximum")
    statistic = _observed(len(z), *np.concatenate(_Sums.of(z[None, :])[1:]).tolist())
    return chi_square(statistic, 3, series.p_value(_autoregression, statistic, _WhiteNoise(len(z))))


@lru_cache(maxsize=1024)
def _observed(days: int, *sums: float) -> float:
    """A forecast's levels share their PIT."""
    return float(_autoregression(_Sums(days, *np.array(sums)[:, None]))[0])


def berkowitz_tail(series: Series) -> Outcome:
    """Against a normal law with any mean and variance, censored at the tail's edge."""
    tail = series.tail
    require_hits(tail.count[0], 2, "tail PIT")
    if tail.count[0] == len(series):
        raise Undefined("every PIT is in the tail")
    _scores(series["pit"][series["pit"] < series.tail_probability])
    statistic, p = series.monte_carlo(_censored, tail, series.correct_model)
    return chi_square(statistic, 2, p)


def _scores(pit: Array) -> Array:
    z = special.ndtri(pit)
    if impossible := int(np.count_nonzero(np.isinf(z))):
        raise Undefined(
            f"the PIT is exactly 0 or 1 on {counted(impossible, 'day')}: "
            "the forecast ruled out what happened"
        )
    return z


class _Sums(NamedTuple):
    """All that the AR(1) likelihood needs of each row. Past `mean`, the rows are centred."""

    days: int
    mean: Array
    squares: Array
    lagged_products: Array
    first: Array
    last: Array

    @classmethod
    def of(cls, z: Array) -> Self:
        mean = z.mean(axis=1)
        z = z - mean[:, None]
        squares, lagged = np.einsum("ij,ij->i", z, z), np.einsum("ij,ij->i", z[:, 1:], z[:, :-1])
        return cls(z.shape[1], mean, squares, lagged, z[:, 0].copy(), z[:, -1].copy())


@dataclass(frozen=True)
class _WhiteNoise:
    days: int
    most_rows: int = 1500

    def draw(self, rows: int, rng: np.random.Generator) -> _Sums:
        """A few rows at a time, since each shrinks to five sums."""
        step = rows_that_fit(self.days)
        shapes = [(min(step, rows - start), self.days) for start in range(0, rows, step)]
        parts = [_Sums.of(rng.standard_normal(shape))[1:] for shape in shapes]
        return _Sums(self.days, *np.concatenate(parts, axis=1))


def _autoregression(sums: _Sums) -> Array:
    n = sums.days
    ends, inner_squares = sums.first + sums.last, sums.squares - sums.first**2 - sums.last**2

    def twice_loglik(rho: Array) -> Array:
        """At the best mean and variance for this rho."""
        about_zero = sums.squares - 2 * rho * sums.lagged_products + rho**2 * inner_squares
        residual = about_zero - (1 - rho) * (rho * ends) ** 2 / (n - (n - 2) * rho)
        return np.log1p(-(rho**2)) - n * (np.log(residual / n) + 1)

    best = _maximum(twice_loglik, np.full(len(ends), -1.0), np.full(len(ends), 1.0))
    return np.maximum(best + sums.squares + n * sums.mean**2, 0)


def _censored(tail: Tail) -> Array:
    """With k the edge, w = k - z on the x tail days, h = 1 / sd and d = (mean - k) / sd,

        L = x ln h - sum (h w + d)^2 / 2 + (n - x) ln Phi(d).

    L is concave, and the best h for a given d solves a quadratic. The best d is above -sqrt(x).
    Newton's method finds it, kept inside a bracket.
    """
    n, a, x = tail.days, tail.tail_probability, tail.count
    edge = special.ndtri(a)
    w = edge - special.ndtri(a * tail.relative_pit)
    defined = (x >= 2) & (x < n)
    total, squares = (np.where(defined, tail.on.sum(power), np.nan) for power in (w, w**2))

    def loglik(d: Array, h: Array | float) -> Array:
        distances = h * (h * squares + 2 * d * total) + x * d**2
        return x * np.log(h) - distances / 2 + (n - x) * special.log_ndtr(d)

    low, high = -np.sqrt(x), np.full(len(x), 8.0)
    d = special.ndtri(np.where(defined, 1 - x / n, np.nan))
    for _ in range(_MOST_NEWTON_STEPS):
        h = 2 * x / (d * total + np.sqrt((d * total) ** 2 + 4 * x * squares))
        mills = np.sqrt(2 / np.pi) / special.erfcx(-d / np.sqrt(2))
        slope = (n - x) * mills - h * total - x * d
        curvature = x + (n - x) * mills * (d + mills) - total**2 / (x / h**2 + squares)
        if not (moving := slope**2 > _NEGLIGIBLE_GAIN * curvature).any():
            return np.maximum(2 * (loglik(d, h) - loglik(-edge, 1.0)), 0)
        low, high = np.where(slope > 0, d, low), np.where(slope > 0, high, d)
        trial = d + slope / curvature
        d = np.where(moving, np.where((low < trial) & (trial < high), trial, (low + high) / 2), d)
    raise ArithmeticError("The censored likelihood's maximum was not found.")


def _maximum(function: Callable[[Array], Array], near: Array, far: Array) -> Array:
    """The highest value between two bounds of many functions with one peak, by golden section."""
    point = near + (1 - _GOLDEN) * (far - near)
    best = function(point)
    for _ in range(_GOLDEN_STEPS):
        trial = point + (1 - _GOLDEN) * (far - point)
        value = function(trial)
        better = value > best
        near, far = np.where(better, point, trial), np.where(better, far, near)
        point, best = np.where(better, trial, point), np.maximum(best, value)
    return best
