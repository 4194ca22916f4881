"""One day's model as a source of scenarios, for any portfolio and horizon."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import count, islice

import numpy as np

from hkc_core import HierarchicalKendallCopula
from hkc_core.arrays import Array
from pipeline.dependence.vine import Vine
from pipeline.margins.margin import Margin
from pipeline.risk.outcomes import Outcomes
from pipeline.risk.points import FULL_BATCH, SCRAMBLES, Floats, Points, points
from pipeline.risk.sampler import TreeSampler

# None stands for resampling: the window's own days are the scenarios.
Dependence = HierarchicalKendallCopula | Vine | None

# exp(t) has no mean, so without limits the ES of a short position would never settle. Innovations
# stop at the probabilities 1e-6 and 1 - 1e-6, and no price rises more than tenfold.
_TRUNCATION = 4.753424
_HIGHEST_LOG_RETURN = np.log(10.0)

# `precision` is judged at this tail whichever levels are asked for, so that they do not interact.
_REFERENCE_TAIL = 0.01
MOST_SCENARIOS = 128 * FULL_BATCH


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
    def __init__(self, dependence: Dependence, margins: Sequence[Margin], sampling: Sampling):
        self.dependence, self.margins, self.sampling = dependence, margins, sampling
        self._is_exact = dependence is None and sampling.horizon == 1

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
        if self._is_exact:
            yield self._returns(self._residuals), np.ones(self._residuals.shape[1])
        elif self.sampling.horizon == 1 and isinstance(self.dependence, HierarchicalKendallCopula):
            sampler = self.one_day_sampler
            tilt = sampler.aim(self.points(0, sampler.dim), exposure / (abs(exposure).sum() or 1))
            for batch in count():
                yield sampler.draw(self.points(batch, sampler.dim), tilt)
        else:
            for batch in count():
                yield self._paths(batch), np.ones(self.sampling.batch_size)

    def points(self, batch: int, dim: int) -> Points:
        return points(self.sampling.seed, batch, self.sampling.batch_size, dim)

    @cached_property
    def one_day_sampler(self) -> TreeSampler:
        def simple_returns(asset: int, scores: Array) -> Array:
            margin = self.margins[asset]
            return _simple(margin.mean + margin.volatility * self._innovations(asset, scores))

        assert isinstance(self.dependence, HierarchicalKendallCopula)
        return TreeSampler(self.dependence.root, simple_returns)

    @cached_property
    def _innovation_sampler(self) -> TreeSampler:
        assert isinstance(self.dependence, HierarchicalKendallCopula)
        return TreeSampler(self.dependence.root, self._innovations)

    def _innovations(self, asset: int, scores: Array) -> Array:
        return self.margins[asset].innovations.quantiles(scores.clip(-_TRUNCATION, _TRUNCATION))

    @cached_property
    def _residuals(self) -> Array:
        return np.array([margin.residuals_to_resample for margin in self.margins])

    def _returns(self, innovations: Array) -> Array:
        mean, volatility = np.array([(m.mean, m.volatility) for m in self.margins]).T[:, :, None]
        return _simple(mean + volatility * innovations)

    def _paths(self, batch: int) -> Floats:
        """Every day of a path is a draw from one pool, shuffled anew within each run."""
        size, horizon = self.sampling.batch_size, self.sampling.horizon
        rng = np.random.default_rng([self.sampling.seed, batch])
        if self.dependence is None:
            pool, days = self._residuals, rng.integers(self._residuals.shape[1], size=(horizon, size))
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
