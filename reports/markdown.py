"""Tables as the docs show them."""

from collections.abc import Iterable, Sequence

Row = Sequence[str]


def markdown(rows: Iterable[Row]) -> str:
    """The first row is the header."""
    header, *body = rows
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *body))
