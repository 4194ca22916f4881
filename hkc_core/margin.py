"""The copula of two columns of a tree.

Going up from each column, the two paths meet in one node. At each node on the way, the variable
holds a random share of the radius. Given those shares, both variables are increasing functions of
the two inputs of the meeting node, so everything is a mean over shares of that node's formulas.
Only the density is better taken as the mean of that node's, over its inputs given the two values.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hkc_core.archimedean import ArchimedeanCopula, simplex
from hkc_core.arrays import Array
from hkc_core.copula import Copula, TailDependence, per_row
from hkc_core.logspace import logsumexp
from hkc_core.node import Node, path_to
from hkc_core.uniforms import Uniforms, checked_by_label

# Powers of two. Tau ranks its points against each other, and needs more of them.
_POINTS = 14
_POINTS_FOR_TAU = 16

_Path = tuple[ArchimedeanCopula, ...]


class _Link(NamedTuple):
    copula: ArchimedeanCopula
    noise: Uniforms

    @property
    def log_share(self) -> Array:
        return simplex.broken_off(self.noise.lower[None], self.copula.dim)[0]

    def threshold(self, u: Uniforms) -> Uniforms:
        """The variable is below u exactly if V is below this."""
        return self.copula._v_at_share(u, self.log_share)

    def likely_v(self, u: Uniforms) -> Uniforms:
        return self.copula._v_given(u, self.noise)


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
        left, right = ([copula.family for copula in path] for path in self._paths)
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

        sides, noise = self._links(_POINTS_FOR_TAU, spare=3)
        tops = noise[0], self._meeting._draw_rest([0], noise[:1], noise[[2, 1]])[0]
        logits = []
        for v, side in zip(tops, sides, strict=True):
            for link in reversed(side):
                v = link.copula._member(v, link.log_share)
            logits.append(v.lower - v.upper)
        return float(kendalltau(*logits).statistic)

    @cached_property
    def tail_dependence(self) -> TailDependence:
        """The chance that one column is extreme, given that the other is, in the limit.

        Returns
        -------
        lower, upper : float
            A named tuple. Each is 0 unless every copula between the two columns has that tail.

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
        thresholds = self._carried_up(points[:, inside], _Link.threshold)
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
        draws = self._carried_up(checked_by_label(u, 2, self._columns), _Link.likely_v)
        terms = (self._meeting._log_density(v)[:, None] for v in draws)
        return per_row(u, np.array([logsumexp(x)[0] - np.log(len(x)) for x in terms]))

    def _carried_up(
        self, points: Uniforms, step: Callable[[_Link, Uniforms], Uniforms]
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
        copulas = (self._meeting, *self._paths[0], *self._paths[1])
        weakest = min(np.min(copula.tail_dependence[0 if lower else 1]) for copula in copulas)
        if weakest == 0 or not any(self._paths):
            return float(weakest)
        ratios = np.ones((2, 2**_POINTS))
        for ratio, side in zip(ratios, self._sides, strict=True):
            for link in side:
                ratio *= link.copula._tail_ratio(link.log_share, lower)
        x, y = np.maximum(ratios, 1e-150)
        return float(self._meeting._joint_tail(x, y, lower).mean())

    @cached_property
    def _sides(self) -> list[list[_Link]]:
        return self._links(_POINTS, spare=0)[0] if any(self._paths) else [[], []]

    def _links(self, log_points: int, spare: int) -> tuple[list[list[_Link]], Uniforms]:
        """Both paths with their Sobol points, and `spare` further rows of those."""
        from scipy.stats import qmc  # Slow to import, and rarely needed.

        engine = qmc.Sobol(spare + sum(map(len, self._paths)), bits=52, rng=0)
        noise = Uniforms.of(engine.random_base2(log_points).T)
        rows = iter(range(spare, len(noise)))
        sides = [[_Link(copula, noise[next(rows)]) for copula in path] for path in self._paths]
        return sides, noise[:spare]


def margin_of(root: Node, first: int, second: int, names: Sequence[str] | None) -> BivariateMargin:
    left, right = path_to(root, first), path_to(root, second)
    depth = next(i for i, (a, b) in enumerate(zip(left, right, strict=False)) if a[1] != b[1])

    def below(path: list[tuple[Node, int]]) -> _Path:
        # A comonotone cluster hands its V down unchanged, so it is no step at all.
        copulas = [node.copula for node, _ in reversed(path[depth + 1 :])]
        return tuple(copula for copula in copulas if isinstance(copula, ArchimedeanCopula))

    meeting = left[depth][0].copula._margin([left[depth][1], right[depth][1]])
    columns = None if names is None else (names[first], names[second])
    return BivariateMargin(meeting, (below(left), below(right)), columns)
