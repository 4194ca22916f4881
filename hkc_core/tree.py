"""The hierarchical Kendall copula."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

from numpy.typing import ArrayLike

from hkc_core.arrays import Array
from hkc_core.copula import (
    Algorithm,
    Seed,
    check_choice,
    checked_count,
    checked_probability,
    checked_rng,
    is_integer,
    per_row,
)
from hkc_core.margin import BivariateMargin, margin_of
from hkc_core.node import Node, aggregate, log_density
from hkc_core.sampling import sample_tree
from hkc_core.serialization import node_from_dict, node_to_dict
from hkc_core.structure import check_partition
from hkc_core.summary import describe_tree
from hkc_core.uniforms import Uniforms, checked_by_label


@dataclass(frozen=True, repr=False)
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
        if not isinstance(self.root, Node):
            raise ValueError("The root must be a Node. To read a mapping, use from_dict.")
        if self.columns is not None:
            object.__setattr__(self, "columns", tuple(str(name) for name in self.columns))
            if len(self.columns) != self.dim:
                raise ValueError(f"The tree has {self.dim} columns, but {len(self.columns)} names.")
        nodes = [(node.name, node.children) for node in self.root.walk()]
        check_partition(nodes, self.dim, self.columns)

    def __repr__(self) -> str:
        return (
            f"<HierarchicalKendallCopula: {self.dim} columns, {len(self.nodes) - 1} clusters, "
            f"{self.root.copula.family} nesting copula>"
        )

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

    @classmethod
    def from_json(cls, text: str) -> Self:
        return cls.from_dict(json.loads(text))

    def to_json(self) -> str:
        """The form of `to_dict` as text. Reading it back gives the same bits."""
        return json.dumps(self.to_dict())

    def summary(self) -> str:
        """A table of the nodes, with their parameters, Kendall's tau and tail dependence."""
        return describe_tree(self.root, self.columns)

    @property
    def nodes(self) -> dict[str, Node]:
        """All nodes by name, parents first."""
        return {node.name: node for node in self.root.walk()}

    @property
    def dim(self) -> int:
        return len(self.root.columns)

    @property
    def n_parameters(self) -> int:
        return sum(node.copula.n_parameters for node in self.root.walk())

    def logpdf(self, u: ArrayLike) -> Array:
        """The log density of each row of `u`; of a single point, one number."""
        return per_row(u, log_density(self.root, self._checked(u)))

    def aggregate(self, u: ArrayLike) -> dict[str, Array]:
        """The V of each cluster, for each row of `u`."""
        data, (_, *clusters) = self._checked(u), self.root.walk()
        return {node.name: per_row(u, aggregate(node, data).inside) for node in clusters}

    def sample(
        self,
        n: int,
        rng: Seed,
        *,
        given: Mapping[str, float] | Mapping[int, float] | Mapping[str | int, float] | None = None,
        algorithm: Algorithm = "projection",
    ) -> Array:
        """`n` rows drawn from the copula, with the columns in the tree's order.

        `given` fixes the V of clusters, by name, or the values of columns, by label or position:
        `{"banks": 0.01}` is a day that is the worst in a hundred for banks. Draws are exact and
        independent if all that is given has the same parent. Otherwise they are resampled by
        weight, which up to doubles the variance of an estimate.

        Both of the paper's algorithms for a cluster's level set give the same law.
        """
        check_choice(algorithm, Algorithm, "algorithm")
        fixed: dict[str | int, float] = {}
        for key, value in ({} if given is None else given).items():
            if (target := self._cluster_or_column(key)) in fixed:
                raise ValueError(f"Column {key!r} is given twice.")
            fixed[target] = checked_probability(value, f"The given value of {key!r}")
        return sample_tree(self.root, checked_count(n), checked_rng(rng), algorithm, fixed)

    def margin(self, first: str | int, second: str | int) -> BivariateMargin:
        """The copula of two columns, by label or position, with its tau and tail dependence."""
        positions = self._position(first), self._position(second)
        if positions[0] == positions[1]:
            raise ValueError(f"A margin needs two different columns, not {first!r} twice.")
        return margin_of(self.root, *positions, self.columns)

    def _position(self, column: str | int) -> int:
        if isinstance(column, str) and self.columns and column in self.columns:
            return self.columns.index(column)
        if not (is_integer(column) and 0 <= int(column) < self.dim):
            raise ValueError(f"The tree has no column {column!r}.")
        return int(column)

    def _cluster_or_column(self, key: str | int) -> str | int:
        clusters, is_label = list(self.nodes)[1:], key in (self.columns or ())
        if key in clusters and is_label:
            raise ValueError(f"{key!r} names both a cluster and a column. Rename one of them.")
        if isinstance(key, str) and key not in clusters and not is_label:
            raise ValueError(
                f"The tree has no cluster or column {key!r}. Its clusters are {clusters}; "
                "a group of one goes by the name of its member."
            )
        return key if key in clusters else self._position(key)

    def _checked(self, u: ArrayLike) -> Uniforms:
        """The user's data, with the variables in the tree's order."""
        return checked_by_label(u, self.dim, self.columns)
