"""All blocks together: the covariance of every factor's change tomorrow."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from hkc_core.arrays import Array
from pipeline.market.day_runs import Flags
from pipeline.market.factors import FactorClass, RiskFactor
from pipeline.models.covariance.correlation import correlation_root
from pipeline.models.covariance.factor_block import Block
from pipeline.models.covariance.regression import Explanation, explain


class History(NamedTuple):
    """The changes of a window. On a day that is not `live`, a price was not really observed."""

    changes: Array
    live: Flags


class Group(NamedTuple):
    """The factors that form a block."""

    kind: FactorClass
    columns: NDArray[np.intp]
    explanation: Explanation

    def block(self, history: History) -> Block:
        live = history.live.take(self.columns, axis=1)
        changes = self.explanation.unexplained(history.changes.take(self.columns, axis=1))
        return Block.of(changes * live, live, self.explanation.is_explained, self.kind)


@dataclass(frozen=True, eq=False)
class Covariance:
    groups: Sequence[Group]
    blocks: Sequence[Block]
    correlation_root: Array
    """Of the series of all blocks, one block after another."""

    @classmethod
    def of(cls, factors: Sequence[RiskFactor], history: History) -> Self:
        groups, names = [], np.array([factor.group for factor in factors])
        for name in dict.fromkeys(names):
            columns = np.flatnonzero(names == name)
            groups.append(
                Group(factors[columns[0]].kind, columns, explain(history.changes[:, columns]))
            )
        blocks = [group.block(history) for group in groups]
        return cls(groups, blocks, correlation_root(np.hstack([b.standardised for b in blocks])))

    def at_volatilities_of(self, other: History) -> Self:
        """These regressions, betas and correlations, with the variances at the end of `other`."""
        blocks = [
            replace(group.block(other), betas=block.betas)
            for group, block in zip(self.groups, self.blocks, strict=True)
        ]
        return replace(self, blocks=blocks)

    @cached_property
    def is_explained(self) -> Flags:
        return self.by_factor([group.explanation.is_explained for group in self.groups])

    @cached_property
    def means(self) -> Array:
        return self.whole(self.by_factor([block.drifts for block in self.blocks]).copy())

    @cached_property
    def unexplained_root(self) -> Array:
        """Rows whose products are the covariances of the factors' unexplained changes."""
        starts = np.cumsum([len(block.deviations) for block in self.blocks])[:-1]
        return self.by_factor(
            [
                block.changes_from(block.deviations[:, None] * series)
                for block, series in zip(
                    self.blocks, np.split(self.correlation_root, starts), strict=True
                )
            ]
        )

    @cached_property
    def root(self) -> Array:
        return self.whole(self.unexplained_root.copy())

    @property
    def matrix(self) -> Array:
        return self.root @ self.root.T

    def whole(self, rows: np.ndarray) -> np.ndarray:
        """Turn rows of unexplained changes into rows of changes, in place."""
        if self.is_explained.any():
            rows[self.is_explained] = self._explaining.astype(rows.dtype) @ rows
        return rows

    def by_factor(self, parts: Sequence[np.ndarray]) -> np.ndarray:
        """Rows for the members of each block, put in the order of the factors."""
        if len(parts) == 1:
            return parts[0]
        return np.concatenate(parts)[np.argsort(np.concatenate([g.columns for g in self.groups]))]

    @cached_property
    def _explaining(self) -> Array:
        weights = np.zeros((len(self.is_explained),) * 2)
        for _, columns, explanation in self.groups:
            weights[np.ix_(columns, columns)] = explanation.weights
        identity = np.eye(len(weights))
        solved = np.linalg.solve((identity - weights).T, identity[:, self.is_explained])
        return np.asarray(solved, float).T
