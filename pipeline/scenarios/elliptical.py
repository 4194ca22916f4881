"""Scenarios from a tree whose clusters are Gaussian or Student t copulas.

The root is drawn and shifted as in any tree. Each cluster then draws from the level set of its V,
on a sample of lines. Every run has lines of its own, so the disagreement between the runs, which
is the reported sampling error, includes the error of those samples.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import count

import numpy as np

from hkc_core import Node
from hkc_core.arrays import Array
from hkc_core.elliptical.elliptical_copula import EllipticalCopula, level_sets
from hkc_core.elliptical.level_sets import LevelSets
from pipeline.scenarios.innovations import FromTree
from pipeline.scenarios.points import SCRAMBLES, Points
from pipeline.scenarios.sampler import Squeezed, TreeSampler
from pipeline.scenarios.tables import FARTHEST_SCORE, NODES, Leaf, Quantiles, tabulate

_SCENARIOS_PER_LINE, _FEWEST_LINES = 8, 128
_MOST_TABLES_KEPT = 640  # Of a quarter of a megabyte each.

LevelSetTables = dict[tuple[str, int, int], LevelSets]


@dataclass(frozen=True, eq=False)
class FromEllipticalTree(FromTree):
    tables: LevelSetTables = field(default_factory=dict)
    """They depend on the clusters alone, so the days between two refits can share them."""

    def sampler(self, root: Node, quantiles: Quantiles) -> TreeSampler:
        return _Sampler(root, quantiles, self.tables)


class _Sampler(TreeSampler):
    """Its base sees the root alone, and draws the normal scores of the root's children."""

    def __init__(self, root: Node, quantiles: Quantiles, tables: LevelSetTables) -> None:
        alone = replace(root, children=tuple(range(len(root.children))))
        super().__init__(alone, lambda _, scores: scores)
        self._root, self._first_row = root, self.dim
        self._children = root.children if self._children == alone.children else (root,)
        self.dim += len(list(root.walk())) - 1
        grid = np.linspace(-FARTHEST_SCORE, FARTHEST_SCORE, NODES)
        self._assets = {column: tabulate(column, grid, grid, quantiles) for column in root.columns}
        self._tables = tables

    def _leaves(
        self, squeezed: Squeezed, points: Points, children: Iterable[int]
    ) -> Iterator[Leaf]:
        """Always all, as the clusters take their rows of points in turn."""
        below = super()._leaves(squeezed, points, range(len(self._children)))
        scores = [leaf.draws(np.empty_like(leaf.x)) for leaf in below]
        return self._hand_down(self._root, np.array(scores, float), points, count(self._first_row))

    def _hand_down(
        self, node: Node, scores: Array, points: Points, rows: Iterator[int]
    ) -> Iterator[Leaf]:
        for child, drawn in zip(node.children, scores, strict=True):
            if isinstance(child, int):
                yield Leaf(child, self._assets[child], drawn.astype(np.float32))
                continue
            picks, run = points.uniforms(next(rows)), points.size // SCRAMBLES
            members = [
                self._level_sets(child, picks[part]).members(drawn[part], picks[part])
                for part in (slice(first, first + run) for first in range(0, len(drawn), run))
            ]
            yield from self._hand_down(child, np.hstack(members), points, rows)

    def _level_sets(self, cluster: Node, picks: Array) -> LevelSets:
        """A run's first point is random, and so is a seed that is the same on every day."""
        lines = max(len(picks) // _SCENARIOS_PER_LINE, _FEWEST_LINES)
        key = cluster.name, lines.bit_length() - 1, int(picks[0] * 2**31)
        if (found := self._tables.get(key)) is None:
            assert isinstance(cluster.copula, EllipticalCopula)
            found = level_sets(cluster.copula, *key[1:], FARTHEST_SCORE)
            if len(self._tables) < _MOST_TABLES_KEPT:
                self._tables[key] = found
        return found
