"""The shape of a tree: which columns belong together, before any family is chosen."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from hkc_core.copula import is_integer

ROOT = "root"


@dataclass(frozen=True)
class Cluster:
    """A named group of columns (by position) and of smaller clusters."""

    name: str
    children: tuple["Cluster | int", ...]

    @property
    def columns(self) -> tuple[int, ...]:
        """Every column below this cluster."""
        return tuple(c for node in self.walk() for c in node.children if isinstance(c, int))

    def walk(self) -> Iterator["Cluster"]:
        """This cluster and all below it, parents first."""
        yield self
        for child in self.children:
            if isinstance(child, Cluster):
                yield from child.walk()


Structure = Cluster | Mapping[str, Any] | Sequence[Any]


def as_cluster(structure: Structure | None, dim: int, names: Sequence[str] | None) -> Cluster:
    """The tree described by nested mappings and lists of column labels or positions.

    A group of one is replaced by its member, which changes nothing about the model. Only the
    root may have one child, so that a single cluster keeps the family of a cluster.
    """
    if isinstance(structure, Cluster):
        root = structure
    else:
        positions = {name: i for i, name in enumerate(names or ())}
        top = _parse(ROOT, range(dim) if structure is None else structure, positions)
        root = top if isinstance(top, Cluster) and top.name == ROOT else Cluster(ROOT, (top,))
    check_partition([(node.name, node.children) for node in root.walk()], dim, names)
    return root


def check_partition(
    nodes: Sequence[tuple[str, Sequence[object]]], dim: int, names: Sequence[str] | None
) -> None:
    """Require distinct node names, and each of `dim` columns exactly once."""
    for what, labels in (("nodes", [name for name, _ in nodes]), ("columns", names or ())):
        for label, count in Counter(labels).items():
            if count > 1:
                raise ValueError(f"{count} {what} are named {label!r}. Names must be distinct.")
    owners: dict[int, str] = {}
    for name, children in nodes:
        for column in (child for child in children if isinstance(child, int)):
            if not 0 <= column < dim:
                raise ValueError(f"Node {name!r}: column {column} is not among 0 to {dim - 1}.")
            if column in owners:
                raise ValueError(
                    f"Node {name!r}: column {column_label(column, names)} is already in node "
                    f"{owners[column]!r}."
                )
            owners[column] = name
    if missing := [column_label(column, names) for column in range(dim) if column not in owners]:
        raise ValueError(f"No cluster holds column {', '.join(missing)}.")


def column_label(column: int, names: Sequence[str] | None) -> str:
    return str(column) if names is None else repr(names[column])


def _parse(name: str, item: Any, positions: Mapping[str, int]) -> Cluster | int:
    if is_integer(item):
        return int(item)
    if isinstance(item, str) and item in positions:
        return positions[item]
    if isinstance(item, str) or not isinstance(item, Iterable):
        raise ValueError(f"Node {name!r}: the data have no column {item!r}.")
    children = tuple(_members(name, item, positions))
    if not children:
        raise ValueError(f"Node {name!r} is empty.")
    return children[0] if len(children) == 1 else Cluster(name, children)


def _members(name: str, item: Any, positions: Mapping[str, int]) -> Iterator[Cluster | int]:
    if isinstance(item, Mapping):
        yield from (_parse(str(key), value, positions) for key, value in item.items())
        return
    for number, member in enumerate(item, start=1):
        if isinstance(member, Mapping):
            yield from _members(name, member, positions)
        elif isinstance(member, Iterable) and not isinstance(member, str):
            yield _parse(f"{'cluster ' if name == ROOT else name + '.'}{number}", member, positions)
        else:
            yield _parse(name, member, positions)
