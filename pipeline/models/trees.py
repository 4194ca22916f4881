"""The paper's models, and plain elliptical copulas: trees fitted by likelihood."""

import json
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, cast

import numpy as np
from numpy.typing import NDArray

from hkc_core import Fit, HierarchicalKendallCopula
from hkc_core.estimation.fitting import (
    CLUSTER_FAMILIES,
    NESTING_FAMILIES,
    Criterion,
    fit_tree,
    select_tree,
)
from hkc_core.estimation.result import Method
from hkc_core.families import Family
from hkc_core.uniforms import Uniforms
from pipeline.base.errors import InputError
from pipeline.models.clusters import Labels, structure_of
from pipeline.models.model import Dependence, Model, Sample, Taus
from pipeline.models.window import FittedWindow
from pipeline.scenarios.innovations import FromTree
from pipeline.scenarios.source import ScenarioSource

_CRITERIA = ("aic", "bic")
_LARGE_CLUSTER = 10


@dataclass(frozen=True, kw_only=True)
class Tree(Model):
    """Without `clusters`, all assets are joined directly by the `nesting` copula."""

    tag: ClassVar = {"kind": "tree"}
    has_copula: ClassVar = True

    clusters: str | None = None
    nesting: str = "student"
    method: str = "joint"

    @staticmethod
    def named(name: str) -> "Tree | None":
        """For `hkc-<clusters>` or `hkc-<clusters>-<nesting>`."""
        spelled = name.replace("survival-", "survival_").replace("student-t", "t")
        prefix, *families = spelled.split("-")
        if prefix != "hkc" or len(families) not in (1, 2):
            return None
        if len(families) == 1 and families[0] in _CRITERIA:
            return Tree(clusters=families[0], nesting=families[0])
        try:
            clusters, nesting = (Family.named(family) for family in [*families, "student"][:2])
        except ValueError as error:
            raise InputError(f"Model {name!r}: {error}") from None
        return Tree(clusters=clusters.name, nesting=nesting.name)

    @property
    def has_sectors(self) -> bool:
        return self.clusters is not None

    @property
    def selects(self) -> bool:
        """Whether each node's family is chosen by a criterion."""
        return self.clusters in _CRITERIA

    def estimate(self, sample: Sample) -> Fit:
        structure = structure_of(sample.labels if self.clusters else [()] * len(sample.assets))
        u, how = Uniforms.from_normal_scores(sample.scores), cast(Method, self.method)
        # With one sector or one asset there is nothing to nest, and a Gaussian has no parameter.
        nests = len(structure.children) > 1
        if self.selects:
            nestings, by = (
                NESTING_FAMILIES if nests else ["gaussian"],
                cast(Criterion, self.clusters),
            )
            return select_tree(u, structure, CLUSTER_FAMILIES, nestings, by, how, sample.assets)
        nesting = self.nesting if nests else "gaussian"
        return fit_tree(u, structure, self.clusters or {}, nesting, how, sample.assets)

    def fit(self, sample: Sample) -> Dependence:
        fit = self.estimate(sample)
        tree = fit.copula.to_dict()
        corr = np.array(tree.pop("corr", [[1.0]]))
        stored = json.dumps(tree), corr[_above_diagonal(len(corr))], fit.copula.n_parameters
        likelihoods = fit.loglik_sequential, fit.loglik
        return Dependence(*stored, *likelihoods, fit.converged, "; ".join(fit.notes))

    def source(self, fitted: FittedWindow, dependence: Dependence | None) -> ScenarioSource:
        assert dependence is not None
        return FromTree(fitted.window.factors, fitted.margins, self.tree(dependence).root)

    def tree(self, dependence: Dependence) -> HierarchicalKendallCopula:
        tree = json.loads(str(dependence.copula))
        if Family.named(tree["family"]).is_elliptical:
            upper = np.zeros((len(tree["children"]),) * 2)
            upper[_above_diagonal(len(upper))] = dependence.correlations
            tree["corr"] = upper + upper.T + np.eye(len(upper))
        return HierarchicalKendallCopula.from_dict(tree)

    def to_dict(self, dependence: Dependence) -> dict[str, Any]:
        return self.tree(dependence).to_dict()

    def taus(self, dependence: Dependence) -> Taus:
        """From the stored form: restoring the whole tree would factorise it for nothing."""
        root, rho = json.loads(str(dependence.copula)), np.asarray(dependence.correlations)
        within = {node["name"]: _tau(node) for node in root["children"] if isinstance(node, dict)}
        if len(root["children"]) == 1:
            return Taus(within)
        return Taus(within, 2 / np.pi * np.arcsin(rho).mean() if len(rho) else _tau(root))

    def fit_to_resample(self, sample: Sample) -> Fit | None:
        return self.estimate(sample) if self.clusters else None

    def caution(self, labels: Sequence[Labels]) -> str | None:
        size = max(Counter(filter(None, labels)).values(), default=1)
        if self.method != "joint" or size < _LARGE_CLUSTER:
            return None
        return (
            f"has a cluster of {size} assets. Maximum likelihood underrates the dependence "
            "in large clusters, so the risk of a long or short book may be far too low. "
            "Compare it with the model hkc."
        )


def _above_diagonal(size: int) -> NDArray[np.bool_]:
    return np.arange(size)[:, None] < np.arange(size)


def _tau(node: dict[str, Any]) -> float:
    parameters = {
        k: v for k, v in node.items() if k not in ("name", "family", "children", "columns")
    }
    tau = Family.named(node["family"]).build(len(node["children"]), parameters).tau
    return float(tau[_above_diagonal(len(tau))].mean() if np.ndim(tau) else tau)
