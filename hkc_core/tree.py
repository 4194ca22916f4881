"""The hierarchical Kendall copula."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from hkc_core.arrays import Array
from hkc_core.copula import Seed, checked_count, per_row
from hkc_core.node import Node, log_density
from hkc_core.sampling import sample_tree
from hkc_core.serialization import node_from_dict, node_to_dict
from hkc_core.structure import check_partition
from hkc_core.uniforms import Uniforms, checked_uniforms, column_names


@dataclass(frozen=True)
class HierarchicalKendallCopula:
    """A tree of copulas (Brechmann, *Hierarchical Kendall copulas: Properties and inference*).

    Each cluster is summarised by one uniform variable, V = K(C(u)), where C is its copula and K
    the distribution function of C(U). The parent's copula joins the V of its children, so the
    density is the product of the nodes' densities.

    With `columns`, the labels of the variables, a DataFrame is matched by label.
    """

    root: Node
    columns: tuple[str, ...] | None = None

    def __post_init__(self) -> None:
        if self.columns is not None:
            object.__setattr__(self, "columns", tuple(str(name) for name in self.columns))
            if len(self.columns) != self.dim:
                raise ValueError(f"The tree has {self.dim} columns, but {len(self.columns)} names.")
        nodes = [(node.name, node.children) for node in self.root.walk()]
        check_partition(nodes, self.dim, self.columns)

    @classmethod
    def from_dict(cls, tree: Mapping[str, Any]) -> Self:
        """From nested nodes, each with `name`, `family`, its parameters and `children`.

        A child is another node or a 0-based column. The root may list the `columns` by name.
        """
        if not isinstance(tree, Mapping):
            raise ValueError(f"A tree is a mapping, not {type(tree).__name__}.")
        root = dict(tree)
        columns = root.pop("columns", None)
        return cls(node_from_dict(root), columns)

    def to_dict(self) -> dict[str, Any]:
        """The inverse of `from_dict`, made of values that JSON can hold."""
        labels = {} if self.columns is None else {"columns": list(self.columns)}
        return node_to_dict(self.root) | labels

    @property
    def dim(self) -> int:
        return len(self.root.columns)

    @property
    def n_parameters(self) -> int:
        return sum(node.copula.n_parameters for node in self.root.walk())

    def logpdf(self, u: ArrayLike) -> Array:
        """The log density of each row of `u`; of a single point, one number."""
        return per_row(u, log_density(self.root, self._checked(u)))

    def sample(self, n: int, rng: Seed) -> Array:
        """`n` rows drawn from the copula."""
        return sample_tree(self.root, checked_count(n), np.random.default_rng(rng))

    def _checked(self, u: ArrayLike) -> Uniforms:
        """The user's data, with the variables in the tree's order."""
        labels, data = column_names(u), checked_uniforms(u, self.dim)
        if labels is None or self.columns is None:
            return data
        if missing := [name for name in self.columns if name not in labels]:
            raise ValueError(f"The data have no column {', '.join(map(repr, missing))}.")
        return data[[labels.index(name) for name in self.columns]]
