"""The shape of the headline model's scenarios: a tree of copulas over pooled empirical laws.

A law here is a table of quantiles at `_SCORES`, for a change of standard deviation about 1.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import linalg, special

from hkc_core import Gaussian, Node, StudentT
from hkc_core.arrays import Array
from pipeline.models.covariance.estimate import Covariance
from pipeline.models.covariance.filters import FARTHEST
from pipeline.models.margins.innovations import Student
from pipeline.models.margins.stale import THIN
from pipeline.scenarios.points import FULL_BATCH, points
from pipeline.scenarios.sampler import TreeSampler

# As far as the probabilities 1e-6 and 1 - 1e-6, where every model's innovations stop.
_SCORES = np.linspace(-4.75, 4.75, 305)
_WEIGHTS = special.softmax(-(_SCORES**2) / 2)
# The sample is trusted as far as it has so many values beyond. From there, the log of a quantile
# rises in a straight line with its score, as a Student t's does, at a slope within these bounds.
_FEWEST_BEYOND, _SLOPES = 5, (0.3, 0.8)
_SMALLEST_SAMPLE, _TYPICAL = 50, Student(5.0)
# The draws' correlations are part of the model, so their points do not move with the seed.
_SEED, _FEWEST_POINTS, _POINTS_FOR_EACH_BLOCK = 0, 8192, 256


@dataclass(frozen=True, eq=False)
class Shape:
    """Factor i takes its draws from column `columns[i]` of the tree, which has the law `laws[i]`.

    An explained factor's own changes are a further child of the root, and leave its column unused.
    """

    root: Node
    columns: np.ndarray
    laws: Sequence[Array]

    @classmethod
    def pooled(cls, root: Node, covariance: Covariance, signs: Array) -> Self:
        """`root` joins all factors, each multiplied by its sign."""
        laws: dict[int, Array] = {}
        for (_, columns, explanation), block in zip(
            covariance.groups, covariance.blocks, strict=True
        ):
            law = _empirical(signs[columns[0]] * block.innovations[:, ~explanation.is_explained])
            symmetric = (law - law[::-1]) / 2
            for i, explained, share in zip(
                columns, explanation.is_explained, block.idle, strict=True
            ):
                thin = share >= THIN
                laws[i] = symmetric if explained else _with_zeros(law, share) if thin else law
        n, extra = len(laws), np.flatnonzero(covariance.is_explained)
        columns = np.arange(n)
        columns[extra] = n + np.arange(len(extra))
        return cls(_widened(root, n, len(extra)), columns, [laws[i] for i in range(n)])

    @classmethod
    def normal(cls, n: int) -> Self:
        return cls(Node("root", Gaussian(np.eye(n)), tuple(range(n))), np.arange(n), [_SCORES] * n)

    @cached_property
    def sampler(self) -> TreeSampler:
        return TreeSampler(self.root, self._quantiles)

    @cached_property
    def below_root(self) -> TreeSampler:
        unrelated = Gaussian(np.eye(len(self.root.children)))
        return TreeSampler(replace(self.root, copula=unrelated), self._quantiles)

    @cached_property
    def correlation(self) -> Array:
        """Of the factors' draws. Siblings with one law are alike, so their means tell it all."""
        n = len(self.columns)
        if isinstance(self.root.copula, Gaussian) and all(law is _SCORES for law in self.laws):
            return self.root.copula.corr
        parents = {
            child: k
            for k, node in enumerate(self.root.walk())
            for child in node.children
            if k and isinstance(child, int)
        }
        joined = np.flatnonzero(self.columns < n)
        kinds = [(parents.get(i, -1 - i), id(self.laws[i])) for i in joined.tolist()]
        numbers = {kind: number for number, kind in enumerate(dict.fromkeys(kinds))}
        block = np.array([numbers[kind] for kind in kinds])
        wanted = max(_FEWEST_POINTS, _POINTS_FOR_EACH_BLOCK * len(numbers))
        size, sampler = min(1 << (wanted - 1).bit_length(), FULL_BATCH), self.sampler
        draws = sampler.draw(points(_SEED, 0, size, sampler.dim), sampler.untilted)[0][joined]
        result = np.eye(n)
        result[np.ix_(joined, joined)] = _by_blocks(draws, block)
        return result

    def _quantiles(self, column: int, scores: Array) -> Array:
        factor = column if column < len(self.columns) else self.columns.tolist().index(column)
        return np.interp(scores, _SCORES, self.laws[factor])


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


def _empirical(innovations: Array) -> Array:
    """The law of all columns together, on the days on which they moved."""
    counts = np.maximum(np.count_nonzero(innovations, axis=0), 1)
    squares = np.minimum(innovations**2, FARTHEST**2).sum(axis=0) / counts
    values = np.sort((innovations / np.sqrt(np.where(squares, squares, 1)))[innovations != 0])
    if (n := len(values)) < _SMALLEST_SAMPLE:
        return _TYPICAL.quantiles(_SCORES)
    law = np.interp(special.ndtr(_SCORES) * (n + 1) - 1, np.arange(n), values)
    reach = -special.ndtri(_FEWEST_BEYOND / (n + 1))
    for side in (-1, 1):
        inner, outer = np.abs(np.interp(side * np.array([reach - 1, reach]), _SCORES, law))
        beyond = side * _SCORES > reach
        slope = np.clip(np.log(outer / inner), *_SLOPES)
        law[beyond] = side * outer * np.exp(slope * (side * _SCORES[beyond] - reach))
    return _standardised(np.maximum.accumulate(law))


def _with_zeros(law: Array, share: float) -> Array:
    """The law of a change that is 0 on this share of days, and follows `law` on the others."""
    tails = np.minimum(special.ndtr(-np.abs(_SCORES)) / max(1 - share, 0.01), 0.5)
    return _standardised(np.interp(-np.sign(_SCORES) * special.ndtri(tails), _SCORES, law))


def _standardised(law: Array) -> Array:
    law = law - _WEIGHTS @ law
    return law / np.sqrt(_WEIGHTS @ law**2)
