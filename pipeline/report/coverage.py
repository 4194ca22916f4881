"""Which of a book's risks its figures cover: in short for the first screen, and by position."""

from collections.abc import Iterator

from pipeline.base.completeness import incomplete_flags
from pipeline.base.names import listing, printable
from pipeline.portfolio.coverage import DATA, MISSING, PROXY, by_risk
from pipeline.report.document import Column, Table, columns
from pipeline.report.evidence import Evidence
from pipeline.store.current import headline_of

_MOST_LINES, _MOST_NAMED, _MOST_ROWS = 3, 10, 40
_TITLES = {"fx": "Exchange rates", "rates": "Interest rates"}
_SHARE = "Shares are of the book's gross size, in which a derivative counts with its notional."


def at_a_glance(evidence: Evidence) -> Table:
    table = by_risk(evidence.run["coverage"])
    return Table(
        f"Risks covered on {evidence.run.as_of}",
        table.assign(risk=[_TITLES.get(risk, risk.capitalize()) for risk in table["risk"]]),
        [
            Column("risk", "Risk"),
            Column(DATA, "From data", "share"),
            Column(PROXY, "From a proxy", "share"),
            Column(MISSING, "Missing", "share"),
            Column("without_data", "Not from data", "prose"),
        ],
        ["book"],
        _SHARE,
        "This book has no forecast, or bears no risk.",
        optional=["without_data"],
    )


def details(evidence: Evidence) -> list[Table]:
    """Of the risks that there is something to say about."""
    table = evidence.run["coverage"]
    if (table := table[table["note"] != ""]).empty:
        return []
    shown = Column("risk", "Risk"), Column("source", "Source"), Column("share", "Share", "share")
    return [
        Table(
            "Risks that are missing, proxied or assumed",
            table.sort_values("share", ascending=False, kind="stable", na_position="first"),
            columns("asset", *shown, "note"),
            ["book"],
            _SHARE,
            "All the risks of this book come from data.",
            sheet="Coverage",
            most=_MOST_ROWS,
            style="long",
        )
    ]


def attention(evidence: Evidence) -> Iterator[str]:
    """The books whose headline figure is incomplete on the last day."""
    rows = headline_of(evidence.run.current, evidence.run.manifest.settings)
    flags = zip(rows["book"], map(incomplete_flags, rows["status"]), strict=True)
    gaps = {book: "; ".join(own) for book, own in flags if own}
    if len(gaps) > _MOST_LINES:
        yield f"{len(gaps)} books have incomplete figures: {listing([*gaps], _MOST_NAMED)}."
        return
    for book, why in gaps.items():
        yield f"The figures of {printable(book)} are incomplete ({why})."
