"""Where the holdings are in a file that also has titles, headings, other tables and footers."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pipeline.base.names import listing
from pipeline.portfolio.holdings.columns import (
    AMOUNTS,
    IDENTIFIERS,
    TRADES,
    Chosen,
    Columns,
    column_headed,
    columns_of,
    heading,
)
from pipeline.portfolio.holdings.kinds import meaning_of
from pipeline.reading import words
from pipeline.reading.layout import HEAD, below_header, is_remark
from pipeline.reading.numbers import matches
from pipeline.reading.table import Indices, Table

_FIGURE = r"^[^\pL]*([A-Z]{3} ?)?[^\pL]*\d[^\pL]*([eE].?\d+| ?[A-Z]{3})?$"
# Of a statement whose every line starts with the name of its section.
_HELD = re.compile(
    r"(?i)^(long |short )?(open )?positions$|^forex balances$|"
    r"offene (long-|short-)?positionen|^devisen(salden|bestände|positionen)$"
)


@dataclass
class Section:
    """The rows under one header, which may stand in the file more than once."""

    columns: Columns
    top: int
    rows: list[int] = field(default_factory=list)
    headings: list[str] = field(default_factory=list)
    """For each row, the last line of text above it."""
    parts: list[int] = field(default_factory=list)
    """For each row, that of its header."""


class Layout(NamedTuple):
    sections: list[Section]
    titles: list[str]
    """The text around the holdings."""


def first_header(table: Table, chosen: Chosen) -> int | None:
    """The first row that names an amount and an identifier; failing that, an amount."""
    rows = [table.row(row) for row in range(min(HEAD, len(table)))]
    if rows and is_in_sections(rows[0]):
        return 0
    named = [title for _, title in chosen if title]
    found = [(row, cells, columns_of(cells, chosen)) for row, cells in enumerate(rows)]
    found = [header for header in found if header[2].has(*AMOUNTS) and not _has_figure(header[1])]
    found.sort(
        key=lambda header: (
            -sum(column_headed(header[1], title) is not None for title in named),
            not header[2].has(*IDENTIFIERS),
        )
    )
    return next(
        (
            row
            for row, cells, columns in found
            if columns.has(*IDENTIFIERS) or sum(map(bool, cells)) > 1
        ),
        None,
    )


def is_in_sections(first: list[str]) -> bool:
    """Whether the first line is that of a statement which names its sections."""
    return first[1:2] in (["Header"], ["Data"]) or (
        first[0] == "BOF" and len(first) > 4 and not first[4].isalpha()
    )


def find_sections(table: Table, top: int, chosen: Chosen) -> Layout:
    if is_in_sections(table.row(top)) and table.row(top)[0] == "BOF":
        return _bracketed(table, chosen)
    if table.row(top)[1:2] in (["Header"], ["Data"]):
        return _labelled(table, chosen)
    filled, figures = _count(table, "."), _count(table, _FIGURE)
    tops = [top]
    for row in np.flatnonzero((filled > 1) & (figures == 0)).tolist():
        if row > top and _is_header(table.row(row), table.row(top), chosen):
            tops.append(row)
    found: dict[tuple[str, ...], Section] = {}
    remarks: list[int] = []
    above = _text(table, top - 1) if top and filled[top - 1] == 1 else ""
    summary = {cell for row in range(top) if filled[row] > 2 for cell in table.row(row)}
    for start, end in zip(tops, [*tops[1:], len(table)], strict=True):
        header = table.row(start)
        section = found.setdefault(tuple(header), Section(columns_of(header, chosen), start))
        rows = np.arange(below_header(table, start), end)
        text = {*_remarks(table, rows, section.columns, filled, end < len(table), summary)}
        for row in rows.tolist():
            if row in text:
                remarks.append(row)
                above = next(filter(None, table.row(row)))
            else:
                section.rows.append(row)
                section.headings.append(above)
                section.parts.append(start)
    if remarks:
        table.note(
            f"Passed over remarks: {table.unit} {listing([str(table.lines[r]) for r in remarks])}."
        )
    titles = [_text(table, row) for row in (*range(top), *remarks[:HEAD])]
    return Layout(
        _holdings_among(table, [section for section in found.values() if section.rows]), titles
    )


def _has_figure(cells: list[str]) -> bool:
    """A title such as `Total value,1000` names an amount too."""
    return sum(map(bool, cells)) == 2 and any(re.fullmatch(r"\W*\d[\d\W]*", cell) for cell in cells)


def _count(table: Table, pattern: str) -> Indices:
    """Of each row's cells that match."""
    running = np.r_[0, np.cumsum(matches(table.cells, pattern))]
    return running[table.starts + table.widths] - running[table.starts]


def _text(table: Table, row: int) -> str:
    return " ".join(filter(None, table.row(row)))


def _is_header(cells: list[str], first: list[str], chosen: Chosen) -> bool:
    known = sum(bool(heading(cell).role) for cell in cells if cell)
    if cells == first or known > 2:
        return True
    columns = columns_of(cells, chosen)
    return known == 2 and columns.has(*AMOUNTS) and columns.has(*IDENTIFIERS)


def _remarks(
    table: Table, rows: Indices, columns: Columns, filled: Indices, more: bool, above: set[str]
) -> Iterator[int]:
    """The rows that are text. A lone ticker is a holding that lacks its amount, and stays.

    An account that heads its holdings also stands in the summary `above` the first header.
    """
    yield from rows[matches(table.block(rows, [0]), "^# ")].tolist()
    amounts = columns.all_of(*AMOUNTS)
    held = matches(table.block(rows, amounts), _FIGURE).reshape(len(rows), len(amounts)).any(axis=1)
    held &= filled[rows] > 1
    last = rows[held][-1] if held.any() else -1
    wide = sum(map(bool, columns.header)) > 3
    # A footer of labelled sums has words where the amounts should be.
    has_words = matches(table.block(rows, amounts), r"^\pL{5}")
    is_label = has_words.reshape(len(rows), len(amounts)).any(axis=1)
    is_short = (rows > last) & (2 * filled[rows] < sum(map(bool, columns.header)))
    is_footer = is_short & np.logical_or.accumulate(is_short & is_label)
    yield from rows[is_footer].tolist()
    for row in rows[~held & ~is_footer & (filled[rows] <= 2)].tolist():
        cells = table.row(row)
        text = next(filter(None, cells))
        names_one = cells.index(text) in columns.all_of(*IDENTIFIERS)
        outside = row > last
        if filled[row] == 2:
            if outside and (text.endswith(":") or (wide and (more or " " in text))):
                yield row
        elif cells.index(text) in amounts and not re.search(r"[^\W\d]{4}", text):
            continue
        elif (
            not names_one
            or (outside and more)
            or is_remark(cells)
            or _is_heading(text)
            or text in above
            or (wide and re.search("[a-z] ?[a-z]", text) and (outside or columns.has("asset")))
        ):
            yield row


def _is_heading(text: str) -> bool:
    plural = not text.isupper() and text.endswith("s") and meaning_of(text).rank is not None
    return plural or bool(
        re.fullmatch(r"(?i)(long|short)s?( positions)?|equity|fixed income", text)
    )


def _holdings_among(table: Table, sections: list[Section]) -> list[Section]:
    """Statements also list trades and dividends, with symbols and quantities of their own."""
    lists = [
        section
        for section in sections
        if section.columns.has(*AMOUNTS) and not _lists_trades(section)
    ]
    if sections and not lists:
        raise table.error(
            "the rows look like trades or payments. Export the positions that are held.",
            sections[0].top,
        )
    lists = [section for section in lists if section.columns.has(*IDENTIFIERS)] or lists[:1]
    if len(lists) > 1:
        lists = [
            section for section in lists if not words.ranked(section.columns.header, ("tradedate",))
        ] or lists
    if others := [str(table.lines[section.top]) for section in sections if section not in lists]:
        table.note(
            f"Passed over the table that lists no holdings, from {table.unit} {listing(others)}."
        )
    return lists


def _lists_trades(section: Section) -> bool:
    columns = section.columns
    if columns.chosen & {*AMOUNTS}:
        return False
    # Holdings may well show the price at which they were traded, or a dividend's next date.
    signs = {words.key(text) for text in columns.header} & {*TRADES}
    return bool(signs & {"transactiontype", "transcode", "proceeds"}) or (
        len(signs) > 1 and not columns.has("value")
    )


def _labelled(table: Table, chosen: Chosen) -> Layout:
    """Each line starts with its section's name and `Header`, `Data` or `Total`."""
    rows = np.arange(len(table))
    found: dict[tuple[str, ...], Section] = {}
    section, others, titles = None, dict[str, None](), []
    for row, (name, kind) in enumerate(
        zip(table.texts(rows, 0), table.texts(rows, 1), strict=True)
    ):
        if not _HELD.search(name):
            others[name] = None
            if kind == "Data" and row < HEAD:
                titles.append(_text(table, row))
        elif kind == "Header":
            header = table.row(row)
            section = found.setdefault(tuple(header), Section(columns_of(header, chosen), row))
        elif section is not None and kind != "Notes":
            section.rows.append(row)
            section.headings.append(name)
            section.parts.append(section.top)
    return _of_positions(table, [*found.values()], [*others], titles)


def _bracketed(table: Table, chosen: Chosen) -> Layout:
    """Each section lies between a line `BOS` with its code and title, and a line `EOS`."""
    found: dict[tuple[str, ...], Section] = {}
    section, top, others = None, 0, dict[str, None]()
    for row, first in enumerate(table.texts(np.arange(len(table)), 0)):
        if first == "BOS" and row + 1 < len(table):
            code, title, *_ = (*table.row(row)[1:], "", "")
            header, section = table.row(row + 1), None
            if code == "POST":
                section = found.setdefault(
                    tuple(header), Section(columns_of(header, chosen), row + 1)
                )
                top = row + 1
            else:
                others[title.partition(";")[0] or code] = None
        elif first == "EOS":
            section = None
        elif section is not None and row > top:
            section.rows.append(row)
            section.headings.append("")
            section.parts.append(section.top)
    return _of_positions(table, [*found.values()], [*others], [])


def _of_positions(
    table: Table, sections: list[Section], others: list[str], titles: list[str]
) -> Layout:
    """`others` are the names of the sections that hold none."""
    if not sections:
        raise table.error(
            f"has no section of open positions, only {listing(others)}. Export them too."
        )
    if others:
        table.note(f"Passed over the sections {listing(others, 30)}.")
    for section in sections:
        if not section.columns.has(*AMOUNTS):
            raise table.error(
                "these positions have no column of values or quantities. Name it with "
                "--portfolio-column value=HEADER.",
                section.top,
            )
    return Layout([section for section in sections if section.rows], titles)
