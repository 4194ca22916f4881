"""One node of a hierarchical Kendall copula, and the pass of data up through it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hkc_core.arrays import Array
from hkc_core.comonotone import Comonotone
from hkc_core.copula import ClusterCopula, Copula, is_integer
from hkc_core.uniforms import Uniforms


@dataclass(frozen=True)
class Node:
    """A cluster, or the root of a tree: a copula that joins columns of the data or other nodes.

    Parameters
    ----------
    name : str
        Unique within the tree.
    copula : Copula
        Of any family, with one variable for each child. Below the root, `Gaussian` and `StudentT`
        have at most 12.
    children : tuple of Node or int
        A whole number is a column's 0-based position.

    Examples
    --------
    >>> from hkc_core import Clayton, Frank, Node
    >>> root = Node("root", Frank(3.0), (Node("banks", Clayton(2.0), (0, 1)), 2))
    >>> root.children[0].copula
    Clayton(theta=2.0, dim=2)
    """

    name: str
    copula: Copula
    children: tuple["Node | int", ...]

    def __post_init__(self) -> None:
        if not isinstance(self.copula, Copula):
            raise ValueError(f"Node {self.name!r}: {self.copula!r} is not a copula.")
        for child in self.children:
            if not (isinstance(child, Node) or is_integer(child)):
                raise ValueError(f"Node {self.name!r}: {child!r} is neither a node nor a column.")
            if isinstance(child, Node):
                try:
                    child._cluster_copula._check_as_cluster()
                except ValueError as error:
                    raise ValueError(f"Node {child.name!r}: {error}") from None
        if len(self.children) != self.copula.dim:
            raise ValueError(
                f"Node {self.name!r} has {len(self.children)} children, but its copula has "
                f"dimension {self.copula.dim}."
            )
        children = tuple(c if isinstance(c, Node) else int(c) for c in self.children)
        object.__setattr__(self, "children", children)

    @property
    def columns(self) -> tuple[int, ...]:
        """Every column below this node, at any depth.

        Returns
        -------
        tuple of int
            The positions: the node's own first, then those of the nodes below it.

        Examples
        --------
        >>> from hkc_core import Clayton, Frank, Node
        >>> root = Node("root", Frank(3.0), (Node("banks", Clayton(2.0), (0, 1)), 2))
        >>> root.columns
        (2, 0, 1)
        """
        return tuple(c for node in self.walk() for c in node.children if isinstance(c, int))

    @property
    def _cluster_copula(self) -> ClusterCopula:
        """The copula of a node below the root."""
        assert isinstance(self.copula, ClusterCopula)
        return self.copula

    def walk(self) -> Iterator["Node"]:
        """Visit this node and all below it.

        Yields
        ------
        Node
            Each parent before its children.

        Examples
        --------
        >>> from hkc_core import Clayton, Frank, Node
        >>> root = Node("root", Frank(3.0), (Node("banks", Clayton(2.0), (0, 1)), 2))
        >>> [node.name for node in root.walk()]
        ['root', 'banks']
        """
        yield self
        for child in self.children:
            if isinstance(child, Node):
                yield from child.walk()


def log_density(root: Node, u: Uniforms) -> Array:
    """The sum of every node's log density at its own inputs."""
    total = np.zeros(u.lower.shape[1])

    def inputs(node: Node) -> Uniforms:
        if isinstance(node.copula, Comonotone):
            raise ValueError(f"Node {node.name!r}: a comonotone copula has no density.")
        return Uniforms.stack([passed_up(child) for child in node.children])

    def passed_up(child: Node | int) -> Uniforms:
        if isinstance(child, int):
            return u[child]
        own, v = child._cluster_copula._aggregate(inputs(child))
        total[:] += own
        return v

    own = root.copula._log_density(inputs(root))
    return total + own


def aggregate(child: Node | int, u: Uniforms) -> Uniforms:
    """What a child passes to its parent: a column's value, or a cluster's V."""
    if isinstance(child, int):
        return u[child]
    return child._cluster_copula._v(Uniforms.stack([aggregate(c, u) for c in child.children]))


def path_to(root: Node, column: int) -> list[tuple[Node, int]]:
    """The nodes from the root down to a column, each with the position of the next step."""
    for position, child in enumerate(root.children):
        if isinstance(child, Node) and column in child.columns:
            return [(root, position), *path_to(child, column)]
    return [(root, root.children.index(column))]
