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
