"""From data, a structure and families to a fitted copula."""

from collections.abc import Mapping, Sequence
from typing import Literal, get_args

from numpy.typing import ArrayLike

from hkc_core.estimation import single
from hkc_core.estimation.joint import fit_jointly
from hkc_core.estimation.result import Fit
from hkc_core.estimation.sequential import fit_sequentially
from hkc_core.families import Family
from hkc_core.structure import Cluster, Structure, as_cluster
from hkc_core.tree import HierarchicalKendallCopula
from hkc_core.uniforms import Uniforms, check_sample, checked_uniforms, column_names

Method = Literal["joint", "sequential", "tau"]


def fit(
    u: ArrayLike,
    structure: Structure | None = None,
    *,
    clusters: str | Mapping[str, str] = "frank",
    nesting: str = "student",
    method: Method = "joint",
) -> Fit:
    """Fit a hierarchical Kendall copula to rows of uniform observations.

    `structure` groups the columns, by label or position, to any depth:
    `{"banks": ["DBK", "CBK"], "industry": {"cars": ["BMW", "DAI"], "steel": ["TKA"]}}`.
    Without one, the `nesting` family joins all columns directly.

    `clusters` is the family of every node below the root, or a mapping from node name to family.

    `method` is one of:

    - `sequential`: maximum likelihood node by node, from the leaves up;
    - `joint`: maximum likelihood over all parameters, started from the sequential estimate;
    - `tau`: as `sequential`, but each node below the root matches its mean pairwise tau.
    """
    names = column_names(u)
    data = checked_uniforms(u)
    return fit_tree(data, as_cluster(structure, len(data), names), clusters, nesting, method, names)


def fit_tree(
    u: Uniforms,
    structure: Cluster,
    clusters: str | Mapping[str, str],
    nesting: str,
    method: Method,
    names: Sequence[str] | None,
) -> Fit:
    """`fit`, for callers that hold `Uniforms` and a `Cluster` already."""
    if method not in get_args(Method):
        raise ValueError(f"Unknown method {method!r}. Choose from {', '.join(get_args(Method))}.")
    check_sample(u, names)
    families = _families(structure, clusters, nesting)

    def fit_node(cluster: Cluster, inputs: Uniforms) -> single.SingleFit:
        if cluster.name != structure.name and method == "tau":
            return single.by_tau(families[cluster.name], inputs)
        return single.by_likelihood(families[cluster.name], inputs)

    final = sequential = fit_sequentially(structure, u, fit_node, names)
    if method == "joint" and len(families) > 1:
        final = fit_jointly(sequential.node, u)
    copula = HierarchicalKendallCopula(final.node, None if names is None else tuple(names))
    return Fit(copula, method, u.lower.shape[1], final.loglik, sequential.loglik, final.converged)


def _families(
    structure: Cluster, clusters: str | Mapping[str, str], nesting: str
) -> dict[str, Family]:
    below = [cluster.name for cluster in structure.walk()][1:]
    chosen = dict.fromkeys(below, clusters) if isinstance(clusters, str) else clusters
    families = {structure.name: Family.named(nesting)}
    for name in below:
        if name not in chosen:
            raise ValueError(f"Node {name!r} has no family in `clusters`.")
        families[name] = Family.named(chosen[name])
        if families[name].is_elliptical:
            raise ValueError(f"Node {name!r}: a {chosen[name]} copula can only be the root.")
    return families
