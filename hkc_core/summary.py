"""A tree as a table that people can read."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from hkc_core.node import Node

_HEADER = ("node", "family", "parameters", "tau", "lower tail", "upper tail", "columns")
_MOST_COLUMNS = 8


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
