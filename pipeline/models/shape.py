"""The shape of the headline model's scenarios: a tree of copulas over pooled empirical laws.

A law is a table of its quantiles at `SCORES`. Its mean is 0, and its variance is 1 as the filters
count it, with nothing beyond `FARTHEST`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import special

from hkc_core import Gaussian, Node
from hkc_core.arrays import Array, kernel
from pipeline.market.day_runs import THIN
from pipeline.models.covariance.estimate import Covariance
from pipeline.models.covariance.filters import FARTHEST
from pipeline.models.margins.asset_margin import Student
from pipeline.scenarios.draws import ScoreTree
from pipeline.scenarios.points import FULL_BATCH, Floats
from pipeline.scenarios.source import Sampling
from pipeline.scenarios.tables import Edge

# As far as the probabilities 1e-6 and 1 - 1e-6, where every model's innovations stop.
SCORES = np.linspace(-4.75, 4.75, 305)
_PROBABILITIES, _WEIGHTS = special.ndtr(SCORES), special.softmax(-(SCORES**2) / 2)
# The sample is trusted as far as it has so many values beyond. From there, the log of a quantile
# rises in a straight line with its score, as a Student t's does, at a slope within these bounds.
_FEWEST_BEYOND, _SLOPES = 5, (0.3, 0.8)
_SMALLEST_SAMPLE, _TYPICAL = 50, Student(5.0)
# What the reference draws show is part of the model, so they do not move with the seed.
_SEED, _FEWEST_POINTS, _POINTS_FOR_EACH_BLOCK = 0, 8192, 256


def empirical(innovations: Array) -> Array:
    """The law of all columns together, on the days on which they moved."""
    values = _moves(np.ascontiguousarray(innovations))
    values.sort()
    if (n := len(values)) < _SMALLEST_SAMPLE:
        return _TYPICAL.quantiles(SCORES)
    share, below = np.modf((_PROBABILITIES * (n + 1) - 1).clip(0, n - 1))
    lower, upper = values.take(np.array([below, below + 1], int), mode="clip")
    law = lower + share * (upper - lower)
    reach = -special.ndtri(_FEWEST_BEYOND / (n + 1))
    for side in (-1, 1):
        inner, outer = np.abs(np.interp(side * np.array([reach - 1, reach]), SCORES, law))
        beyond = side * SCORES > reach
        slope = min(max(np.log(outer / inner), _SLOPES[0]), _SLOPES[1])
        law[beyond] = side * outer * np.exp(slope * (side * SCORES[beyond] - reach))
    return _standardised(np.maximum.accumulate(law))


@kernel
def _moves(x: Array) -> Floats:
    """All but the zeros, in deviations of their columns. Single precision is quicker to sort."""
    days, n = x.shape
    counts, squares = np.zeros(n), np.zeros(n)
    for t in range(days):
        for i in range(n):
            counts[i] += x[t, i] != 0
            squares[i] += min(x[t, i] ** 2, FARTHEST**2)
    scales, values, size = np.sqrt(counts / squares), np.empty(x.size, np.float32), 0
    for t in range(days):
        for i in range(n):
            values[size] = x[t, i] * scales[i]
            size += x[t, i] != 0
    return values[:size]


def with_zeros(law: Array, share: float) -> Array:
    """The law of a change that is 0 on this share of days, and follows `law` on the others."""
    tails = np.minimum(special.ndtr(-np.abs(SCORES)) / max(1 - share, 0.01), 0.5)
    return _standardised(np.interp(-np.sign(SCORES) * special.ndtri(tails), SCORES, law))


def _standardised(law: Array) -> Array:
    law = law - _WEIGHTS @ law
    return law / np.sqrt(_WEIGHTS @ np.minimum(law**2, FARTHEST**2))


@dataclass(frozen=True, eq=False)
class Shape:
    """Factor i takes its draws from column `columns[i]` of the tree, which has the law `laws[i]`.

    An explained factor's own changes are a further child of the root, and leave its column unused.
    """

    tree: ScoreTree
    columns: np.ndarray
    laws: Sequence[Array]
    is_normal: bool = False

    @classmethod
    def pooled(cls, tree: ScoreTree, covariance: Covariance, signs: Array) -> Self:
        """`tree` joins all factors, each multiplied by its sign."""
        laws: dict[int, Array] = {}
        for (_, columns, explanation), block in zip(
            covariance.groups, covariance.blocks, strict=True
        ):
            law = empirical(signs[columns[0]] * block.innovations[:, ~explanation.is_explained])
            symmetric = (law - law[::-1]) / 2
            for i, explained, share in zip(
                columns, explanation.is_explained, block.idle, strict=True
            ):
                thin = share >= THIN
                laws[i] = symmetric if explained else with_zeros(law, share) if thin else law
        n, extra = len(laws), np.flatnonzero(covariance.is_explained)
        columns = np.arange(n)
        columns[extra] = n + np.arange(len(extra))
        return cls(tree.widened(len(extra)), columns, [laws[i] for i in range(n)])

    @classmethod
    def normal(cls, n: int) -> Self:
        independent = ScoreTree(Node("root", Gaussian(np.eye(n)), tuple(range(n))))
        return cls(independent, np.arange(n), [SCORES] * n, is_normal=True)

    def innovations(self, scores: Floats, out: Floats) -> Floats:
        """From a row of the tree's draws for each of its columns, to a row for each factor."""
        for table, column, row in zip(self._tables, self.columns.tolist(), out, strict=True):
            table.look_up(scores[column], row)
        return out

    @property
    def reach(self) -> float:
        """The size of the farthest innovation."""
        return max(max(-law[0], law[-1]) for law in self.laws)

    @cached_property
    def reference(self) -> Floats:
        """Unshifted innovations, from which the shape's own properties are measured."""
        wanted = max(_FEWEST_POINTS, _POINTS_FOR_EACH_BLOCK * (int(self._blocks.max()) + 1))
        size, draws = min(1 << (wanted - 1).bit_length(), FULL_BATCH), self.tree.draws
        scores = draws.batch(Sampling(_SEED, scenarios=size), draws.sampler.unshifted, 0).changes
        return self.innovations(scores, np.empty((len(self.columns), size), np.float32))

    @property
    def correlation(self) -> Array:
        """Of the factors' draws."""
        result, joined = np.eye(len(self.columns)), self._joined
        if not self.is_normal:
            drawn = self.reference if len(joined) == len(result) else self.reference[joined]
            result[np.ix_(joined, joined)] = _by_blocks(drawn, self._blocks)
        return result

    @property
    def _joined(self) -> list[int]:
        return np.flatnonzero(self.columns < len(self.columns)).tolist()

    @cached_property
    def _blocks(self) -> np.ndarray:
        """A number for each of `_joined`, which it shares with its siblings of the same law."""
        kinds = [(self.tree.parents.get(i, -1 - i), id(self.laws[i])) for i in self._joined]
        numbers = {kind: number for number, kind in enumerate(dict.fromkeys(kinds))}
        return np.array([numbers[kind] for kind in kinds])

    @cached_property
    def _tables(self) -> list[Edge]:
        laws = {id(law): law.astype(np.float32) for law in self.laws}
        tables = {key: Edge(SCORES[0], SCORES[-1], law, None, ()) for key, law in laws.items()}
        return [tables[id(law)] for law in self.laws]


def _by_blocks(draws: np.ndarray, block: np.ndarray) -> Array:
    """The rows' correlations, averaged over all exchanges of two rows in one block."""
    sizes = np.bincount(block)
    means = (np.eye(len(sizes))[block] / sizes).T.astype(draws.dtype) @ draws
    products = (means @ means.T).astype(float)
    squares = np.bincount(block, np.vecdot(draws, draws)) / sizes
    np.fill_diagonal(products, (sizes * products.diagonal() - squares) / np.maximum(sizes - 1, 1))
    result = (products / np.sqrt(np.outer(squares, squares)))[np.ix_(block, block)]
    np.fill_diagonal(result, 1.0)
    return result
