"""One day's model as a source of scenarios, for any portfolio and horizon."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count, islice

import numpy as np

from hkc_core import Gaussian, HierarchicalKendallCopula, Node
from hkc_core.arrays import Array
from pipeline.dependence.vine import Vine
from pipeline.margins.margin import Margin
from pipeline.risk.outcomes import Outcomes
from pipeline.risk.points import FULL_BATCH, SCRAMBLES, Floats, Points, points
from pipeline.risk.sampler import TreeSampler
from pipeline.settings import MOST_SCENARIOS


@dataclass(frozen=True, eq=False)
class Resampling:
    """No copula: the window's own days are the scenarios."""

    residuals: Array


Dependence = HierarchicalKendallCopula | Vine | Resampling

# exp(t) has no mean, so without limits the ES of a short position would never settle. Innovations
# stop at the probabilities 1e-6 and 1 - 1e-6, and no price rises more than tenfold.
_TRUNCATION = 4.753424
_HIGHEST_LOG_RETURN = np.log(10.0)

# `precision` is judged at this tail whichever levels are asked for, so that they do not interact.
_REFERENCE_TAIL = 0.01


@dataclass(frozen=True)
class Sampling:
    """At least `scenarios`, doubled until the 99% VaR's relative error is within `precision`."""

    seed: int = 0
    horizon: int = 1
    scenarios: int = FULL_BATCH
    precision: float | None = None

    @property
    def batch_size(self) -> int:
        return min(FULL_BATCH, 1 << (self.scenarios - 1).bit_length())

    def is_met_by(self, outcomes: Outcomes) -> bool:
        if self.precision is None:
            return True
        risk = outcomes.risk(_REFERENCE_TAIL)
        return risk.var_se <= self.precision * abs(risk.var)


class Simulator:
    def __init__(
        self, dependence: Dependence, margins: Sequence[Margin], sampling: Sampling
    ) -> None:
        self.dependence, self.margins, self.sampling = dependence, margins, sampling
        self._is_exact = isinstance(dependence, Resampling) and sampling.horizon == 1

    def outcomes(self, exposure: Array) -> Outcomes:
        """The distribution of sum(exposure * simple return) over the horizon."""
        batches, size = self.batches(exposure), self.sampling.batch_size
        if self._is_exact:
            returns, weights = next(batches)
            return Outcomes(exposure @ returns, weights, None)
        drawn: list[tuple[Floats, Array]] = []
        more = -(-self.sampling.scenarios // size)
        while True:
            drawn += [(exposure.astype(r.dtype) @ r, w) for r, w in islice(batches, more)]
            gains, weights = (np.concatenate(parts) for parts in zip(*drawn, strict=True))
            outcomes, more = Outcomes(gains, weights, size // SCRAMBLES), len(drawn)
            if 2 * len(outcomes) > MOST_SCENARIOS or self.sampling.is_met_by(outcomes):
                return outcomes

    def batches(self, exposure: Array) -> Iterator[tuple[np.ndarray, Array]]:
        """Batch after batch: simple returns, a row for each asset, and the scenarios' weights."""
        one_day = self.sampling.horizon == 1
        if one_day and isinstance(self.dependence, Resampling):
            residuals = self.dependence.residuals
            yield self._returns(residuals), np.ones(residuals.shape[1])
        elif one_day and isinstance(self.dependence, HierarchicalKendallCopula):
            sampler = self._one_day_sampler
            tilt = sampler.aim(self.points(0, sampler.dim), exposure / (abs(exposure).sum() or 1))
            for batch in count():
                yield sampler.draw(self.points(batch, sampler.dim), tilt)
        else:
            for batch in count():
                yield self._paths(batch), np.ones(self.sampling.batch_size)

    def points(self, batch: int, dim: int) -> Points:
        return points(self.sampling.seed, batch, self.sampling.batch_size, dim)

    @cached_property
    def sampler_below_root(self) -> TreeSampler:
        """One day's returns, for a caller who draws the V of the root's children."""
        unrelated = Gaussian(np.eye(len(self._root.children)))
        return TreeSampler(replace(self._root, copula=unrelated), self._simple_returns)

    @cached_property
    def _one_day_sampler(self) -> TreeSampler:
        return TreeSampler(self._root, self._simple_returns)

    @cached_property
    def _innovation_sampler(self) -> TreeSampler:
        return TreeSampler(self._root, self._innovations)

    @property
    def _root(self) -> Node:
        assert isinstance(self.dependence, HierarchicalKendallCopula)
        return self.dependence.root

    def _simple_returns(self, asset: int, scores: Array) -> Array:
        margin = self.margins[asset]
        return _simple(margin.mean + margin.volatility * self._innovations(asset, scores))

    def _innovations(self, asset: int, scores: Array) -> Array:
        return self.margins[asset].innovations.quantiles(scores.clip(-_TRUNCATION, _TRUNCATION))

    def _returns(self, innovations: Array) -> Array:
        mean, volatility = np.array([(m.mean, m.volatility) for m in self.margins]).T[:, :, None]
        return _simple(mean + volatility * innovations)

    def _paths(self, batch: int) -> Floats:
        """Every day of a path is a draw from one pool, shuffled anew within each run."""
        size, horizon = self.sampling.batch_size, self.sampling.horizon
        rng = np.random.default_rng([self.sampling.seed, batch])
        if isinstance(self.dependence, Resampling):
            pool = self.dependence.residuals
            days = rng.integers(pool.shape[1], size=(horizon, size))
        else:
            runs = np.tile(np.arange(size).reshape(SCRAMBLES, -1), (horizon, 1, 1))
            pool, days = self._pool(batch), rng.permuted(runs, axis=2).reshape(horizon, size)
        result = np.empty((len(pool), size), np.float32)
        for asset, margin in enumerate(self.margins):
            result[asset] = _simple(margin.path_returns(pool[asset].astype(float)[days]))
        return result

    def _pool(self, batch: int) -> np.ndarray:
        if isinstance(self.dependence, Vine):
            scores = self.dependence.normal_scores(self.points(batch, len(self.margins)))
            return np.array([self._innovations(asset, row) for asset, row in enumerate(scores)])
        sampler = self._innovation_sampler
        return sampler.draw(self.points(batch, sampler.dim), sampler.untilted)[0]


def _simple(log_returns: Array) -> Array:
    return np.expm1(np.minimum(log_returns, _HIGHEST_LOG_RETURN))
