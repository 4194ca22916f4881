"""Which assets belong together: from a sector file, or from the window itself."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Any

from hkc_core.arrays import Array
from hkc_core.clustering import Linkage, cluster_tree
from hkc_core.structure import ROOT, Cluster
from hkc_core.uniforms import Uniforms
from pipeline.base.errors import InputError
from pipeline.base.settings import ModelOptions
from pipeline.models.window import FittedWindow

# An asset's groups, outermost first. An asset with none stands alone.
Labels = tuple[str, ...]


@dataclass(frozen=True)
class Grouping:
    linkage: Linkage
    n_clusters: tuple[int, ...] | None
    max_size: tuple[int, ...] | None

    @staticmethod
    def of(options: ModelOptions) -> "Grouping":
        return Grouping(options.linkage, options.clusters, options.max_cluster_size)


def given_labels(sectors: Mapping[str, Labels] | None, assets: Sequence[str]) -> list[Labels]:
    """Empty if there are no sectors."""
    return [] if sectors is None else [sectors.get(asset, ()) for asset in assets]


def labels_of(fitted: FittedWindow, given: Sequence[Labels], grouping: Grouping) -> list[Labels]:
    """The prices have the `given` labels, or else are clustered. Other factors have their group."""
    window = fitted.window
    prices = iter(
        compress(given, window.is_price)
        if given
        else find_labels(fitted.scores[window.is_price], grouping)
    )
    return [(factor.group,) if factor.group else next(prices) for factor in window.factors]


def find_labels(scores: Array, grouping: Grouping) -> list[Labels]:
    """Cluster the rows of a PIT window."""
    labels: list[Labels] = [()] * len(scores)
    if len(scores) < 2:
        return labels
    try:
        tree = cluster_tree(Uniforms.from_normal_scores(scores), **vars(grouping))
    except ValueError as error:
        raise InputError(f"{error} See --clusters and --max-cluster-size.") from None
    for node in tree.walk():
        for column in node.columns if node.name != ROOT else ():
            labels[column] += (node.name,)
    return labels


def structure_of(labels: Sequence[Labels]) -> Cluster:
    """The tree that the labels describe. A group of one is its member."""
    groups: dict[Any, Any] = {}
    for column, path in enumerate(labels):
        group = groups
        for label in path:
            group = group.setdefault(label, {})
        group[column] = None
    return Cluster(ROOT, _children(groups, (), {ROOT}))


def _children(group: Mapping[Any, Any], path: Labels, taken: set[str]) -> tuple[Cluster | int, ...]:
    children: list[Cluster | int] = []
    for key, members in group.items():
        below = (key,) if members is None else _children(members, (*path, key), taken)
        if len(below) == 1:
            children += below
            continue
        name = " / ".join((*path, key))
        while name in taken:
            name += "'"
        taken.add(name)
        children.append(Cluster(name, below))
    return tuple(children)
