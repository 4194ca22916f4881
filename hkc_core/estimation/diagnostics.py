"""What the reader of a fit has to be told."""

import math
from collections.abc import Iterator

from hkc_core.archimedean import ArchimedeanCopula
from hkc_core.copula import Copula
from hkc_core.elliptical import StudentT
from hkc_core.estimation.roots import DF_BOUNDS
from hkc_core.estimation.single import HIGHEST_TAU
from hkc_core.node import Node

# K counts as degenerate when a weak cluster has the median of C(U) below this level. Independent
# variables get there from 15 on. With more dependence V follows the common factor, however large
# the cluster is.
_TINY_LEVEL = 1e-6
_WEAK_TAU = 0.1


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
