"""The headline model: scenarios with the shape of a tree of copulas, and a full covariance."""

from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np

from hkc_core import Fit
from pipeline.market.factors import RiskFactor
from pipeline.models.covariance.block import BAD_SIDE
from pipeline.models.margins.spec import UNFILTERED, MarginSpec
from pipeline.models.model import Dependence, Model, Sample
from pipeline.models.moments import Moments
from pipeline.models.scaled import ScaledSource
from pipeline.models.shape import Shape
from pipeline.models.window import FittedWindow


@dataclass(frozen=True, kw_only=True)
class Headline(Moments):
    tag: ClassVar = {"kind": "scaled-tree"}

    def estimate(self, sample: Sample) -> Fit:
        """The clusters crash downward, so a factor whose bad side is a rise is reflected."""
        signs = np.array([_sign(factor) for factor in sample.factors] or [1.0])
        return super().estimate(sample._replace(scores=sample.scores * signs[:, None]))

    def source(self, fitted: FittedWindow, dependence: Dependence | None) -> ScaledSource:
        assert dependence is not None
        factors, margins = fitted.window.factors, fitted.margins
        signs = np.array([_sign(factor) for factor in factors])
        shape = partial(Shape.pooled, self.tree(dependence).root, signs=signs)
        return ScaledSource(factors, margins, margins, shape, signs)


@dataclass(frozen=True, kw_only=True)
class NormalCovariance(Model):
    """Normal scenarios on the headline's covariance: what is left of it without the copula."""

    tag: ClassVar = {"kind": "normal-covariance"}

    margins: MarginSpec = UNFILTERED

    def source(self, fitted: FittedWindow, dependence: Dependence | None) -> ScaledSource:
        factors, margins, n = fitted.window.factors, fitted.margins, len(fitted.fits)
        return ScaledSource(factors, margins, margins, lambda _: Shape.normal(n), np.ones(n))


def _sign(factor: RiskFactor) -> float:
    return -BAD_SIDE.get(factor.kind, -1.0)
