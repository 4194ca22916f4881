"""Scenarios of a given shape, mapped to a given covariance (Lee and Long, 2009)."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import count
from typing import Self

import numpy as np

from hkc_core.arrays import Array
from pipeline.market.factors import RiskFactor
from pipeline.models.covariance.estimate import Covariance, History
from pipeline.models.covariance.factor_block import BlockPaths
from pipeline.models.covariance.regression import lag_weights
from pipeline.models.mapped import Mapped, bounded
from pipeline.models.scaling import Scaling
from pipeline.models.shape import Shape
from pipeline.scenarios.draws import Kept, key_of
from pipeline.scenarios.innovations import draw_given, shuffled_days
from pipeline.scenarios.points import SCRAMBLES, Floats
from pipeline.scenarios.sampler import Tilt
from pipeline.scenarios.source import Batch, Loss, Marginal, Sampling, ScenarioSource


@dataclass(frozen=True, eq=False)
class ScaledSource(ScenarioSource):
    """The dependence is that of the window behind `fitted`, the volatilities that of `margins`.

    Of a margin it reads only the window: the variances come from the covariance's own filters.
    """

    factors: Sequence[RiskFactor]
    margins: Sequence[Marginal]
    fitted: Sequence[Marginal]
    shape_for: Callable[[Covariance], Shape]
    signs: Array

    def batches(self, sampling: Sampling, loss: Loss) -> Iterator[Batch]:
        if sampling.horizon > 1:
            return (self._paths(sampling, batch) for batch in count())
        slopes = self._day.slopes if sampling.is_tilted else None
        tilt = self._day.shape.tree.draws.tilt(sampling, loss, self._changes, slopes)
        return (
            self._kept.get(key_of(sampling, tilt, i), partial(self._batch, sampling, tilt, i))
            for i in count()
        )

    def stressed(self, sampling: Sampling, rows: Sequence[int], quantile: float) -> Floats:
        tree = self._day.shape.tree
        return self._changes(draw_given(tree.below_root, tree.root, sampling, rows, quantile))

    def known_covariance(self) -> Array:
        return self.covariance.matrix

    def with_margins(self, margins: Sequence[Marginal]) -> Self:
        return replace(self, margins=margins)

    @property
    def covariance(self) -> Covariance:
        return self._day.covariance

    @cached_property
    def _histories(self) -> tuple[History, History]:
        """Behind the dependence, and behind the volatilities."""
        fitted = _history(self.factors, self.fitted)
        same = self.margins is self.fitted
        return fitted, fitted if same else _history(self.factors, self.margins)

    @cached_property
    def _day(self) -> Scaling:
        return self._day_after(*self._histories)

    def _day_after(self, fitted: History, latest: History) -> Scaling:
        covariance = Covariance.of(self.factors, fitted)
        shape = self.shape_for(covariance)
        if latest is not fitted:
            covariance = covariance.at_volatilities_of(latest)
        return Scaling(covariance, shape, self.signs)

    @cached_property
    def _kept(self) -> Kept:
        return Kept()

    def _batch(self, sampling: Sampling, tilt: Tilt, number: int) -> Batch:
        drawn = self._day.shape.tree.draws.batch(sampling, tilt, number)
        return Mapped.of(self._day, drawn.rows, drawn.weights, self._in_logs)

    def _changes(self, draws: Floats) -> Floats:
        return bounded(_whole(self._day.own(draws), self.covariance), self._in_logs)

    @cached_property
    def _in_logs(self) -> np.ndarray:
        return np.array([factor.in_logs for factor in self.factors])

    @cached_property
    def _lagged(self) -> tuple[Array | None, Scaling]:
        """What foretells a day from the last, if anything, and the law of what is left."""
        covariance, (fitted, latest) = self.covariance, self._histories
        innovations = covariance.by_factor([block.innovations.T for block in covariance.blocks]).T
        weights = lag_weights(fitted.changes, innovations, np.flatnonzero(~covariance.is_explained))
        if weights is None:
            return None, self._day
        weights = covariance.whole(weights)
        news = _unforeseen(fitted, weights)
        return weights, self._day_after(
            news, news if latest is fitted else _unforeseen(latest, weights)
        )

    def _paths(self, sampling: Sampling, batch: int) -> Batch:
        lags, day = self._lagged
        draws, covariance = day.shape.tree.draws, day.covariance
        pool = day.own(draws.batch(sampling, draws.sampler.untilted, batch).changes)
        order = shuffled_days(sampling, np.random.default_rng([sampling.seed, batch]))
        total, compounds = np.zeros_like(pool), self._in_logs[:, None]
        for run, days in zip(
            np.split(total, SCRAMBLES, axis=1), np.split(order, SCRAMBLES, axis=1), strict=True
        ):
            paths = [BlockPaths(block, sampling.run) for block in covariance.blocks]
            changes: Floats = self._histories[1].changes[-1:].T.astype(np.float32)
            for columns in days:
                drawn, before = np.asarray(pool.take(columns, axis=1)), changes
                pairs = zip(paths, covariance.groups, strict=True)
                own = covariance.by_factor([p.advance(drawn[g.columns]) for p, g in pairs])
                changes = _whole(own, covariance)
                if lags is not None:
                    changes += lags.astype(np.float32) @ before
                run += bounded(changes, self._in_logs) * (1 + run * compounds)
        return Batch(bounded(total, self._in_logs), np.ones(sampling.batch_size))


def _whole(own: Floats, covariance: Covariance) -> Floats:
    changes = covariance.whole(own)
    if covariance.means.any():
        changes += covariance.means.astype(np.float32)[:, None]
    return changes


def _history(factors: Sequence[RiskFactor], margins: Sequence[Marginal]) -> History:
    changes = [f.changes(margin.returns) for f, margin in zip(factors, margins, strict=True)]
    return History(np.array(changes).T.copy(), ~np.array([m.stale for m in margins]).T)


def _unforeseen(history: History, weights: Array) -> History:
    changes, live = history
    return History((changes[1:] - changes[:-1] @ weights.T) * live[1:], live[1:])
