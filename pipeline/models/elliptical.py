"""The paper's estimation, with Gaussian or Student t clusters in place of Archimedean ones."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from hkc_core import Fit
from hkc_core.arrays import Array
from hkc_core.clustering import linkage_matrix
from hkc_core.elliptical import LARGEST_CLUSTER
from hkc_core.families import Family
from hkc_core.uniforms import Uniforms
from pipeline.base.settings import Period
from pipeline.models.clusters import Labels
from pipeline.models.model import Dependence, Sample
from pipeline.models.trees import Tree
from pipeline.models.window import FittedWindow
from pipeline.scenarios.elliptical import FromEllipticalTree, LevelSetTables
from pipeline.scenarios.source import ScenarioSource

# Smaller than the limit, because the cost of a joint fit grows faster than the square of this.
_LARGEST_PART = 8


@dataclass(frozen=True, kw_only=True)
class EllipticalTree(Tree):
    """A sector with too many members becomes a cluster of clusters, and keeps its name and V."""

    tag: ClassVar = {"kind": "elliptical tree"}
    # A fit takes seconds, where the paper's take a fiftieth of one.
    refit: Period = "monthly"

    @staticmethod
    def named(name: str) -> Tree | None:
        """As for any tree, but of this class where the clusters need it."""
        tree = Tree.named(name)
        if tree is None or tree.selects or not Family.named(str(tree.clusters)).is_elliptical:
            return tree
        return EllipticalTree(clusters=tree.clusters, nesting=tree.nesting)

    def estimate(self, sample: Sample) -> Fit:
        labels, notes = list(sample.labels), []
        while found := next(_too_large(labels), None):
            path, members = found
            parts = _parts(np.array([sample.scores[rows].mean(axis=0) for rows in members]))
            for number, part in enumerate(parts, start=1):
                for row in (row for member in part for row in members[member]):
                    labels[row] = (*path, f"part {number}", *labels[row][len(path) :])
            notes.append(
                f"Node {' / '.join(path)!r}: its {len(members)} members are more than "
                f"{LARGEST_CLUSTER}, so it joins {len(parts)} parts."
            )
        fit = super().estimate(sample._replace(labels=labels))
        return replace(fit, notes=(*notes, *fit.notes))

    def source(self, fitted: FittedWindow, dependence: Dependence | None) -> ScenarioSource:
        assert dependence is not None
        window, root = fitted.window, self.tree(dependence).root
        tables = window.cache.get(self, root.children, LevelSetTables, keep=2)
        return FromEllipticalTree(window.factors, fitted.margins, root, tables)

    def caution(self, labels: Sequence[Labels]) -> str | None:
        if not (size := max((len(members) for _, members in _too_large(labels)), default=0)):
            return None
        return (
            f"has a cluster of {size} members, and splits those of more than {LARGEST_CLUSTER} "
            "into parts. Two assets in different parts have no correlation of their own, and "
            "each fit may take minutes. Compare it with the model hkc."
        )


def _too_large(labels: Sequence[Labels]) -> Iterator[tuple[Labels, list[list[int]]]]:
    """Each such cluster's path, and the rows of each of its members: assets or smaller clusters."""
    groups: dict[Labels, dict[str | int, list[int]]] = defaultdict(lambda: defaultdict(list))
    for row, path in enumerate(labels):
        steps: tuple[str | int, ...] = (*path, row)
        for depth in range(1, len(steps)):
            groups[path[:depth]][steps[depth]].append(row)
    for path, members in groups.items():
        if len(members) > LARGEST_CLUSTER:
            yield path, list(members.values())


def _parts(scores: Array) -> list[list[int]]:
    """Equal stretches of the dendrogram. Cutting by height would leave most members alone."""
    from scipy.cluster import hierarchy  # Slow to import, and rarely needed.

    order = hierarchy.leaves_list(linkage_matrix(Uniforms.from_normal_scores(scores)))
    return [part.tolist() for part in np.array_split(order, -(-len(order) // _LARGEST_PART))]
