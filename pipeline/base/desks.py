"""The books of a run, as a tree."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

from pydantic import BaseModel, ConfigDict

TOTAL = "total"


class Desk(BaseModel):
    """One book of a run: of the portfolio, a parent of others, or one against its benchmark."""

    model_config = ConfigDict(frozen=True)

    book: str
    parent: str = ""
    limit: float | None = None
    nav: float | None = None
    benchmark: str = ""
    relative_of: str = ""
    """The book that this is, less its benchmark."""


def relative_name(book: str) -> str:
    return f"{book} vs benchmark"


def children_in(desks: Mapping[str, Desk]) -> dict[str, list[str]]:
    """Those of each parent."""
    children: dict[str, list[str]] = {}
    for desk in (desk for desk in desks.values() if desk.parent):
        children.setdefault(desk.parent, []).append(desk.book)
    return children


def from_the_top(desks: Sequence[Desk], parent: str = "") -> Iterator[tuple[int, Desk]]:
    """Each with its depth: a parent, its book against the benchmark, and then its children."""
    children, relatives = defaultdict(list), defaultdict(list)
    for desk in desks:
        if desk.relative_of:
            relatives[desk.relative_of].append(desk)
        else:
            children[desk.parent].append(desk)
    waiting = [(0, desk) for desk in reversed(children[parent])]
    while waiting:
        depth, desk = waiting.pop()
        yield from ((depth, book) for book in (desk, *relatives[desk.book]))
        waiting += [(depth + 1, child) for child in reversed(children[desk.book])]
