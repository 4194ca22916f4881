"""A multivariate normal or t law, in normal scores: the scale on which both tails are easy."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from hkc_core import student
from hkc_core.arrays import Array
from hkc_core.elliptical.orthant import log_orthant

# The score of 1e-138. Beyond it, the square of a t quantile could overflow.
_FARTHEST = 25.0
# Points for C at an effort of 1, by the dimension of its integral.
_POINTS = {1: 56, 2: 104, 3: 232, 4: 360, 5: 600}
_MOST_POINTS = 1000


@dataclass(frozen=True, eq=False)
class Law:
    """df = inf is the normal. The *level* of a point is the normal score of its C."""

    corr: Array
    df: float

    @property
    def dim(self) -> int:
        return len(self.corr)

    def values(self, scores: Array) -> Array:
        scores = scores.clip(-_FARTHEST, _FARTHEST)
        return scores if math.isinf(self.df) else student.from_normal_scores(scores, self.df)[0]

    def scores(self, values: Array, known: int = 0) -> Array:
        """Of a standardised variable, given `known` others."""
        return values if math.isinf(self.df) else student.to_normal_scores(values, self.df + known)

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        normals = self.cholesky @ rng.standard_normal((self.dim, n))
        if math.isinf(self.df):
            return normals
        return normals * np.sqrt(self.df / rng.chisquare(self.df, n))

    def levels(self, values: Array, scores: Array, effort: float) -> Array:
        size = _POINTS.get(self.dim - math.isinf(self.df), _MOST_POINTS)
        points = max(int(effort * size), 7)
        return special.ndtri_exp(log_orthant(values, scores, self.corr, self.df, points))

    def levels_at(self, scores: Array, effort: float) -> Array:
        return self.levels(self.values(scores), scores.clip(-_FARTHEST, _FARTHEST), effort)

    @cached_property
    def roughness(self) -> float:
        """How far a quarter of the effort moves typical levels, as a share of their deviation."""
        values = self.draw(128, np.random.default_rng(0))
        full, rough = (self.levels(values, self.scores(values), effort) for effort in (1, 1 / 4))
        return float(np.sqrt(np.mean((full - rough) ** 2)) / full.std())

    @cached_property
    def cholesky(self) -> Array:
        return np.asarray(np.linalg.cholesky(self.corr), dtype=np.float64)
