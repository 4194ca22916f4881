"""The copula of two columns of a tree.

Going up from each column, the two paths meet in one node. At each node on the way, the variable
holds a random share of the radius. Given those shares, both variables are increasing functions of
the two inputs of the meeting node, so everything is a mean over shares of that node's formulas.
Only the density is better taken as the mean of that node's, over its inputs given the two values.

An elliptical cluster has no such shares. Across one, the cdf is counted among simulated pairs.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hkc_core.archimedean import ArchimedeanCopula, kendall
from hkc_core.arrays import Array
from hkc_core.copula import Copula, TailDependence, per_row
from hkc_core.elliptical import EllipticalCopula
from hkc_core.elliptical.level_sets import LevelSets
from hkc_core.logspace import logsumexp
from hkc_core.node import Node, path_to
from hkc_core.uniforms import Uniforms, checked_by_label

# Errors in C average out over the points.
_EFFORT = 1 / 8

# Powers of two. Tau ranks its points against each other, and needs more of them.
_POINTS = 14
_POINTS_FOR_TAU = 16


class ArchimedeanLink(NamedTuple):
    """The variable holds a random share of the radius."""

    copula: ArchimedeanCopula
    noise: Uniforms

    @property
    def log_share(self) -> Array:
        return kendall.broken_off(self.noise.lower[None], self.copula.dim)[0]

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


_Path = tuple[Step, ...]


@dataclass(frozen=True)
class BivariateMargin:
    """Two columns of a tree as a copula of their own, from `HierarchicalKendallCopula.margin`.

    Within a cluster all figures are exact. Across clusters they are means over a fixed set of
    Sobol points: the same at every call, and good to about three decimals. The density is good to
    1%, and to 5% within 0.01 of a corner.

    If the tree's columns have labels, a DataFrame is matched by label.

    Examples
    --------
    >>> from hkc_core import Clayton, Frank, HierarchicalKendallCopula, Node
    >>> banks = Node("banks", Clayton(2.0), (0, 1))
    >>> model = HierarchicalKendallCopula(Node("root", Frank(3.0), (banks, 2)), ("A", "B", "C"))
    >>> model.margin("A", "C")
    <BivariateMargin: clayton / frank>
    """

    _meeting: Copula
    _paths: tuple[_Path, _Path]  # From each column upwards.
    _columns: tuple[str, str] | None

    def __repr__(self) -> str:
        left, right = ([step.copula.family for step in path] for path in self._paths)
        return f"<BivariateMargin: {' / '.join([*left, self._meeting.family, *right[::-1]])}>"

    @cached_property
    def tau(self) -> float:
        """Kendall's tau: how much more often the two columns move together than apart.

        Returns
        -------
        float
            From -1 to 1.

        Examples
        --------
        >>> from hkc_core import Clayton, Frank, HierarchicalKendallCopula, Node
        >>> banks = Node("banks", Clayton(2.0), (0, 1))
        >>> model = HierarchicalKendallCopula(Node("root", Frank(3.0), (banks, 2)), ("A", "B", "C"))
        >>> round(model.margin("A", "C").tau, 2)
        0.27
        """
        if not any(self._paths):
            return float(np.min(self._meeting.tau))
        from scipy.stats import kendalltau  # Slow to import, and rarely needed.

        return float(kendalltau(*self._logits).statistic)

    @cached_property
    def tail_dependence(self) -> TailDependence:
        """The chance that one column is extreme, given that the other is, in the limit.

        Returns
        -------
        lower, upper : float
            A named tuple. Each is 0 unless every copula between the two columns has that tail.

        Raises
        ------
        ValueError
            If it is not 0 and the way between the columns leads through a Student t cluster.

        Examples
        --------
        >>> from hkc_core import Clayton, Frank, HierarchicalKendallCopula, Node
        >>> banks = Node("banks", Clayton(2.0), (0, 1))
        >>> model = HierarchicalKendallCopula(Node("root", Frank(3.0), (banks, 2)), ("A", "B", "C"))
        >>> model.margin("A", "C").tail_dependence
        TailDependence(lower=0.0, upper=0.0)
        """
        return TailDependence(self._tail(lower=True), self._tail(lower=False))

    def cdf(self, u: ArrayLike) -> Array:
        """The chance that both columns are at or below given quantiles: ``P(U <= u)``.

        Parameters
        ----------
        u : array_like or pandas.DataFrame of shape (n, 2) or (2,)
            Probabilities from 0 to 1.

        Returns
        -------
        numpy.ndarray of shape (n,)
            One probability for each row; for a single point, one number.

        Examples
        --------
        >>> from hkc_core import Clayton, Frank, HierarchicalKendallCopula, Node
        >>> banks = Node("banks", Clayton(2.0), (0, 1))
        >>> model = HierarchicalKendallCopula(Node("root", Frank(3.0), (banks, 2)), ("A", "B", "C"))
        >>> print(f"{model.margin('A', 'C').cdf([0.05, 0.05]):.3f}")
        0.007
        """
        points = checked_by_label(u, 2, self._columns, closed=True)
        result = points.values.min(axis=0)
        inside = np.isfinite(points.lower + points.upper).all(axis=0)
        if self._crosses_elliptical:
            limits = (points.lower - points.upper).T[inside, :, None]
            result[inside] = [(self._logits <= limit).all(axis=0).mean() for limit in limits]
        else:
            thresholds = self._carried_up(points[:, inside], ArchimedeanLink.threshold)
            result[inside] = [self._meeting._cdf(v).mean() for v in thresholds]
        return per_row(u, result)

    def logpdf(self, u: ArrayLike) -> Array:
        """The log density: how much likelier a pair is than under independence, in logs.

        Parameters
        ----------
        u : array_like or pandas.DataFrame of shape (n, 2) or (2,)
            Probabilities strictly between 0 and 1.

        Returns
        -------
        numpy.ndarray of shape (n,)
            One value for each row; for a single point, one number.

        Examples
        --------
        >>> from hkc_core import Clayton, Frank, HierarchicalKendallCopula, Node
        >>> banks = Node("banks", Clayton(2.0), (0, 1))
        >>> model = HierarchicalKendallCopula(Node("root", Frank(3.0), (banks, 2)), ("A", "B", "C"))
        >>> print(f"{model.margin('A', 'C').logpdf([0.05, 0.05]):.1f}")
        0.9
        """
        draws = self._carried_up(
            checked_by_label(u, 2, self._columns), lambda link, v: link.likely_v(v)
        )
        terms = (self._meeting._log_density(v)[:, None] for v in draws)
        return per_row(u, np.array([logsumexp(x)[0] - np.log(len(x)) for x in terms]))

    def _carried_up(
        self, points: Uniforms, step: Callable[[Any, Uniforms], Uniforms]
    ) -> Iterator[Uniforms]:
        """For each point, the inputs of the meeting node: one pair for each Sobol point."""
        n = 2**_POINTS if any(self._paths) else 1

        @lru_cache(maxsize=256)  # The points of a grid repeat their coordinates.
        def climb(column: int, lower: float, upper: float) -> Uniforms:
            v = Uniforms(np.full(n, lower), np.full(n, upper))
            for link in self._sides[column]:
                v = step(link, v)
            return v

        for lower, upper in zip(points.lower.T, points.upper.T, strict=True):
            yield Uniforms.stack([climb(j, lower[j], upper[j]) for j in (0, 1)])

    def _tail(self, lower: bool) -> float:
        copulas = (self._meeting, *(step.copula for path in self._paths for step in path))
        weakest = min(np.min(copula.tail_dependence[0 if lower else 1]) for copula in copulas)
        if weakest == 0 or not any(self._paths):
            return float(weakest)
        if self._crosses_elliptical:
            raise ValueError(
                "Tail dependence across a Student t cluster is not offered. Take cdf([q, q]) / q "
                "at a small q, such as 0.01."
            )
        ratios = np.ones((2, 2**_POINTS))
        for ratio, side in zip(ratios, self._sides, strict=True):
            for link in side:
                assert isinstance(link, ArchimedeanLink)
                ratio *= link.copula._tail_ratio(link.log_share, lower)
        x, y = np.maximum(ratios, 1e-150)
        return float(self._meeting._joint_tail(x, y, lower).mean())

    @property
    def _crosses_elliptical(self) -> bool:
        return any(isinstance(s.copula, EllipticalCopula) for path in self._paths for s in path)

    @cached_property
    def _logits(self) -> Array:
        """Of a fixed sample of the two columns."""
        sides, noise = self._links(_POINTS_FOR_TAU, spare=3)
        tops = noise[0], self._meeting._draw_rest([0], noise[:1], noise[[2, 1]])[0]
        logits = []
        for v, side in zip(tops, sides, strict=True):
            for link in reversed(side):
                v = link.member(v)
            logits.append(v.lower - v.upper)
        return np.array(logits)

    @cached_property
    def _sides(self) -> list[list[Link]]:
        return self._links(_POINTS, spare=0)[0] if any(self._paths) else [[], []]

    def _links(self, log_points: int, spare: int) -> tuple[list[list[Link]], Uniforms]:
        """Both paths with their Sobol points, and `spare` further rows of those."""
        from scipy.stats import qmc  # Slow to import, and rarely needed.

        ends = np.cumsum([spare, *(step.noise_rows for path in self._paths for step in path)])
        noise = Uniforms.of(qmc.Sobol(int(ends[-1]), bits=52, rng=0).random_base2(log_points).T)
        rows = map(slice, ends, ends[1:])
        sides = [[step.link(noise[next(rows)]) for step in path] for path in self._paths]
        return sides, noise[:spare]


def margin_of(root: Node, first: int, second: int, names: Sequence[str] | None) -> BivariateMargin:
    left, right = path_to(root, first), path_to(root, second)
    depth = next(i for i, (a, b) in enumerate(zip(left, right, strict=False)) if a[1] != b[1])

    def below(path: list[tuple[Node, int]]) -> _Path:
        # A comonotone cluster hands its V down unchanged, so it is no step at all.
        return tuple(
            Step(node.copula, position)
            for node, position in reversed(path[depth + 1 :])
            if isinstance(node.copula, ArchimedeanCopula | EllipticalCopula)
        )

    meeting = left[depth][0].copula._margin([left[depth][1], right[depth][1]])
    columns = None if names is None else (names[first], names[second])
    return BivariateMargin(meeting, (below(left), below(right)), columns)
