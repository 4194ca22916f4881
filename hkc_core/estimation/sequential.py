"""Sequential estimation: fit each cluster, pass its V up, and fit the parent to those."""

from collections.abc import Callable, Sequence

from hkc_core.archimedean import ArchimedeanCopula
from hkc_core.estimation.joint import Estimate
from hkc_core.estimation.single import CollinearError, SingleFit
from hkc_core.node import Node
from hkc_core.structure import Cluster
from hkc_core.uniforms import Uniforms

NodeFitter = Callable[[Cluster, Uniforms], SingleFit]


def fit_sequentially(
    structure: Cluster, u: Uniforms, fit_node: NodeFitter, names: Sequence[str] | None
) -> Estimate:
    """Build the tree from its leaves. `fit_node` decides each node's family and method."""

    def label(child: Cluster | int) -> str:
        if isinstance(child, Cluster):
            return repr(child.name)
        return f"column {child if names is None else repr(names[child])}"

    def build(cluster: Cluster) -> tuple[Estimate, Uniforms]:
        children: list[Node | int] = []
        rows, loglik, converged = [], 0.0, True
        for child in cluster.children:
            if isinstance(child, int):
                children.append(child)
                rows.append(u[child])
                continue
            below, child_inputs = build(child)
            assert isinstance(below.node.copula, ArchimedeanCopula)
            children.append(below.node)
            rows.append(below.node.copula._aggregate(child_inputs)[1])
            loglik, converged = loglik + below.loglik, converged and below.converged
        inputs = u if cluster.children == tuple(range(len(u))) else Uniforms.stack(rows)
        try:
            own = fit_node(cluster, inputs)
        except CollinearError as error:
            culprits = " and ".join(label(cluster.children[i]) for i in error.inputs)
            raise ValueError(
                f"Node {cluster.name!r}: {culprits} are perfectly dependent. Leave one out."
            ) from None
        except ValueError as error:
            raise ValueError(f"Node {cluster.name!r}: {error}") from None
        node = Node(cluster.name, own.copula, tuple(children))
        return Estimate(node, loglik + own.loglik, converged and own.converged), inputs

    return build(structure)[0]
