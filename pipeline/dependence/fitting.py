"""Fitting a named model to a PIT window, and the stored form of the result."""

import json
from collections.abc import Sequence
from typing import NamedTuple, cast

import numpy as np

from hkc_core import Fit, HierarchicalKendallCopula
from hkc_core.arrays import Array
from hkc_core.estimation.fitting import Criterion, fit_tree
from hkc_core.selection import CLUSTER_FAMILIES, NESTING_FAMILIES, select_tree
from hkc_core.uniforms import Uniforms
from pipeline.dependence.clusters import Labels, structure_of
from pipeline.dependence.models import CRITERIA, Model
from pipeline.dependence.moments import match_moments
from pipeline.dependence.vine import Vine, fit_vine


class Stored(NamedTuple):
    """JSON, and apart from it the upper triangle of the root's correlations, which may be huge."""

    copula: str
    correlations: Array
    n_parameters: int
    loglik_sequential: float
    loglik: float
    converged: bool
    note: str


def fit_model(model: Model, scores: Array, labels: Sequence[Labels], assets: Sequence[str]) -> Fit:
    """Fit a model that is a tree. `scores` has a row for each asset."""
    structure = structure_of(labels if model.clusters else [()] * len(assets))
    if model.method == "moments":
        return match_moments(scores, structure, assets)
    u = Uniforms.from_normal_scores(scores)
    # With one sector or one asset there is nothing to nest, and a Gaussian root has no parameter.
    nests = len(structure.children) > 1
    if model.clusters in CRITERIA:
        nestings = NESTING_FAMILIES if nests else ["gaussian"]
        criterion = cast(Criterion, model.clusters)
        return select_tree(
            u, structure, CLUSTER_FAMILIES, nestings, criterion, model.method, assets
        )
    nesting = model.nesting if nests else "gaussian"
    return fit_tree(u, structure, model.clusters or {}, nesting, model.method, assets)


def fit_to_store(
    model: Model, scores: Array, labels: Sequence[Labels], assets: Sequence[str]
) -> Stored:
    if model.kind == "vine" and len(assets) > 1:
        vine, loglik, size = fit_vine(scores)
        return Stored(json.dumps({"vine": vine.text}), np.empty(0), size, loglik, loglik, True, "")
    fit = fit_model(model, scores, labels, assets)
    tree = fit.copula.to_dict()
    corr = np.array(tree.pop("corr", [[1.0]]))
    return Stored(
        json.dumps(tree),
        corr[np.triu_indices(len(corr), 1)],
        fit.copula.n_parameters,
        fit.loglik_sequential,
        fit.loglik,
        fit.converged,
        "; ".join(fit.notes),
    )


def restore(copula: str, correlations: Array) -> HierarchicalKendallCopula | Vine:
    tree = json.loads(copula)
    if "vine" in tree:
        return Vine(tree["vine"])
    if tree["family"] in ("gaussian", "student"):
        upper = np.zeros((len(tree["children"]),) * 2)
        upper[np.triu_indices(len(upper), 1)] = correlations
        tree["corr"] = upper + upper.T + np.eye(len(upper))
    return HierarchicalKendallCopula.from_dict(tree)
