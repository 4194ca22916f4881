"""The paper's R-vine benchmark, by pyvinecopulib."""

import json
from dataclasses import dataclass
from functools import partial
from importlib.util import find_spec
from typing import Any, ClassVar

import numpy as np
from scipy import special

from hkc_core.arrays import Array
from pipeline.base.errors import InputError
from pipeline.base.settings import ModelOptions, Period
from pipeline.models.model import Dependence, Model, Sample
from pipeline.models.trees import Tree
from pipeline.models.window import Cache, FittedWindow
from pipeline.scenarios.innovations import Pooled
from pipeline.scenarios.points import Points
from pipeline.scenarios.source import Sampling, ScenarioSource

_FAMILIES = ("indep", "gaussian", "student", "clayton", "gumbel", "frank")


@dataclass(frozen=True, kw_only=True)
class Vine(Model):
    """Dissmann's selection, with families by AIC. A single asset has no pairs, and is a tree."""

    tag: ClassVar = {"kind": "vine"}
    has_copula: ClassVar = True
    # Selecting a vine takes a minute, and each thousand draws half a second.
    precision: ClassVar = None
    refit: Period = "quarterly"
    scenarios: int = 8192

    def check(self, name: str, options: ModelOptions) -> None:
        super().check(name, options)
        if find_spec("pyvinecopulib") is None:
            raise InputError("The vine model needs pyvinecopulib. Install the extra: '.[vine]'.")

    def fit(self, sample: Sample) -> Dependence:
        if len(sample.assets) == 1:
            return Tree().fit(sample)
        library = _library()
        controls = library.FitControlsVinecop(
            family_set=[getattr(library.families, name) for name in _FAMILIES],
            selection_criterion="aic",
            tree_criterion="tau",
            tree_algorithm="mst_prim",
        )
        vine = library.Vinecop.from_data(special.ndtr(sample.scores.T), controls=controls)
        text, loglik = json.dumps({"vine": vine.to_json()}), float(vine.loglik())
        return Dependence(text, np.empty(0), round(vine.npars), loglik, loglik, converged=True)

    def source(self, fitted: FittedWindow, dependence: Dependence | None) -> ScenarioSource:
        assert dependence is not None
        if len(fitted.fits) == 1:
            return Tree().source(fitted, dependence)
        return _FromVine(
            fitted.window.factors, fitted.margins, _text(dependence), fitted.window.cache
        )

    def to_dict(self, dependence: Dependence) -> dict[str, Any]:
        return json.loads(_text(dependence))


@dataclass(frozen=True, eq=False)
class _FromVine(Pooled):
    text: str
    cache: Cache

    def pool(self, sampling: Sampling, batch: int) -> Array:
        # Drawing takes seconds, and the days between two refits share the draws.
        drawn = self.text, sampling.points(batch, len(self.margins))
        scores = self.cache.get("vine", drawn, partial(_normal_scores, *drawn), keep=4)
        return np.array([self.innovations(*row) for row in enumerate(scores)])


def _text(dependence: Dependence) -> str:
    """pyvinecopulib's own JSON."""
    return json.loads(str(dependence.copula))["vine"]


def _normal_scores(text: str, points: Points) -> Array:
    vine = _library().Vinecop.from_json(text)
    u = vine.inverse_rosenblatt(np.asfortranarray(points.uniforms(slice(vine.dim)).T))
    return special.ndtri(np.ascontiguousarray(u.T))


def _library() -> Any:
    import pyvinecopulib  # An optional extra.

    return pyvinecopulib
