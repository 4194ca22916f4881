"""One node of a hierarchical Kendall copula, and the pass of data up through it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hkc_core.archimedean import ArchimedeanCopula
from hkc_core.arrays import Array
from hkc_core.copula import Copula, is_integer
from hkc_core.elliptical import EllipticalCopula
from hkc_core.uniforms import Uniforms


@dataclass(frozen=True)
class Node:
    """A copula that joins its children: columns of the data (by position), or other nodes."""

    name: str
    copula: Copula
    children: tuple["Node | int", ...]

    def __post_init__(self) -> None:
        for child in self.children:
            if not (isinstance(child, Node) or is_integer(child)):
                raise ValueError(f"Node {self.name!r}: {child!r} is neither a node nor a column.")
            if isinstance(child, Node) and isinstance(child.copula, EllipticalCopula):
                raise ValueError(
                    f"Node {child.name!r}: a {child.copula.family} copula has no closed-form "
                    "Kendall distribution, so it can only be the root."
                )
        if len(self.children) != self.copula.dim:
            raise ValueError(
                f"Node {self.name!r} has {len(self.children)} children, but its copula has "
                f"dimension {self.copula.dim}."
            )
        children = tuple(c if isinstance(c, Node) else int(c) for c in self.children)
        object.__setattr__(self, "children", children)

    @property
    def columns(self) -> tuple[int, ...]:
        """Every column below this node."""
        return tuple(c for node in self.walk() for c in node.children if isinstance(c, int))

    def walk(self) -> Iterator["Node"]:
        """This node and all below it, parents first."""
        yield self
        for child in self.children:
            if isinstance(child, Node):
                yield from child.walk()


def log_density(root: Node, u: Uniforms) -> Array:
    """The sum of every node's log density at its own inputs."""
    below, inputs = gather(root, u)
    return below + root.copula._log_density(inputs)


def gather(node: Node, u: Uniforms) -> tuple[Array, Uniforms]:
    """The log density of all nodes below this one, and what its children pass up to it."""
    total = np.zeros(u.lower.shape[1])
    inputs = []
    for child in node.children:
        if isinstance(child, int):
            inputs.append(u[child])
            continue
        if not isinstance(child.copula, ArchimedeanCopula):
            raise ValueError(f"Node {child.name!r}: a {child.copula.family} copula has no density.")
        below, child_inputs = gather(child, u)
        own, v = child.copula._aggregate(child_inputs)
        total += below + own
        inputs.append(v)
    return total, Uniforms.stack(inputs)
