"""A node of a hierarchical Kendall copula: the pass of data up through it, and its plain forms."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hkc_core.arrays import Array
from hkc_core.comonotone import Comonotone
from hkc_core.copula import ClusterCopula, Copula, is_integer
from hkc_core.families import Family
from hkc_core.structure import ROOT
from hkc_core.uniforms import Uniforms

_HEADER = ("node", "family", "parameters", "tau", "lower tail", "upper tail", "columns")
_MOST_COLUMNS = 8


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
        density, v = child._cluster_copula._aggregate(inputs(child))
        total[:] += density
        return v

    at_root = root.copula._log_density(inputs(root))
    return total + at_root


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


def node_to_dict(node: Node) -> dict[str, Any]:
    children = [node_to_dict(c) if isinstance(c, Node) else c for c in node.children]
    copula = node.copula
    return {"name": node.name, "family": copula.family, **copula.parameters, "children": children}


def node_from_dict(tree: Mapping[str, Any], default_name: str = ROOT) -> Node:
    parameters = dict(tree)
    name = str(parameters.pop("name", default_name))
    family, children = parameters.pop("family", None), parameters.pop("children", None)
    if family is None or not isinstance(children, list | tuple) or not children:
        raise ValueError(f"Node {name!r} needs a 'family' and a non-empty list of 'children'.")
    try:
        copula = Family.named(family).build(len(children), parameters)
    except ValueError as error:
        raise ValueError(f"Node {name!r}: {error}") from None
    members = (
        node_from_dict(child, f"{name}.{number}") if isinstance(child, Mapping) else child
        for number, child in enumerate(children, start=1)
    )
    return Node(name, copula, tuple(members))


def describe_tree(root: Node, names: Sequence[str] | None) -> str:
    """One line for each node. Where pairs differ, a figure is shown as a range."""
    rows = [_HEADER, *_rows(root, names, depth=0)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def _rows(node: Node, names: Sequence[str] | None, depth: int) -> Iterator[tuple[str, ...]]:
    copula = node.copula
    parameters = ", ".join(f"{name} {_figure(value)}" for name, value in copula.parameters.items())
    figures = map(_figure, (copula.tau, *copula.tail_dependence))
    labels = [str(c) if names is None else names[c] for c in node.children if isinstance(c, int)]
    if len(labels) > _MOST_COLUMNS:
        labels[_MOST_COLUMNS - 1 :] = [f"and {len(labels) - _MOST_COLUMNS + 1} more"]
    yield "  " * depth + node.name, copula.family, parameters, *figures, ", ".join(labels)
    for child in node.children:
        if isinstance(child, Node):
            yield from _rows(child, names, depth + 1)


def _figure(value: Any) -> str:
    if np.ndim(value) == 0:
        return f"{value:.3f}"
    pairs = np.asarray(value)[np.triu_indices(len(value), 1)]
    if not pairs.size:
        return "-"
    low, high = f"{pairs.min():.3f}", f"{pairs.max():.3f}"
    return low if low == high else f"{low} to {high}"
