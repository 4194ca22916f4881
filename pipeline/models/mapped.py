"""One day's scenarios as a product of two matrices, which a linear book need never form."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from hkc_core.arrays import Array
from pipeline.models.scaling import Scaling
from pipeline.scenarios.points import Floats
from pipeline.scenarios.source import Batch

# No level that moves in logs falls to under a hundredth, or rises more than tenfold.
_BOUNDS = (-0.99, 9.0)


@dataclass(frozen=True, eq=False, kw_only=True)
class Mapped(Batch):
    """The changes are `loadings @ rows`.

    A factor so wild that its law reaches a bound has a row of its own, with its bounded changes.
    """

    loadings: Array
    in_logs: NDArray[np.bool_]

    @classmethod
    def of(cls, day: Scaling, scores: Floats, weights: Array, in_logs: NDArray[np.bool_]) -> Self:
        covariance = day.covariance
        loadings = np.column_stack([covariance.whole(day.loadings.copy()), covariance.means])
        reaches = day.shape.reach * np.linalg.norm(covariance.root, axis=1) + abs(covariance.means)
        wild, plain = np.flatnonzero(in_logs & (reaches > -_BOUNDS[0])), loadings.shape[1]
        rows = np.empty((plain + len(wild), scores.shape[1]), np.float32)
        day.fill(scores, rows[: plain - 1])
        rows[plain - 1] = 1
        np.clip(loadings[wild].astype(np.float32) @ rows[:plain], *_BOUNDS, out=rows[plain:])
        loadings[wild] = 0
        loadings = np.hstack([loadings, np.arange(len(loadings))[:, None] == wild])
        return cls(rows, weights, loadings=loadings, in_logs=in_logs)

    @cached_property
    def changes(self) -> Floats:
        return bounded(self.loadings.astype(np.float32) @ self.rows, self.in_logs)

    def linear(self, exposures: Array) -> np.ndarray:
        return super().linear(np.array([exposure @ self.loadings for exposure in exposures]))

    def weighted(self, weights: Array) -> Array:
        return super().weighted(weights) @ self.loadings.T


def bounded(changes: Floats, in_logs: NDArray[np.bool_]) -> Floats:
    """In place."""
    if changes.min() < _BOUNDS[0] or changes.max() > _BOUNDS[1]:  # Looking is cheaper.
        for row in np.flatnonzero(in_logs):
            changes[row].clip(*_BOUNDS, out=changes[row])
    return changes
