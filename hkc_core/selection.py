"""Stepwise choice of each node's family."""

from collections.abc import Sequence

from numpy.typing import ArrayLike

from hkc_core.estimation.fitting import Criterion, estimate_tree, with_warnings
from hkc_core.estimation.result import Fit, Method
from hkc_core.structure import Cluster, Structure, as_cluster
from hkc_core.uniforms import Uniforms, checked_uniforms, column_names

_DEPENDENT = ("clayton", "gumbel", "frank", "joe", "bb1")
CLUSTER_FAMILIES = ("independence", *_DEPENDENT, *(f"survival-{name}" for name in _DEPENDENT))
NESTING_FAMILIES = (*CLUSTER_FAMILIES, "gaussian", "student")


def select(
    u: ArrayLike,
    structure: Structure | None = None,
    *,
    clusters: Sequence[str] = CLUSTER_FAMILIES,
    nesting: Sequence[str] = NESTING_FAMILIES,
    criterion: Criterion = "aic",
    method: Method = "joint",
) -> Fit:
    """`fit`, choosing each node's family from candidates by `aic` or `bic`, from the leaves up.

    A node is judged on its own inputs, given the choices below it. With `method="joint"` the
    chosen tree is then refined as a whole.
    """
    names = column_names(u)
    data = checked_uniforms(u)
    tree = as_cluster(structure, len(data), names)
    return with_warnings(select_tree(data, tree, clusters, nesting, criterion, method, names))


def select_tree(
    u: Uniforms,
    structure: Cluster,
    clusters: Sequence[str] = CLUSTER_FAMILIES,
    nesting: Sequence[str] = NESTING_FAMILIES,
    criterion: Criterion = "aic",
    method: Method = "joint",
    names: Sequence[str] | None = None,
) -> Fit:
    """`select`, for callers that hold `Uniforms` and a `Cluster`. It notes, but does not warn."""
    choices = {cluster.name: clusters for cluster in structure.walk()} | {structure.name: nesting}
    return estimate_tree(u, structure, choices, criterion, method, names)
