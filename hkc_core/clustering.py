"""Clusters from the data: agglomerate by the distance sqrt(1 - Spearman's rho), then cut."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from hkc_core.arrays import Array
from hkc_core.copula import check_choice, is_integer
from hkc_core.ranks import unit_ranks
from hkc_core.structure import Cluster, as_cluster
from hkc_core.uniforms import Uniforms, check_sample, checked_uniforms, column_names

Linkage = Literal["average", "kendall"]
Levels = int | Sequence[int] | None


@dataclass(frozen=True, eq=False, repr=False)
class Clustering(Mapping[str, Any]):
    """What `cluster` found: a mapping from each cluster's name to its columns or its own clusters.

    `fit` and `select` take it as a structure.

    Attributes
    ----------
    linkage_matrix : numpy.ndarray of shape (dim - 1, 4)
        Every merger, in the format that ``scipy.cluster.hierarchy.dendrogram`` draws.
    columns : tuple of str or None
        The labels of the data, if it had any.

    Examples
    --------
    >>> import pandas as pd
    >>> import hkc_core
    >>> prices = pd.read_csv("data/simulated_prices.csv", index_col="date")
    >>> u = hkc_core.pseudo_observations(prices.pct_change().tail(500))
    >>> found = hkc_core.cluster(u, n_clusters=3)
    >>> list(found), found.linkage_matrix.shape
    (['cluster 1', 'cluster 2', 'cluster 3'], (7, 4))
    """

    _groups: dict[str, Any]
    linkage_matrix: Array
    columns: tuple[str, ...] | None

    def __getitem__(self, name: str) -> Any:
        return self._groups[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._groups)

    def __len__(self) -> int:
        return len(self._groups)

    def __repr__(self) -> str:
        return f"Clustering({self._groups})"


def cluster(
    u: ArrayLike,
    *,
    linkage: Linkage = "average",
    n_clusters: Levels = None,
    max_size: Levels = None,
) -> Clustering:
    """Find sectors in the data: group the columns that move together.

    The distance between two columns is ``sqrt(1 - rho)``, with Spearman's rho. The two closest
    groups are merged until one is left. Mergers are then undone until the clusters are as many,
    or as small, as asked.

    Parameters
    ----------
    u : array_like or pandas.DataFrame of shape (n, dim)
        Rows of probabilities strictly between 0 and 1, as from `pseudo_observations`.
    linkage : {"average", "kendall"}, default "average"
        The distance between two groups: the mean over pairs of members, or the distance between
        the groups' empirical V, which mirrors the model but takes longer.
    n_clusters : int or sequence of int, optional
        How many clusters to find. A sequence cuts at several levels, outermost first:
        ``(3, 10)`` puts ten clusters inside three.
    max_size : int or sequence of int, optional
        In place of `n_clusters`, the most columns in a cluster. By default, the square root of
        their number, rounded up.

    Returns
    -------
    Clustering
        A mapping from each cluster's name to its columns, which `fit` takes as a structure.

    Examples
    --------
    >>> import pandas as pd
    >>> import hkc_core
    >>> prices = pd.read_csv("data/simulated_prices.csv", index_col="date")
    >>> u = hkc_core.pseudo_observations(prices.pct_change().tail(500))
    >>> hkc_core.cluster(u, n_clusters=3)["cluster 1"]
    ['SIM_BANK1', 'SIM_BANK2', 'SIM_BANK3']
    """
    names = column_names(u)
    data = checked_uniforms(u)
    check_sample(data, names)
    matrix = linkage_matrix(data, linkage)
    return Clustering(_cut(matrix, n_clusters, max_size, names), matrix, names)


def cluster_tree(
    u: Uniforms,
    *,
    linkage: Linkage = "average",
    n_clusters: Levels = None,
    max_size: Levels = None,
) -> Cluster:
    """`cluster`, for callers that hold `Uniforms` and want a `Cluster`."""
    check_sample(u, None)
    return as_cluster(_cut(linkage_matrix(u, linkage), n_clusters, max_size, None), len(u), None)


def linkage_matrix(u: Uniforms, linkage: Linkage = "average") -> Array:
    """One row for each merger: the two groups, their distance, and the size of their union.

    Groups below `len(u)` are columns; group `len(u) + i` is the result of row i.
    """
    check_choice(linkage, Linkage, "linkage")
    logits = u.lower - u.upper
    scores = unit_ranks(logits)
    distances = _distance(scores @ scores.T)
    np.fill_diagonal(distances, np.inf)
    aggregates = _EmpiricalAggregates(logits, scores) if linkage == "kendall" else None
    dim = len(u)
    groups, sizes, mergers = np.arange(dim), np.ones(dim), np.empty((dim - 1, 4))
    for step in range(dim - 1):
        # The union takes the place of `kept`, and `gone` moves infinitely far away.
        kept, gone = sorted(divmod(int(distances.argmin()), dim))
        pair = [kept, gone]
        mergers[step] = *sorted(groups[pair]), distances[kept, gone], sizes[pair].sum()
        new = sizes[pair] @ distances[pair] / sizes[pair].sum()
        if aggregates is not None:
            new = np.where(np.isinf(new), np.inf, aggregates.merge(kept, gone))
        distances[kept] = distances[:, kept] = new
        distances[gone] = distances[:, gone] = np.inf
        groups[kept], sizes[kept] = dim + step, mergers[step, 3]
    return mergers


def _distance(rho: Array) -> Array:
    return np.sqrt(np.maximum(1 - rho, 0.0))


class _EmpiricalAggregates:
    """Each group's empirical copula at its own observations, whose ranks are its empirical V."""

    def __init__(self, x: Array, scores: Array) -> None:
        self._x, self._scores = x, scores
        self._below: dict[int, Any] = {}

    def merge(self, kept: int, gone: int) -> Array:
        """Join two groups, and return the distance from their union to each group."""
        self._below[kept] = below = self._take(kept) & self._take(gone)
        self._scores[kept] = unit_ranks(np.bitwise_count(below).sum(axis=1)[None])[0]
        return _distance(self._scores @ self._scores[kept])

    def _take(self, group: int) -> Any:
        """Bit j of row i says that observation j is at or below i in all of the group's columns."""
        if group in self._below:
            return self._below.pop(group)
        return np.packbits(self._x[group] <= self._x[group, :, None], axis=1)


def _cut(
    matrix: Array, n_clusters: Levels, max_size: Levels, names: Sequence[str] | None
) -> dict[str, Any]:
    dim = len(matrix) + 1
    halves = {dim + step: (int(row[0]), int(row[1])) for step, row in enumerate(matrix)}
    members = [[column] for column in range(dim)]
    for left, right in halves.values():
        members.append(sorted(members[left] + members[right]))
    levels = _levels(n_clusters, max_size, dim)

    def parts(group: int, count: int, size: int) -> list[int]:
        found, pending = [], [group]
        while pending:
            group = pending.pop()
            if group >= 2 * dim - count or len(members[group]) > size:
                pending += halves[group]
            else:
                found.append(group)
        return sorted(found, key=lambda part: members[part][0])

    def contents(group: int, name: str, level: int) -> Any:
        if level == len(levels):
            return [column if names is None else names[column] for column in members[group]]
        inner = parts(group, *levels[level])
        if len(inner) == 1 and level > 0:
            return contents(group, name, level + 1)
        labels = [f"{name}{'.' if level else ' '}{i}" for i in range(1, len(inner) + 1)]
        return {new: contents(p, new, level + 1) for new, p in zip(labels, inner, strict=True)}

    return contents(2 * dim - 2, "cluster", 0)


def _levels(n_clusters: Levels, max_size: Levels, dim: int) -> list[tuple[int, int]]:
    """For each level, the least number of clusters and their largest size."""
    if n_clusters is None:
        default = math.ceil(math.sqrt(dim))
        sizes = _whole_numbers(default if max_size is None else max_size, "max_size")
        if any(outer <= inner for outer, inner in pairwise(sizes)):
            raise ValueError(f"max_size must fall from level to level, unlike {max_size}.")
        return [(1, size) for size in sizes]
    if max_size is not None:
        raise ValueError("Give n_clusters or max_size, not both.")
    counts = _whole_numbers(n_clusters, "n_clusters")
    if any(outer >= inner for outer, inner in pairwise(counts)):
        raise ValueError(f"n_clusters must rise from level to level, unlike {n_clusters}.")
    if counts[-1] > dim:
        raise ValueError(f"{dim} columns cannot form {counts[-1]} clusters.")
    return [(count, dim) for count in counts]


def _whole_numbers(value: Any, name: str) -> list[int]:
    numbers = list(value) if np.ndim(value) == 1 else [value]
    if not numbers or not all(is_integer(number) and number >= 1 for number in numbers):
        raise ValueError(f"{name} must be a positive whole number, or several, not {value!r}.")
    return numbers
