"""The headline model: scenarios with the shape of a tree of copulas, and a full covariance."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import ClassVar

import numpy as np

from hkc_core import Fit
from hkc_core.arrays import Array
from pipeline.base.settings import Period
from pipeline.market.factors import RiskFactor
from pipeline.models.covariance.factor_block import BAD_SIDE
from pipeline.models.margins.spec import UNFILTERED, MarginSpec
from pipeline.models.model import Dependence, Model, Sample
from pipeline.models.moments import Moments
from pipeline.models.scaled import ScaledSource
from pipeline.models.shape import Shape
from pipeline.models.window import FittedWindow
from pipeline.scenarios.scores import ScoreTree


@dataclass(frozen=True, kw_only=True)
class Headline(Moments):
    """The covariance follows each day. The copula hardly moves, so a month of days shares one."""

    tag: ClassVar = {"kind": "scaled-tree"}
    needs_daily_margins: ClassVar = False

    refit: Period = "monthly"
    shares_tilts: bool = True

    def estimate(self, sample: Sample) -> Fit:
        """The clusters crash downward, so a factor whose bad side is a rise is reflected."""
        signs = _signs(sample.factors) if sample.factors else np.ones(1)
        return super().estimate(sample._replace(scores=sample.scores * signs[:, None]))

    def source(self, fitted: FittedWindow, dependence: Dependence | None) -> ScaledSource:
        assert dependence is not None
        factors, margins = fitted.window.factors, fitted.margins
        stored = str(dependence.copula), np.asarray(dependence.correlations).tobytes()
        shape = partial(Shape.pooled, _restored(self, *stored), signs=(signs := _signs(factors)))
        return ScaledSource(factors, margins, margins, shape, signs)


@dataclass(frozen=True, kw_only=True)
class NormalCovariance(Model):
    """Normal scenarios on the headline's covariance: what is left of it without the copula."""

    tag: ClassVar = {"kind": "normal-covariance"}

    margins: MarginSpec = UNFILTERED

    def source(self, fitted: FittedWindow, dependence: Dependence | None) -> ScaledSource:
        factors, margins, n = fitted.window.factors, fitted.margins, len(fitted.fits)
        return ScaledSource(factors, margins, margins, lambda _: Shape.normal(n), np.ones(n))


@lru_cache(maxsize=1)  # With its tables and draws, for the days until the next fit.
def _restored(model: Headline, copula: str, correlations: bytes) -> ScoreTree:
    return ScoreTree(model.tree(Dependence(copula, np.frombuffer(correlations))).root)


def _signs(factors: Sequence[RiskFactor]) -> Array:
    return np.array([-BAD_SIDE.get(factor.kind, -1.0) for factor in factors])
