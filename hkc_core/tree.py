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
from hkc_core.node import Node, aggregate, describe_tree, log_density, node_from_dict, node_to_dict
from hkc_core.structure import check_partition
from hkc_core.tree_sampling import sample_tree
from hkc_core.uniforms import Uniforms, checked_by_label


@dataclass(frozen=True, repr=False)
class HierarchicalKendallCopula:
    """A tree of copulas: assets depend on each other within clusters, and clusters as wholes.

    Each cluster is summarised by one uniform variable, ``V = K(C(u))``, where C is its copula and
    K the distribution function of ``C(U)``. The parent's copula joins the V of its children, so
    the density is the product of the nodes' densities. The model is from Brechmann, *Hierarchical
    Kendall copulas: Properties and inference*.

    Parameters
    ----------
    root : Node
        The top of the tree. Each position from 0 to ``dim - 1`` appears once below it.
    columns : tuple of str, optional
        The labels of the variables. With them, a DataFrame is matched by label.

    Examples
    --------
    >>> from hkc_core import Clayton, Frank, HierarchicalKendallCopula, Node
    >>> banks = Node("banks", Clayton(2.0), (0, 1))
    >>> model = HierarchicalKendallCopula(Node("root", Frank(3.0), (banks, 2)), ("A", "B", "C"))
    >>> model
    <HierarchicalKendallCopula: 3 columns, 1 clusters, frank nesting copula>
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
        """Build a tree from nested mappings, as `to_dict` gives them.

        Parameters
        ----------
        tree : mapping
            A node: its ``name``, ``family``, parameters and ``children``. A child is another node
            or a 0-based column. The root may list the ``columns`` by label.

        Returns
        -------
        HierarchicalKendallCopula
            The tree.

        Examples
        --------
        >>> from hkc_core import HierarchicalKendallCopula
        >>> banks = {"name": "banks", "family": "clayton", "theta": 2, "children": [0, 1]}
        >>> tree = {"name": "root", "family": "frank", "theta": 3, "children": [banks, 2]}
        >>> HierarchicalKendallCopula.from_dict(tree).dim
        3
        """
        if not isinstance(tree, Mapping):
            raise ValueError(f"A tree is a mapping, not {type(tree).__name__}.")
        root = dict(tree)
        columns = root.pop("columns", None)
        return cls(node_from_dict(root), columns)

    def to_dict(self) -> dict[str, Any]:
        """The tree as nested dictionaries: the inverse of `from_dict`.

        Returns
        -------
        dict
            Made of values that JSON can hold.

        Examples
        --------
        >>> from hkc_core import Clayton, Frank, HierarchicalKendallCopula, Node
        >>> banks = Node("banks", Clayton(2.0), (0, 1))
        >>> model = HierarchicalKendallCopula(Node("root", Frank(3.0), (banks, 2)), ("A", "B", "C"))
        >>> model.to_dict()["children"]
        [{'name': 'banks', 'family': 'clayton', 'theta': 2.0, 'children': [0, 1]}, 2]
        """
        labels = {} if self.columns is None else {"columns": list(self.columns)}
        return node_to_dict(self.root) | labels

    @classmethod
    def from_json(cls, text: str) -> Self:
        """Read a tree that `to_json` wrote.

        Parameters
        ----------
        text : str
            JSON in the form that `from_dict` takes.

        Returns
        -------
        HierarchicalKendallCopula
            The tree.

        Examples
        --------
        >>> from hkc_core import HierarchicalKendallCopula
        >>> text = '{"family": "gumbel", "theta": 2, "children": [0, 1, 2]}'
        >>> HierarchicalKendallCopula.from_json(text).root.copula
        Gumbel(theta=2.0, dim=3)
        """
        return cls.from_dict(json.loads(text))

    def to_json(self) -> str:
        """The tree as text, to store it. Reading it back gives the same bits.

        Returns
        -------
        str
            The JSON of `to_dict`.

        Examples
        --------
        >>> from hkc_core import Clayton, Frank, HierarchicalKendallCopula, Node
        >>> banks = Node("banks", Clayton(2.0), (0, 1))
        >>> model = HierarchicalKendallCopula(Node("root", Frank(3.0), (banks, 2)), ("A", "B", "C"))
        >>> HierarchicalKendallCopula.from_json(model.to_json()) == model
        True
        """
        return json.dumps(self.to_dict())

    def summary(self) -> str:
        """Describe the tree for a reader.

        Returns
        -------
        str
            A table of the nodes, with their parameters, Kendall's tau and tail dependence.

        Examples
        --------
        >>> from hkc_core import Clayton, Frank, HierarchicalKendallCopula, Node
        >>> banks = Node("banks", Clayton(2.0), (0, 1))
        >>> model = HierarchicalKendallCopula(Node("root", Frank(3.0), (banks, 2)), ("A", "B", "C"))
        >>> print(model.summary())
        node     family   parameters   tau    lower tail  upper tail  columns
        root     frank    theta 3.000  0.307  0.000       0.000       C
          banks  clayton  theta 2.000  0.500  0.707       0.000       A, B
        """
        return describe_tree(self.root, self.columns)

    @property
    def nodes(self) -> dict[str, Node]:
        """The root and every cluster.

        Returns
        -------
        dict of str to Node
            By name, parents first.

        Examples
        --------
        >>> from hkc_core import Clayton, Frank, HierarchicalKendallCopula, Node
        >>> banks = Node("banks", Clayton(2.0), (0, 1))
        >>> model = HierarchicalKendallCopula(Node("root", Frank(3.0), (banks, 2)), ("A", "B", "C"))
        >>> model.nodes["banks"].copula.tau
        0.5
        """
        return {node.name: node for node in self.root.walk()}

    @property
    def dim(self) -> int:
        """The number of variables.

        Returns
        -------
        int
            The columns of all clusters together.

        Examples
        --------
        >>> from hkc_core import Clayton, Frank, HierarchicalKendallCopula, Node
        >>> banks = Node("banks", Clayton(2.0), (0, 1))
        >>> model = HierarchicalKendallCopula(Node("root", Frank(3.0), (banks, 2)), ("A", "B", "C"))
        >>> model.dim
        3
        """
        return len(self.root.columns)

    @property
    def n_parameters(self) -> int:
        """The number of free parameters, which AIC and BIC charge for.

        Returns
        -------
        int
            The sum over the nodes.

        Examples
        --------
        >>> from hkc_core import Clayton, Frank, HierarchicalKendallCopula, Node
        >>> banks = Node("banks", Clayton(2.0), (0, 1))
        >>> model = HierarchicalKendallCopula(Node("root", Frank(3.0), (banks, 2)), ("A", "B", "C"))
        >>> model.n_parameters
        2
        """
        return sum(node.copula.n_parameters for node in self.root.walk())

    def logpdf(self, u: ArrayLike) -> Array:
        """The log density: how much likelier a point is than under independence, in logs.

        It is the sum of each node's log density at its own inputs: columns, or its children's V.

        Parameters
        ----------
        u : array_like or pandas.DataFrame of shape (n, dim) or (dim,)
            Probabilities strictly between 0 and 1. With `columns`, a DataFrame is matched by label.

        Returns
        -------
        numpy.ndarray of shape (n,)
            One value for each row; for a single point, one number.

        Examples
        --------
        >>> from hkc_core import Clayton, Frank, HierarchicalKendallCopula, Node
        >>> banks = Node("banks", Clayton(2.0), (0, 1))
        >>> model = HierarchicalKendallCopula(Node("root", Frank(3.0), (banks, 2)), ("A", "B", "C"))
        >>> model.logpdf([[0.1, 0.1, 0.1], [0.1, 0.9, 0.1]]).round(2)
        array([ 2.37, -2.59])
        """
        return per_row(u, log_density(self.root, self._checked(u)))

    def aggregate(self, u: ArrayLike) -> dict[str, Array]:
        """How good or bad each day was for each cluster: its ``V = K(C(u))``.

        V is uniform under the model, and 0.01 is the cluster's worst day in a hundred. A survival
        form has ``V = 1 - K(C(1 - u))``, so a low V is a bad day there too.

        Parameters
        ----------
        u : array_like or pandas.DataFrame of shape (n, dim) or (dim,)
            Probabilities strictly between 0 and 1. With `columns`, a DataFrame is matched by label.

        Returns
        -------
        dict of str to numpy.ndarray
            For each node below the root, one V for each row; for a single point, one number.

        Examples
        --------
        >>> from hkc_core import Clayton, Frank, HierarchicalKendallCopula, Node
        >>> banks = Node("banks", Clayton(2.0), (0, 1))
        >>> model = HierarchicalKendallCopula(Node("root", Frank(3.0), (banks, 2)), ("A", "B", "C"))
        >>> model.aggregate([[0.02, 0.05, 0.5], [0.9, 0.8, 0.5]])["banks"].round(3)
        array([0.028, 0.911])
        """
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
        """Draw scenarios, freely or under a stress.

        The root draws its children's V. Each cluster then draws its members from the level set
        ``C(u) = K^-1(V)``. A Gaussian or Student t cluster draws from its own copula instead, and
        assigns the draws by the rank of C. With `given`, it resamples a pool of directions.

        Parameters
        ----------
        n : int
            The number of rows.
        rng : int or numpy.random.Generator
            A seed, or a generator to draw from.
        given : mapping, optional
            Fixes the V of clusters, by name, or the values of columns, by label or position.
            With Archimedean clusters, draws are exact and independent if all that is given has
            the same parent. If the parents differ, they are resampled by weight, which up to
            doubles the variance of an estimate.
        algorithm : {"projection", "conditional-inverse"}, default "projection"
            How an Archimedean level set is split among its variables. Both give the same law.

        Returns
        -------
        numpy.ndarray of shape (n, dim)
            Probabilities, with the columns in the tree's order.

        Examples
        --------
        On the banks' worst day in a hundred, the third asset does badly too:

        >>> from hkc_core import Clayton, Frank, HierarchicalKendallCopula, Node
        >>> banks = Node("banks", Clayton(2.0), (0, 1))
        >>> model = HierarchicalKendallCopula(Node("root", Frank(3.0), (banks, 2)), ("A", "B", "C"))
        >>> model.sample(20_000, rng=1, given={"banks": 0.01}).mean(axis=0).round(1)
        array([0. , 0. , 0.3])
        """
        check_choice(algorithm, Algorithm, "algorithm")
        fixed: dict[str | int, float] = {}
        for key, value in ({} if given is None else given).items():
            if (target := self._cluster_or_column(key)) in fixed:
                raise ValueError(f"Column {key!r} is given twice.")
            fixed[target] = checked_probability(value, f"The given value of {key!r}")
        return sample_tree(self.root, checked_count(n), checked_rng(rng), algorithm, fixed)

    def margin(self, first: str | int, second: str | int) -> BivariateMargin:
        """The dependence between two columns, whether or not they share a cluster.

        Parameters
        ----------
        first, second : str or int
            Two different columns, by label or position.

        Returns
        -------
        BivariateMargin
            Their copula, with ``tau``, ``tail_dependence``, ``cdf`` and ``logpdf``.

        Examples
        --------
        >>> from hkc_core import Clayton, Frank, HierarchicalKendallCopula, Node
        >>> banks = Node("banks", Clayton(2.0), (0, 1))
        >>> model = HierarchicalKendallCopula(Node("root", Frank(3.0), (banks, 2)), ("A", "B", "C"))
        >>> [round(model.margin("A", other).tau, 2) for other in "BC"]
        [0.5, 0.27]
        """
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
