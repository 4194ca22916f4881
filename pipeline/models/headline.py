"""The headline model: scenarios with the shape of a tree of copulas, and a full covariance."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import ClassVar, NamedTuple

import numpy as np

from hkc_core import Fit
from hkc_core.arrays import Array
from pipeline.base.settings import Period
from pipeline.market.factors import RiskFactor
from pipeline.models.covariance.block import BAD_SIDE
from pipeline.models.covariance.estimate import Covariance
from pipeline.models.laws import SCORES
from pipeline.models.margins.spec import UNFILTERED, MarginSpec
from pipeline.models.model import Dependence, Model, Sample
from pipeline.models.moments import Moments
from pipeline.models.scaled import ScaledSource, history_of
from pipeline.models.shape import Role, Shape, pooled_laws, roles_in
from pipeline.models.window import FittedWindow


@dataclass(frozen=True, kw_only=True)
class Headline(Moments):
    """The covariance follows each day. The shape hardly moves, so a month of days shares one."""

    tag: ClassVar = {"kind": "scaled-tree"}
    needs_daily_margins: ClassVar = False

    refit: Period = "monthly"
    shares_tilts: bool = True

    def estimate(self, sample: Sample) -> Fit:
        """The clusters crash downward, so a factor whose bad side is a rise is reflected."""
        signs = _signs(sample.factors) if sample.factors else np.ones(1)
        return super().estimate(sample._replace(scores=sample.scores * signs[:, None]))

    def fit(self, sample: Sample) -> Dependence:
        covariance = Covariance.of(sample.factors, history_of(sample.factors, sample.margins))
        laws = pooled_laws(covariance, _signs(sample.factors))
        return super().fit(sample)._replace(laws=laws.ravel())

    def source(self, fitted: FittedWindow, dependence: Dependence | None) -> ScaledSource:
        assert dependence is not None
        factors, margins = fitted.window.factors, fitted.margins
        arrays = (np.asarray(x).tobytes() for x in (dependence.correlations, dependence.laws))
        stored = _Stored(self, str(dependence.copula), *arrays)
        return ScaledSource(
            factors, margins, margins, lambda own: _shape(stored, roles_in(own)), _signs(factors)
        )


@dataclass(frozen=True, kw_only=True)
class NormalCovariance(Model):
    """Normal scenarios on the headline's covariance: what is left of it without the copula."""

    tag: ClassVar = {"kind": "normal-covariance"}

    margins: MarginSpec = UNFILTERED

    def source(self, fitted: FittedWindow, dependence: Dependence | None) -> ScaledSource:
        factors, margins, n = fitted.window.factors, fitted.margins, len(fitted.fits)
        return ScaledSource(factors, margins, margins, lambda _: _normal_shape(n), np.ones(n))


class _Stored(NamedTuple):
    """A fit, in a form that can be hashed."""

    model: Headline
    copula: str
    correlations: bytes
    laws: bytes


@lru_cache(maxsize=1)  # With its tables and draws, for the days until the next fit.
def _shape(stored: _Stored, roles: tuple[Role, ...]) -> Shape:
    tree = stored.model.tree(Dependence(stored.copula, np.frombuffer(stored.correlations)))
    return Shape.pooled(tree.root, np.frombuffer(stored.laws).reshape(-1, len(SCORES)), roles)


_normal_shape = lru_cache(maxsize=1)(Shape.normal)


def _signs(factors: Sequence[RiskFactor]) -> Array:
    return np.array([-BAD_SIDE.get(factor.kind, -1.0) for factor in factors])
