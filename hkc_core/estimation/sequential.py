"""Sequential estimation: fit each cluster, pass its V up, and fit the parent to those."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from hkc_core.estimation.correlation_fit import CollinearError
from hkc_core.estimation.single import SingleFit
from hkc_core.node import Node
from hkc_core.structure import Cluster, column_label
from hkc_core.uniforms import Uniforms

_NodeFitter = Callable[[Cluster, Uniforms], SingleFit]


class Estimate(NamedTuple):
    """A fitted tree, and by node name what a joint fit can reuse."""

    node: Node
    loglik: float
    converged: bool
    fits: dict[str, SingleFit]
    leaf_inputs: dict[str, Uniforms]  # Of nodes that hold only columns, with cached transforms.


def fit_sequentially(
    structure: Cluster, u: Uniforms, fit_node: _NodeFitter, names: Sequence[str] | None
) -> Estimate:
    """Build the tree from its leaves. `fit_node` decides each node's family and method."""
    builder = _Builder(u, fit_node, names)
    root, _ = builder.build(structure)
    fits = builder.fits.values()
    loglik, converged = sum(fit.loglik for fit in fits), all(fit.converged for fit in fits)
    return Estimate(root, loglik, converged, builder.fits, builder.leaf_inputs)


@dataclass(frozen=True)
class _Builder:
    """Not closures: ones that call each other would keep the sample until the collector runs."""

    u: Uniforms
    fit_node: _NodeFitter
    names: Sequence[str] | None
    fits: dict[str, SingleFit] = field(default_factory=dict)
    leaf_inputs: dict[str, Uniforms] = field(default_factory=dict)

    def build(self, cluster: Cluster) -> tuple[Node, Uniforms]:
        children, rows = zip(*map(self._passed_up, cluster.children), strict=True)
        if all(isinstance(child, int) for child in children):
            inputs = self.leaf_inputs[cluster.name] = self.u[list(children)]
        else:
            inputs = Uniforms.stack(rows)
        try:
            fit = self.fits[cluster.name] = self.fit_node(cluster, inputs)
        except CollinearError as error:
            culprits = " and ".join(self._label(cluster.children[i]) for i in error.inputs)
            raise ValueError(
                f"Node {cluster.name!r}: {culprits} are perfectly dependent. Leave one out."
            ) from None
        return Node(cluster.name, fit.copula, children), inputs

    def _passed_up(self, child: Cluster | int) -> tuple[Node | int, Uniforms]:
        if isinstance(child, int):
            return child, self.u[child]
        node, inputs = self.build(child)
        return node, node._cluster_copula._v(inputs)

    def _label(self, child: Cluster | int) -> str:
        if isinstance(child, Cluster):
            return repr(child.name)
        return f"column {column_label(child, self.names)}"
