"""The paper's R-vine benchmark, by pyvinecopulib."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import special

from hkc_core.arrays import Array
from pipeline.risk.points import Points

_FAMILIES = ("indep", "gaussian", "student", "clayton", "gumbel", "frank")


@dataclass(frozen=True)
class Vine:
    """A fitted vine, as pyvinecopulib's JSON."""

    text: str

    def normal_scores(self, points: Points) -> Array:
        """One draw for each point, with a row for each asset."""
        return _normal_scores(self.text, points)


def fit_vine(scores: Array) -> tuple[Vine, float, int]:
    """Dissmann's selection, with families by AIC: the vine, its log-likelihood and its size."""
    library = _library()
    controls = library.FitControlsVinecop(
        family_set=[getattr(library.families, name) for name in _FAMILIES],
        selection_criterion="aic",
        tree_criterion="tau",
        tree_algorithm="mst_prim",
    )
    vine = library.Vinecop.from_data(special.ndtr(scores.T), controls=controls)
    return Vine(vine.to_json()), float(vine.loglik()), round(vine.npars)


@lru_cache(maxsize=4)  # Drawing takes seconds, and the days between two refits share the draws.
def _normal_scores(text: str, points: Points) -> Array:
    vine = _library().Vinecop.from_json(text)
    u = vine.inverse_rosenblatt(np.asfortranarray(points.uniforms(slice(vine.dim)).T))
    return special.ndtri(np.ascontiguousarray(u.T))


def _library() -> Any:
    import pyvinecopulib  # An optional extra.

    return pyvinecopulib
