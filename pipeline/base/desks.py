"""The books of a run, as a tree."""

from collections.abc import Iterator, Sequence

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


def from_the_top(desks: Sequence[Desk], parent: str = "") -> Iterator[tuple[int, Desk]]:
    """Each with its depth: a parent, its book against the benchmark, and then its children."""
    for desk in desks:
        if desk.parent == parent and not desk.relative_of:
            yield 0, desk
            yield from ((0, own) for own in desks if own.relative_of == desk.book)
            yield from ((depth + 1, own) for depth, own in from_the_top(desks, desk.book))
