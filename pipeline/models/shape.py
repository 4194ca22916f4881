"""The shape of the headline model's scenarios: a tree of copulas over pooled empirical laws."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import linalg

from hkc_core import Gaussian, Node, StudentT
from hkc_core.arrays import Array
from pipeline.models.covariance.estimate import Covariance
from pipeline.models.laws import SCORES, empirical, with_zeros
from pipeline.models.margins.stale import THIN
from pipeline.scenarios.draws import Draws
from pipeline.scenarios.points import FULL_BATCH, Floats, points
from pipeline.scenarios.sampler import TreeSampler

# What the reference draws show is part of the model, so they do not move with the seed.
_SEED, _FEWEST_POINTS, _POINTS_FOR_EACH_BLOCK = 0, 8192, 256


class Role(NamedTuple):
    """All that a shape needs to know of a factor's place in the day's covariance."""

    block: int
    is_explained: bool
    idle: float
    """Its share of days without a move, to a percent, if it is thinly traded."""

    def law(self, pooled: Array) -> Array:
        if self.is_explained:
            return (pooled - pooled[::-1]) / 2
        return with_zeros(pooled, self.idle) if self.idle else pooled


def roles_in(covariance: Covariance) -> tuple[Role, ...]:
    blocks = covariance.blocks
    numbers = covariance.by_factor([np.full(len(b.idle), k) for k, b in enumerate(blocks)])
    idle, explained = covariance.by_factor([b.idle for b in blocks]), covariance.is_explained
    idle = idle.round(2) * ((idle >= THIN) & ~explained)
    return tuple(map(Role, numbers.tolist(), explained.tolist(), idle.tolist()))


def pooled_laws(covariance: Covariance, signs: Array) -> Array:
    """A row for each block: the law of its standardised changes, each multiplied by its sign."""
    return np.array(
        [
            empirical(signs[columns[0]] * block.innovations[:, ~explanation.is_explained])
            for (_, columns, explanation), block in zip(
                covariance.groups, covariance.blocks, strict=True
            )
        ]
    )


@dataclass(frozen=True, eq=False)
class Shape:
    """Factor i takes its draws from column `columns[i]` of the tree, which has the law `laws[i]`.

    An explained factor's own changes are a further child of the root, and leave its column unused.
    """

    root: Node
    columns: np.ndarray
    laws: Sequence[Array]
    is_normal: bool = False

    @classmethod
    def pooled(cls, root: Node, pooled: Array, roles: Sequence[Role]) -> Self:
        """`root` joins all factors, and `pooled` has a law for each block."""
        laws = {role: role.law(pooled[role.block]) for role in {*roles}}
        n, extra = len(roles), np.flatnonzero([role.is_explained for role in roles])
        columns = np.arange(n)
        columns[extra] = n + np.arange(len(extra))
        return cls(_widened(root, n, len(extra)), columns, [laws[role] for role in roles])

    @classmethod
    def normal(cls, n: int) -> Self:
        root = Node("root", Gaussian(np.eye(n)), tuple(range(n)))
        return cls(root, np.arange(n), [SCORES] * n, is_normal=True)

    @cached_property
    def draws(self) -> Draws:
        return Draws(TreeSampler(self.root, self._quantiles))

    @cached_property
    def below_root(self) -> TreeSampler:
        unrelated = Gaussian(np.eye(len(self.root.children)))
        return TreeSampler(replace(self.root, copula=unrelated), self._quantiles)

    @cached_property
    def reference(self) -> Floats:
        """Untilted draws of every column, from which the shape's own properties are measured."""
        wanted = max(_FEWEST_POINTS, _POINTS_FOR_EACH_BLOCK * (int(self._blocks.max()) + 1))
        size, sampler = min(1 << (wanted - 1).bit_length(), FULL_BATCH), self.draws.sampler
        return sampler.draw(points(_SEED, 0, size, sampler.dim), sampler.untilted)[0]

    @cached_property
    def correlation(self) -> Array:
        """Of the factors' draws."""
        result, joined = np.eye(len(self.columns)), self._joined
        if not self.is_normal:
            result[np.ix_(joined, joined)] = _by_blocks(self.reference[joined], self._blocks)
        return result

    @property
    def _joined(self) -> list[int]:
        return np.flatnonzero(self.columns < len(self.columns)).tolist()

    @cached_property
    def _blocks(self) -> np.ndarray:
        """A number for each of `_joined`, which it shares with its siblings of the same law."""
        parents = {
            child: k
            for k, node in enumerate(self.root.walk())
            for child in node.children
            if k and isinstance(child, int)
        }
        kinds = [(parents.get(i, -1 - i), id(self.laws[i])) for i in self._joined]
        numbers = {kind: number for number, kind in enumerate(dict.fromkeys(kinds))}
        return np.array([numbers[kind] for kind in kinds])

    def _quantiles(self, column: int, scores: Array) -> Array:
        factor = column if column < len(self.columns) else self.columns.tolist().index(column)
        return np.interp(scores, SCORES, self.laws[factor])


def _by_blocks(draws: np.ndarray, block: np.ndarray) -> Array:
    """The rows' correlations, averaged over all exchanges of two rows in one block."""
    sizes = np.bincount(block)
    means = (np.eye(len(sizes))[block] / sizes).T.astype(draws.dtype) @ draws
    products = (wide := means.astype(float)) @ wide.T
    squares = np.bincount(block, np.einsum("is,is->i", draws, draws, dtype=float)) / sizes
    np.fill_diagonal(products, (sizes * products.diagonal() - squares) / np.maximum(sizes - 1, 1))
    result = (products / np.sqrt(np.outer(squares, squares)))[np.ix_(block, block)]
    np.fill_diagonal(result, 1.0)
    return result


def _widened(root: Node, n: int, count: int) -> Node:
    """With `count` further columns, uncorrelated with all else but sharing the t's wild days."""
    if not count:
        return root
    assert isinstance(root.copula, Gaussian | StudentT)
    copula = replace(root.copula, corr=linalg.block_diag(root.copula.corr, np.eye(count)))
    return Node(root.name, copula, (*root.children, *range(n, n + count)))
