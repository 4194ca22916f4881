"""The copula of two columns of a tree.

Going up from each column, the two paths meet in one node. At each node on the way, the variable
holds a random share of the radius. Given those shares, both variables are increasing functions of
the two inputs of the meeting node, so everything is a mean over shares of that node's formulas.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hkc_core.archimedean import ArchimedeanCopula, simplex
from hkc_core.arrays import Array
from hkc_core.copula import Copula, TailDependence, per_row
from hkc_core.logspace import logsumexp
from hkc_core.node import Node, path_to
from hkc_core.uniforms import Uniforms, checked_uniforms

# Powers of two. Tau ranks its points against each other, and needs more of them.
_POINTS = 14
_POINTS_FOR_TAU = 16

_Path = tuple[ArchimedeanCopula, ...]


class _Link(NamedTuple):
    copula: ArchimedeanCopula
    log_share: Array


@dataclass(frozen=True)
class BivariateMargin:
    """Two columns of a hierarchical Kendall copula, as a copula of their own.

    Within a cluster all figures are exact. Across clusters they are means over a fixed set of
    Sobol points: the same at every call, and good to about three decimals.
    """

    _meeting: Copula
    _paths: tuple[_Path, _Path]  # From each column upwards.

    def __repr__(self) -> str:
        left, right = ([copula.family for copula in path] for path in self._paths)
        return f"<BivariateMargin: {' / '.join([*left, self._meeting.family, *right[::-1]])}>"

    @cached_property
    def tau(self) -> float:
        """Kendall's tau."""
        if not any(self._paths):
            return float(np.min(self._meeting.tau))
        from scipy.stats import kendalltau  # Slow to import, and rarely needed.

        sides, noise = self._links(_POINTS_FOR_TAU, spare=3)
        tops = noise[0], self._meeting._draw_rest([0], noise[:1], noise[[2, 1]])[0]
        logits = []
        for v, side in zip(tops, sides, strict=True):
            for copula, log_share in reversed(side):
                v = copula._member(v, log_share)
            logits.append(v.lower - v.upper)
        return float(kendalltau(*logits).statistic)

    @cached_property
    def tail_dependence(self) -> TailDependence:
        """The limits themselves. Each is 0 unless every copula on the way has that tail."""
        return TailDependence(self._tail(lower=True), self._tail(lower=False))

    def cdf(self, u: ArrayLike) -> Array:
        """P(U <= u) for each row of `u`; for a single point, one number."""
        points = checked_uniforms(u, 2, closed=True)
        result = points.values.min(axis=0)
        for i in np.flatnonzero(np.isfinite(points.lower + points.upper).all(axis=0)):
            result[i] = self._meeting._cdf(self._thresholds(points[:, [i]])[0]).mean()
        return per_row(u, result)

    def logpdf(self, u: ArrayLike) -> Array:
        """The log density of each row of `u`; of a single point, one number.

        Within 0.001 of an edge, few of the Sobol points count, and the error grows.
        """
        points = checked_uniforms(u, 2)
        result = np.empty(points.lower.shape[1])
        for i in range(len(result)):
            v, log_slope = self._thresholds(points[:, [i]])
            terms = self._meeting._log_density(v) + log_slope
            result[i] = logsumexp(terms[:, None])[0] - np.log(len(terms))
        return per_row(u, result)

    def _thresholds(self, point: Uniforms) -> tuple[Uniforms, Array]:
        """The inputs of the meeting node that lead to this point, and their log derivative."""
        n = 2**_POINTS if any(self._paths) else 1
        rows, log_slope = [], np.zeros(n)
        for column, side in enumerate(self._sides):
            v = point[column, np.zeros(n, dtype=int)]
            for copula, log_share in side:
                v, log_step = copula._threshold(v, log_share)
                log_slope += log_step
            rows.append(v)
        return Uniforms.stack(rows), log_slope

    def _tail(self, lower: bool) -> float:
        copulas = (self._meeting, *self._paths[0], *self._paths[1])
        weakest = min(np.min(copula.tail_dependence[0 if lower else 1]) for copula in copulas)
        if weakest == 0 or not any(self._paths):
            return float(weakest)
        ratios = np.ones((2, 2**_POINTS))
        for ratio, side in zip(ratios, self._sides, strict=True):
            for copula, log_share in side:
                ratio *= copula._tail_ratio(log_share, lower)
        x, y = np.maximum(ratios, 1e-150)
        return float(self._meeting._joint_tail(x, y, lower).mean())

    @cached_property
    def _sides(self) -> list[list[_Link]]:
        return self._links(_POINTS, spare=0)[0] if any(self._paths) else [[], []]

    def _links(self, log_points: int, spare: int) -> tuple[list[list[_Link]], Uniforms]:
        """Both paths with their shares, and `spare` further rows of Sobol points."""
        from scipy.stats import qmc  # Slow to import, and rarely needed.

        engine = qmc.Sobol(spare + sum(map(len, self._paths)), bits=52, rng=0)
        noise = Uniforms.of(engine.random_base2(log_points).T)
        rows = iter(noise.lower[spare:, None])
        sides = [
            [_Link(copula, simplex.broken_off(next(rows), copula.dim)[0]) for copula in path]
            for path in self._paths
        ]
        return sides, noise[:spare]


def margin_of(root: Node, first: int, second: int) -> BivariateMargin:
    left, right = path_to(root, first), path_to(root, second)
    depth = next(i for i, (a, b) in enumerate(zip(left, right, strict=False)) if a[1] != b[1])

    def below(path: list[tuple[Node, int]]) -> _Path:
        # A comonotone cluster hands its V down unchanged, so it is no step at all.
        copulas = [node.copula for node, _ in reversed(path[depth + 1 :])]
        return tuple(copula for copula in copulas if isinstance(copula, ArchimedeanCopula))

    meeting = left[depth][0].copula._margin([left[depth][1], right[depth][1]])
    return BivariateMargin(meeting, (below(left), below(right)))
