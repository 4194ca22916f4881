"""Sequential estimation: fit each cluster, pass its V up, and fit the parent to those."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from hkc_core.estimation.correlation import CollinearError
from hkc_core.estimation.single import SingleFit
from hkc_core.node import Node
from hkc_core.structure import Cluster, column_label
from hkc_core.uniforms import Uniforms

NodeFitter = Callable[[Cluster, Uniforms], SingleFit]


class Estimate(NamedTuple):
    """A fitted tree, and by node name what a joint fit can reuse."""

    node: Node
    loglik: float
    converged: bool
    fits: dict[str, SingleFit]
    leaf_inputs: dict[str, Uniforms]  # Of nodes that hold only columns, with cached transforms.


def fit_sequentially(
    structure: Cluster, u: Uniforms, fit_node: NodeFitter, names: Sequence[str] | None
) -> Estimate:
    """Build the tree from its leaves. `fit_node` decides each node's family and method."""
    fits: dict[str, SingleFit] = {}
    leaf_inputs: dict[str, Uniforms] = {}

    def label(child: Cluster | int) -> str:
        if isinstance(child, Cluster):
            return repr(child.name)
        return f"column {column_label(child, names)}"

    def passed_up(child: Cluster | int) -> tuple[Node | int, Uniforms]:
        if isinstance(child, int):
            return child, u[child]
        node, inputs = build(child)
        return node, node._cluster_copula._v(inputs)

    def build(cluster: Cluster) -> tuple[Node, Uniforms]:
        children, rows = zip(*map(passed_up, cluster.children), strict=True)
        if all(isinstance(child, int) for child in children):
            inputs = leaf_inputs[cluster.name] = u[list(children)]
        else:
            inputs = Uniforms.stack(rows)
        try:
            fits[cluster.name] = fit_node(cluster, inputs)
        except CollinearError as error:
            culprits = " and ".join(label(cluster.children[i]) for i in error.inputs)
            raise ValueError(
                f"Node {cluster.name!r}: {culprits} are perfectly dependent. Leave one out."
            ) from None
        return Node(cluster.name, fits[cluster.name].copula, children), inputs

    root, _ = build(structure)
    loglik = sum(fit.loglik for fit in fits.values())
    return Estimate(root, loglik, all(fit.converged for fit in fits.values()), fits, leaf_inputs)
