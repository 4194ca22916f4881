"""The tree of books: figures and limits, what each adds to its parent, and benchmarks."""

import pandas as pd

from pipeline.analysis.totals import active_weights
from pipeline.base.completeness import BREACH, INCOMPLETE
from pipeline.base.tables import SERIES
from pipeline.report.document import Block, Column, Section, Table, columns
from pipeline.report.evidence import Evidence

_MOST_ASSETS = 15
# On the first screen, more books than this would push what needs attention out of sight.
_AT_A_GLANCE = 12
_BOOK = Column("book", "Book", indent="depth")


def at_a_glance(evidence: Evidence, today: pd.DataFrame) -> list[Block]:
    """`today` is `Drivers.today`. Of many books: the top of the tree, and the most stretched."""
    table = _with_tree(evidence, today)
    if (count := table["book"].nunique()) < 2:
        return []
    note = ""
    if count > _AT_A_GLANCE:
        table = table[table["book"].isin(_foremost(evidence, table))]
        note = (
            f"{_AT_A_GLANCE} of {count} books: the top of the tree, and those nearest their limits "
            "or else largest. The section Books has them all."
        )
    return [Table("The books", table, _figures(), ["model", "level"], note, optional=_OPTIONAL)]


def _foremost(evidence: Evidence, table: pd.DataFrame) -> list[str]:
    """Each with all above it, so that no book seems to be under another's parent."""
    model, level = evidence.run.manifest.settings.headline
    rows = table.sort_values(["model", "level"], key=lambda column: ~column.isin([model, level]))
    rows = rows.drop_duplicates("book").set_index("book")
    calm = ~(rows["limit_use"].gt(1) | rows["zone"].isin(["red"]))
    rows = rows.assign(calm=calm, top=rows["depth"].clip(upper=2).where(calm, 0))
    order = ["calm", "top", "limit_use", "var"]
    kept: dict[str, None] = {}
    for book in rows.sort_values(order, ascending=[True, True, False, False]).index:
        path = [book]
        while pd.notna(parent := rows["parent"].get(path[-1])):
            path.append(parent)
        if len(kept.keys() | {*path}) <= _AT_A_GLANCE:
            kept |= dict.fromkeys(path)
    return [*kept]


_OPTIONAL = ["original_var", "var_change", "limit", "limit_use", "use", "zone"]


def _figures() -> tuple[Column, ...]:
    return columns(
        _BOOK,
        "var",
        Column("original_var", "First published", "amount"),
        Column("var_change", "Change", "change"),
        "es",
        Column("limit", "Limit", "amount"),
        Column("limit_use", "Used", "share"),
        Column("use", "", "mark"),
        "zone",
    )


def _with_tree(evidence: Evidence, today: pd.DataFrame) -> pd.DataFrame:
    books = evidence.run["books"].drop(columns="limit_result")
    added = [name for name in today.columns if name in SERIES or name not in books.columns]
    return with_marks(books.merge(today[added], "left", SERIES))


def with_marks(table: pd.DataFrame) -> pd.DataFrame:
    """With `use`, where a limit is not shown to be kept."""
    return table.assign(use=table["limit_result"].map({BREACH: "over", INCOMPLETE: INCOMPLETE}))


def section(evidence: Evidence, today: pd.DataFrame | None = None) -> list[Section]:
    """Without `today`, for a backtest's last day."""
    books = evidence.run["books"]
    blocks: list[Block] = []
    if today is not None and books["book"].nunique() > _AT_A_GLANCE:
        table, by = _with_tree(evidence, today), ["model", "level"]
        blocks.append(Table("All books", table, _figures(), by, optional=_OPTIONAL, style="long"))
    if books["parent"].notna().any():
        blocks.append(_totals(evidence, books))
    if books["relative_of"].notna().any():
        blocks += _benchmarks(evidence, books)
    return [Section("Books", blocks)] if blocks else []


def _totals(evidence: Evidence, books: pd.DataFrame) -> Table:
    note = (
        "Contributions are taken on the parent's scenarios, and sum to its VaR and ES. "
        "Diversification is the sum of its children's VaR alone, less its own."
    )
    in_weights = not evidence.run.manifest.in_money
    if in_weights:
        note += " VaR is a share of a book's own net assets; the next three are of its parent's."
    return Table(
        f"Totals as of {books['as_of'].iloc[0]:%Y-%m-%d}",
        books[books["relative_of"].isna()],
        columns(
            _BOOK,
            Column("var", "VaR" if in_weights else "VaR alone", "amount"),
            *([Column("standalone_var", "VaR alone", "amount")] if in_weights else []),
            Column("contribution_var", "Of its parent's VaR", "amount"),
            Column("contribution_es", "Of its parent's ES", "amount"),
            Column("diversification", "Diversification", "amount"),
        ),
        ["model", "level"],
        note,
        sheet="Totals",
        more=columns(Column("parent", "Parent"), Column("nav", "Net assets", "count"), "es"),
        style="long",
    )


def _benchmarks(evidence: Evidence, books: pd.DataFrame) -> list[Block]:
    run = evidence.run
    weights = active_weights(run["contributions"], run.desks, run.manifest.in_money)
    weights = weights.sort_values("var", key=abs, ascending=False, kind="stable")
    owners = {desk.book: desk.relative_of for desk in run.desks}
    relative = Column("var", "Relative VaR", "amount"), Column("es", "Relative ES", "amount")
    return [
        Table(
            "Against the benchmark",
            books[books["relative_of"].notna()],
            columns("book", *relative, Column("tracking_error", "Tracking error a year", "amount")),
            ["model", "level"],
            "The tracking error is the forecast deviation of the difference, scaled to 252 days.",
            sheet="Benchmarks",
            style="long",
        ),
        Table(
            "Active weights, by their part of the relative VaR",
            weights.assign(book=weights["book"].map(owners)),
            columns(
                "asset",
                Column("weight", "Weight", "share"),
                Column("benchmark_weight", "In the benchmark", "share"),
                Column("active_weight", "Active weight", "share"),
                *(column._replace(kind="part") for column in relative),
            ),
            SERIES,
            sheet="Active weights",
            most=_MOST_ASSETS,
        ),
    ]
