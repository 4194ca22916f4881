"""One step between a variable and the V of its cluster, with fixed noise for all the rest."""

from typing import NamedTuple

import numpy as np

from hkc_core.archimedean import ArchimedeanCopula, simplex
from hkc_core.arrays import Array
from hkc_core.elliptical import EllipticalCopula
from hkc_core.elliptical.level_sets import LevelSets
from hkc_core.uniforms import Uniforms

# Errors in C average out over the points.
_EFFORT = 1 / 8


class ArchimedeanLink(NamedTuple):
    """The variable holds a random share of the radius."""

    copula: ArchimedeanCopula
    noise: Uniforms

    @property
    def log_share(self) -> Array:
        return simplex.broken_off(self.noise.lower[None], self.copula.dim)[0]

    def member(self, v: Uniforms) -> Uniforms:
        return self.copula._member(v, self.log_share)

    def threshold(self, u: Uniforms) -> Uniforms:
        """The variable is below u exactly if V is below this."""
        return self.copula._v_at_share(u, self.log_share)

    def likely_v(self, u: Uniforms) -> Uniforms:
        return self.copula._v_given(u, self.noise)


class EllipticalLink(NamedTuple):
    """`noise` has a row for each variable. It depends on V, so there is no threshold."""

    copula: EllipticalCopula
    position: int
    noise: Uniforms

    def member(self, v: Uniforms) -> Uniforms:
        scores = v.normal_scores
        sets = LevelSets.of(self.copula._lines, scores.min(), scores.max())
        return Uniforms.from_normal_scores(
            sets.members(scores, self.noise[0].values)[self.position]
        )

    def likely_v(self, u: Uniforms) -> Uniforms:
        rest = self.copula._draw_rest([self.position], Uniforms.stack([u]), self.noise)
        scores = np.insert(rest.normal_scores, self.position, u.normal_scores, axis=0)
        levels = self.copula._law.levels_at(scores, _EFFORT)
        return Uniforms.from_normal_scores(self.copula._lines.kendall(levels))


Link = ArchimedeanLink | EllipticalLink


class Step(NamedTuple):
    """A cluster, and which of its variables lies on the way."""

    copula: ArchimedeanCopula | EllipticalCopula
    position: int

    @property
    def noise_rows(self) -> int:
        return self.copula.dim if isinstance(self.copula, EllipticalCopula) else 1

    def link(self, noise: Uniforms) -> Link:
        if isinstance(self.copula, EllipticalCopula):
            return EllipticalLink(self.copula, self.position, noise)
        return ArchimedeanLink(self.copula, noise[0])
