"""What a report is made of. The page and the workbook are two renderings of one `Report`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import pandas as pd

from pipeline.report.formats import Kind, Mark, Unit

# Values of the choices that a block depends on, such as ("portfolio", 0.99) for book and level.
Key = tuple[Any, ...]


class Column(NamedTuple):
    """`under` names a column of remarks, which the page sets in small type below each value.

    `indent` names a column of depths in a tree.
    """

    name: str
    header: str
    kind: Kind = "text"
    under: str | None = None
    indent: str | None = None


_SHARED = (
    Column("book", "Book"),
    Column("model", "Model"),
    Column("level", "Level", "level"),
    Column("date", "Date", "date"),
    Column("as_of", "As of", "date"),
    Column("asset", "Asset"),
    Column("sector", "Sector"),
    Column("position", "Position", "amount"),
    Column("realized", "Return", "amount"),
    Column("var", "VaR", "amount"),
    Column("es", "ES", "amount"),
    Column("var_se", "VaR error", "error"),
    Column("es_se", "ES error", "error"),
    Column("var_sqrt_time", "VaR by √time", "amount"),
    Column("status", "Status"),
    Column("days", "Days", "count"),
    Column("missing", "Missing", "count"),
    Column("hits", "Exceptions", "count"),
    Column("expected", "Expected", "tenths"),
    Column("verdict", "Verdict", "mark"),
    Column("zone", "Traffic light", "mark"),
    Column("note", "Note", "prose"),
    Column("horizon", "Horizon", "count"),
    Column("restated_var", "Restated VaR", "amount"),
    Column("restated_es", "Restated ES", "amount"),
    Column("current", "Current"),
    Column("limit", "Limit", "amount"),
    Column("limit_use", "Limit used", "share"),
)


def columns(*wanted: str | Column) -> tuple[Column, ...]:
    """A column that many tables share goes by its name."""
    shared = {column.name: column for column in _SHARED}
    return tuple(shared[column] if isinstance(column, str) else column for column in wanted)


@dataclass(frozen=True, eq=False)
class Table:
    """The page shows the rows that match the reader's choice of `by`, up to `most` of them.

    With a `sheet`, the workbook has every row, and the columns in `more` as well. The page leaves
    out an `optional` column where it is blank, and says `empty` where there is no row.
    """

    title: str
    rows: pd.DataFrame
    columns: Sequence[Column]
    by: Sequence[str] = ()
    note: str = ""
    empty: str = ""
    sheet: str | None = None
    more: Sequence[Column] = ()
    optional: Sequence[str] = ()
    most: int | None = None
    style: Literal["", "verdicts", "long", "matrix"] = ""


class Tile(NamedTuple):
    label: str
    value: str | Mark
    remark: str = ""
    verdict: Mark | None = None


@dataclass(frozen=True, eq=False)
class Panels:
    """One content for each choice of `by`: a text, texts, tiles or a plotly specification."""

    kind: Literal["lead", "alerts", "tiles", "chart"]
    contents: Mapping[Key, Any]
    by: Sequence[str] = ()
    title: str = ""
    note: str = ""
    empty: str = ""
    half: bool = False


Block = Table | Panels


class Section(NamedTuple):
    title: str
    blocks: Sequence[Block]


@dataclass(frozen=True, eq=False)
class Report:
    """`choices` has the books, models and levels, defaults first. The page omits `appendix`."""

    title: str
    subtitle: str
    note: str | None
    facts: Mapping[str, str]
    unit: Unit
    choices: Mapping[str, Sequence[Any]]
    sections: Sequence[Section]
    appendix: Sequence[Table] = field(default_factory=tuple)

    @property
    def sheets(self) -> list[Table]:
        blocks = [*(block for section in self.sections for block in section.blocks), *self.appendix]
        return [block for block in blocks if isinstance(block, Table) and block.sheet]


def values_of(column: "pd.Series[Any]") -> list[Any]:
    """As Python objects, with None for every kind of missing value."""
    values = column.to_numpy(dtype=object, copy=True)
    values[column.isna().to_numpy()] = None
    return values.tolist()
