"""From data to a fitted copula: with given families or a stepwise choice, and its warnings."""

import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Literal

from numpy.typing import ArrayLike

from hkc_core.archimedean import ArchimedeanCopula
from hkc_core.comonotone import Comonotone
from hkc_core.copula import Copula, check_choice
from hkc_core.elliptical import StudentT
from hkc_core.elliptical.elliptical_copula import LARGEST_CLUSTER, size_refusal
from hkc_core.estimation import single
from hkc_core.estimation.joint import fit_jointly
from hkc_core.estimation.result import Fit
from hkc_core.estimation.result import Method as Method
from hkc_core.estimation.roots import DF_BOUNDS
from hkc_core.estimation.sequential import fit_sequentially
from hkc_core.estimation.single import HIGHEST_TAU
from hkc_core.families import Family
from hkc_core.node import Node
from hkc_core.structure import Cluster, Structure, as_cluster
from hkc_core.tree import HierarchicalKendallCopula
from hkc_core.uniforms import Uniforms, check_sample, checked_uniforms, column_names

Criterion = Literal["aic", "bic"]

# Criteria closer than this differ by the optimiser's tolerance; the earlier family then wins.
_TIE = 1e-3

_DEPENDENT = ("clayton", "gumbel", "frank", "joe", "bb1")
CLUSTER_FAMILIES = ("independence", *_DEPENDENT, *(f"survival-{name}" for name in _DEPENDENT))
NESTING_FAMILIES = (*CLUSTER_FAMILIES, "gaussian", "student")

# K counts as degenerate when a weak cluster has the median of C(U) below this level. Independent
# variables get there from 15 on. With more dependence V follows the common factor, however large
# the cluster is.
_TINY_LEVEL = 1e-6
_WEAK_TAU = 0.1


def fit(
    u: ArrayLike,
    structure: Structure | None = None,
    *,
    clusters: str | Mapping[str, str] = "frank",
    nesting: str = "student",
    method: Method = "joint",
) -> Fit:
    """Estimate how assets depend on each other, within their sectors and between them.

    The log-likelihood of a hierarchical Kendall copula is the sum over its nodes, each at its own
    inputs: columns, or the V of the clusters below it.

    Parameters
    ----------
    u : array_like or pandas.DataFrame of shape (n, dim)
        Rows of probabilities strictly between 0 and 1, as from `pseudo_observations`.
    structure : mapping or sequence, optional
        Groups the columns, by label or position, to any depth:
        ``{"banks": ["DBK", "CBK"], "industry": {"cars": ["BMW", "DAI"], "steel": ["TKA"]}}``.
        Without one, the `nesting` family joins all columns directly.
    clusters : str or mapping of str to str, default "frank"
        The family of every node below the root, or of each by its name. A ``gaussian`` or
        ``student`` cluster has at most 12 members.
    nesting : str, default "student"
        The family of the root.
    method : {"joint", "sequential", "tau"}, default "joint"
        ``sequential`` is maximum likelihood node by node, from the leaves up. ``joint`` goes on
        from there over all parameters at once. ``tau`` is as ``sequential``, but each node below
        the root matches its mean pairwise tau, or if it is elliptical, that of each pair.

    Returns
    -------
    Fit
        The copula and its likelihood. An elliptical node with fewer than two rows for each of
        its variables is estimated by shrinkage, and the ``notes`` say so.

    Raises
    ------
    ValueError
        For NaN, a value outside (0, 1), a constant column, or an invalid structure or family.

    Warns
    -----
    DegenerateKendallWarning
        If a cluster is too large for its weak dependence.

    Examples
    --------
    >>> import pandas as pd
    >>> import hkc_core
    >>> prices = pd.read_csv("data/simulated_prices.csv", index_col="date")
    >>> u = hkc_core.pseudo_observations(prices.pct_change().tail(500))
    >>> sectors = {"banks": [0, 1, 2], "industry": [3, 4, 5], "utilities": [6, 7]}
    >>> result = hkc_core.fit(u, sectors, clusters="survival-gumbel")
    >>> result.converged, round(result.copula.nodes["banks"].copula.tau, 2)
    (True, 0.38)
    """
    names = column_names(u)
    data = checked_uniforms(u)
    tree = as_cluster(structure, len(data), names)
    return with_warnings(fit_tree(data, tree, clusters, nesting, method, names))


def fit_tree(
    u: Uniforms,
    structure: Cluster,
    clusters: str | Mapping[str, str],
    nesting: str,
    method: Method,
    names: Sequence[str] | None,
) -> Fit:
    """`fit`, for callers that hold `Uniforms` and a `Cluster`. It notes, but does not warn."""
    below = [cluster.name for cluster in structure.walk()][1:]
    if isinstance(clusters, str):
        Family.named(clusters)  # A wrong name is an error even if no cluster would use it.
        clusters = dict.fromkeys(below, clusters)
    elif not isinstance(clusters, Mapping):
        raise ValueError("`clusters` is a family or a mapping. To choose from a list, use select.")
    for name in below:
        if name not in clusters:
            raise ValueError(f"Node {name!r} has no family in `clusters`.")
    families = {name: [clusters[name]] for name in below} | {structure.name: [nesting]}
    return estimate_tree(u, structure, families, "aic", method, names)


def estimate_tree(
    u: Uniforms,
    structure: Cluster,
    choices: Mapping[str, Sequence[str]],
    criterion: Criterion,
    method: Method,
    names: Sequence[str] | None,
) -> Fit:
    """Fit a tree, giving each node the best of its `choices` of family."""
    check_choice(method, Method, "method")
    check_choice(criterion, Criterion, "criterion")
    check_sample(u, names)
    n, root = u.lower.shape[1], structure.name
    families = {c.name: _families(c, choices[c.name], c.name == root) for c in structure.walk()}
    penalty = 2.0 if criterion == "aic" else math.log(n)
    candidates: dict[str, dict[str, float]] = {}

    def fit_node(cluster: Cluster, inputs: Uniforms) -> single.SingleFit:
        by_tau = method == "tau" and cluster.name != root
        estimator = single.by_tau if by_tau else single.by_likelihood
        fits = {family.name: estimator(family, inputs) for family in families[cluster.name]}
        values = {name: penalty * f.copula.n_parameters - 2 * f.loglik for name, f in fits.items()}
        if len(fits) > 1:
            candidates[cluster.name] = values
        lowest = min(values.values())
        return next(fits[name] for name, value in values.items() if not value > lowest + _TIE)

    final = sequential = fit_sequentially(structure, u, fit_node, names)
    notes = []
    for node, shrunk in ((node, fit) for node, fit in sequential.fits.items() if fit.shrinkage):
        notes.append(
            f"Node {node!r}: {n} rows are too few for maximum likelihood of "
            f"{shrunk.copula.dim} variables. Its correlations are shrunk "
            f"{shrunk.shrinkage:.0%} of the way to their mean, and there is no joint step."
        )
        method = "sequential" if method == "joint" else method
    if method == "joint" and len(families) > 1:
        final = fit_jointly(sequential, u)
    notes += estimates_on_bounds(final.node)
    notes += degenerate_clusters(final.node)
    return Fit(
        copula=HierarchicalKendallCopula(final.node, None if names is None else tuple(names)),
        method=method,
        n_observations=n,
        loglik=final.loglik,
        loglik_sequential=sequential.loglik,
        converged=final.converged,
        notes=tuple(notes),
        shrinkage=sequential.fits[root].shrinkage,
        candidates=candidates,
    )


def _families(cluster: Cluster, names: Sequence[str], is_root: bool) -> list[Family]:
    node, size = cluster.name, len(cluster.children)
    families = [Family.named(name) for name in ([names] if isinstance(names, str) else names)]
    if not families:
        raise ValueError(f"Node {node!r} has no family to choose from.")
    for family in families:
        if family.kind is Comonotone:
            raise ValueError(f"Node {node!r}: a comonotone copula has no density to fit.")
        if family.is_elliptical and not is_root and size > LARGEST_CLUSTER:
            raise ValueError(f"Node {node!r}: {size_refusal(family.name, size)}")
    return families


def with_warnings(result: Fit) -> Fit:
    for message in degenerate_clusters(result.copula.root):
        warnings.warn(message, DegenerateKendallWarning, stacklevel=3)
    return result


def select(
    u: ArrayLike,
    structure: Structure | None = None,
    *,
    clusters: Sequence[str] = CLUSTER_FAMILIES,
    nesting: Sequence[str] = NESTING_FAMILIES,
    criterion: Criterion = "aic",
    method: Method = "joint",
) -> Fit:
    """Fit a hierarchical Kendall copula, and let the data choose each node's family.

    From the leaves up, a node gets the candidate with the lowest criterion on its own inputs,
    given the choices below it.

    Parameters
    ----------
    u : array_like or pandas.DataFrame of shape (n, dim)
        Rows of probabilities strictly between 0 and 1, as from `pseudo_observations`.
    structure : mapping or sequence, optional
        The groups of columns, as for `fit`.
    clusters : sequence of str, optional
        The candidates below the root. By default, every Archimedean family and survival form.
        ``gaussian`` and ``student`` may be listed too, if no cluster has more than 12 members.
    nesting : sequence of str, optional
        The candidates at the root. By default, those and ``gaussian`` and ``student``.
    criterion : {"aic", "bic"}, default "aic"
        ``penalty * parameters - 2 * loglik``, with a penalty of 2 or of ``log(n)``.
    method : {"joint", "sequential", "tau"}, default "joint"
        As for `fit`. With ``joint``, the chosen tree is then refined as a whole.

    Returns
    -------
    Fit
        The chosen model. Its ``candidates`` has each family's criterion at each node.

    Warns
    -----
    DegenerateKendallWarning
        If a cluster is too large for its weak dependence.

    Examples
    --------
    >>> from hkc_core import Clayton, select
    >>> u = Clayton(2.0).sample(500, rng=1)
    >>> select(u, nesting=["frank", "gumbel", "clayton"]).copula.root.copula.family
    'clayton'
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


class DegenerateKendallWarning(UserWarning):
    """A cluster is so large and so weak that its V says little about any of its members.

    `fit` and `select` issue it where tau is below 0.1 and ``K(1e-6)`` is above one half. The
    figures are still accurate, but the model can hardly tie those members to other clusters.
    Split the cluster.

    Examples
    --------
    >>> import warnings
    >>> from hkc_core import Independence, fit
    >>> u = Independence(dim=21).sample(200, rng=1)
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     result = fit(u, {"loose": list(range(20)), "other": [20]}, method="sequential")
    >>> caught[0].category.__name__
    'DegenerateKendallWarning'
    """


def degenerate_clusters(root: Node) -> Iterator[str]:
    for node in root.walk():
        copula = node.copula
        if node is root or not isinstance(copula, ArchimedeanCopula) or copula.tau >= _WEAK_TAU:
            continue
        if (mass := copula.kendall_cdf(_TINY_LEVEL)) > 0.5:
            yield (
                f"Node {node.name!r}: with {copula.dim} members and tau = {copula.tau:.3f}, the "
                f"Kendall distribution degenerates: K({_TINY_LEVEL:g}) = {mass:.2f}. Split the "
                "cluster, or its members will depend little on the rest."
            )


def estimates_on_bounds(root: Node) -> Iterator[str]:
    for node in root.walk():
        for finding in _on_bounds(node.copula):
            yield f"Node {node.name!r}: {finding}."


def _on_bounds(copula: Copula) -> Iterator[str]:
    bounds = {"df": DF_BOUNDS} if isinstance(copula, StudentT) else {}
    if isinstance(copula, ArchimedeanCopula):
        bounds = dict(zip(copula.parameters, copula._search_bounds, strict=True))
        if abs(copula.tau) > HIGHEST_TAU - 1e-9:
            yield f"tau is {copula.tau:.3f}, so its members are all but copies of each other"
    for name, limits in bounds.items():
        for side, limit in zip(("lower", "upper"), limits, strict=True):
            if math.isclose(getattr(copula, name), limit, abs_tol=1e-12):
                yield f"{name} of the {copula.family} copula is at its {side} bound, {limit:g}"
