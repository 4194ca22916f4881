"""The law of C(U), from lines parallel to the diagonal.

The differences between the variables pick a line. Along it C rises, and the position is normal or
t. So each line gives P(C <= t) from one root, and K is the mean of that over the lines: smooth in
t and in the parameters, and with a relative error in both tails, where counting draws has none.
"""

import math
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Self

import numpy as np
from scipy import linalg, special

from hkc_core.arrays import Array
from hkc_core.elliptical.law import Law
from hkc_core.interpolation import interpolate_rows, spline_slopes
from hkc_core.logspace import logsumexp
from hkc_core.uniforms import Uniforms

# The normal scores of the positions at which C is computed on each line.
_NODES = np.array([-7.5, -5.0, -3.3, -2.0, -0.9, 0.1, 1.1, 2.2, 3.6, 5.2, 7.5])
# The tails of K come from lines far from the diagonal, so the score of that distance is stretched.
_SHIFT, _STRETCH = 0.8, 1.9
# Lines for K at an effort of 1, by the number of variables.
_LINES = {2: 256, 3: 1024}
_MOST_LINES = 2048
# Errors in C largely cancel between lines, so they get this share of the effort.
_EFFORT_ON_LINES = 1 / 4
# The scores of K that are tabulated.
_TABLE = 4 * np.sinh(np.linspace(-1.6, 1.6, 45))


@dataclass(frozen=True, eq=False)
class Lines:
    """A weighted sample of lines. A point on one is known by its lowest variable."""

    law: Law
    offsets: Array  # Of each variable from the lowest: a column for each line.
    centre: Array  # Of the lowest variable.
    spread: Array
    log_weights: Array
    effort: float

    @classmethod
    def through(cls, law: Law, points: Array, effort: float) -> Self:
        """`points` are uniform, with a row for each variable."""
        # The differences from the first variable, whitened, and its regression on those.
        contrast = np.hstack([-np.ones((law.dim - 1, 1)), np.eye(law.dim - 1)])
        factor = np.linalg.cholesky(contrast @ law.corr @ contrast.T)
        slopes = linalg.solve_triangular(factor, contrast @ law.corr[0], lower=True)

        normals = special.ndtri(points)
        score = _SHIFT + _STRETCH * normals[0]
        log_weights = (normals[0] ** 2 - score**2) / 2
        squared = _squared_radius(score, law.dim - 1, law.df)
        whitened = normals[1:] * np.sqrt(squared / (normals[1:] ** 2).sum(axis=0))
        gaps = np.vstack([np.zeros_like(score), factor @ whitened])
        growth = (1 + squared / law.df) / (1 + (law.dim - 1) / law.df)
        return cls(
            law,
            offsets=gaps - gaps.min(axis=0),
            centre=slopes @ whitened + gaps.min(axis=0),
            spread=np.sqrt(growth / np.linalg.inv(law.corr).sum()),
            log_weights=log_weights - special.logsumexp(log_weights),
            effort=effort * _EFFORT_ON_LINES,
        )

    @classmethod
    def fixed(cls, law: Law, effort: float) -> Self:
        count = int(effort**0.5 * _LINES.get(law.dim, _MOST_LINES))
        return cls.through(law, _sobol(law.dim, count.bit_length() - 1), effort)

    @classmethod
    def random(cls, law: Law, log_count: int, effort: float, rng: np.random.Generator) -> Self:
        from scipy.stats import qmc  # Slow to import, and only elliptical clusters need it.

        points = qmc.Sobol(law.dim, bits=52, rng=rng).random_base2(log_count).T
        return cls.through(law, points, effort)

    def lowest(self, levels: Array) -> Array:
        """The score of the lowest variable: a row for each level, a column for each line."""
        return interpolate_rows(levels, *self._curves).T

    def positions(self, levels: Array) -> Array:
        """The normal score of P(level of X <= level), on each line."""
        standardized = (self.law.values(self.lowest(levels)) - self.centre) / self.spread
        return self.law.scores(standardized, known=self.law.dim - 1)

    def kendall(self, levels: Array) -> Array:
        """From the normal score of t to that of K(t), which is never below it."""
        return np.maximum(interpolate_rows(levels, *_spline(*self._kendall_table))[0], levels)

    def kendall_levels(self, scores: Array) -> Array:
        """The inverse of `kendall`."""
        return np.minimum(interpolate_rows(scores, *_spline(*self._kendall_table[::-1]))[0], scores)

    @cached_property
    def _curves(self) -> tuple[Array, Array, Array]:
        """For each line, a spline from the level to the score of the lowest variable."""
        law = self.law
        steps = Law(law.corr, law.df + law.dim - 1).values(_NODES)
        lowest = self.centre[:, None] + self.spread[:, None] * steps
        x = (lowest + self.offsets[:, :, None]).reshape(law.dim, -1)
        scores = law.scores(x)
        levels = law.levels(x, scores, self.effort).reshape(lowest.shape)
        return _spline(levels, scores.min(axis=0).reshape(lowest.shape))

    @cached_property
    def _kendall_table(self) -> tuple[Array, Array]:
        """Levels, and the scores of K there. A first guess of K serves to space them evenly."""
        weights, on_nodes = np.exp(self.log_weights), self._curves[0]
        typical = weights @ on_nodes
        variance = weights @ (on_nodes[:, len(_NODES) // 2] - typical[len(_NODES) // 2]) ** 2
        levels = typical + np.sqrt(variance) * _NODES
        guess = _spline(self._kendall_scores(levels), levels[None])
        levels = interpolate_rows(_TABLE, *guess)[0]
        return levels[None], self._kendall_scores(levels)

    def _kendall_scores(self, levels: Array) -> Array:
        each = Uniforms.from_normal_scores(self.positions(levels).T)
        tails = (logsumexp(tail + self.log_weights[:, None]) for tail in (each.lower, each.upper))
        return Uniforms(*tails).normal_scores[None]


def _spline(nodes: Array, values: Array) -> tuple[Array, Array, Array]:
    """Of rising functions, one in each row. Beyond the range of doubles, nodes would coincide."""
    nodes = np.maximum.accumulate(nodes, axis=1) + 1e-12 * np.arange(nodes.shape[1])
    values = np.ascontiguousarray(values)
    return nodes, values, spline_slopes(nodes, values)


def _squared_radius(scores: Array, dim: int, df: float) -> Array:
    """The quantiles of the squared length of `dim` uncorrelated variables."""
    tail, is_far = special.ndtr(-np.abs(scores)), scores > 0
    if math.isinf(df):
        far, near = special.gammainccinv(dim / 2, tail), special.gammaincinv(dim / 2, tail)
        return 2 * np.where(is_far, far, near)
    share = special.betaincinv(np.where(is_far, df, dim) / 2, np.where(is_far, dim, df) / 2, tail)
    return df * (share / (1 - share)) ** np.where(is_far, -1, 1)


@cache
def _sobol(dim: int, log_count: int) -> Array:
    from scipy.stats import qmc  # Slow to import, and only elliptical clusters need it.

    return qmc.Sobol(dim, scramble=False).random_base2(log_count).T + 0.5 / 2**log_count
