"""Find a table's shape: wide, long, in blocks or on its side."""

from collections.abc import Iterator

import numpy as np

from pipeline.base.options import ReadOptions
from pipeline.reading import words
from pipeline.reading.block import SAMPLE, Block
from pipeline.reading.dates import is_date
from pipeline.reading.headers import Header
from pipeline.reading.layout import (
    below_header,
    date_columns,
    find_header,
    first_data_row,
)
from pipeline.reading.long import identifier_columns, read_long
from pipeline.reading.numbers import (
    matches,
)
from pipeline.reading.table import Indices, Table
from pipeline.reading.wide import read_wide, side_by_side, value_columns
from pipeline.reading.words import key


def has_dates(table: Table) -> bool:
    return bool(date_columns(table)) or _row_of_dates(table) is not None


def read_blocks(table: Table, options: ReadOptions) -> Iterator[Block]:
    dates = date_columns(table)
    if not dates and (across := _row_of_dates(table)) is not None:
        table.note("Dates run across the top, and assets down the side.")
        table = table.transposed(across)
        dates = date_columns(table)
    if not dates:
        raise table.error(
            "found no column of dates. Add one, written as YYYY-MM-DD, and separate the cells "
            "by commas, semicolons or tabs."
        )
    first = min(first_data_row(table, column) for column in dates)
    above = [table.row(row) for row in range(first)]
    if not above:
        raise table.error("no header. Add a first row with 'date' and the assets' names.")
    _align_r_header(table, above)
    header = next(
        (row for row in reversed(above) if words.ranked(row, words.DATE, dates)), above[-1]
    )
    others = _used_columns(table, above, first, dates)
    date = words.find(header, words.DATE, dates)
    date = dates[0] if date is None else date
    if identifiers := identifier_columns(table, header, first, date, others):
        first = below_header(table, above.index(header))
        yield read_long(table, header, first, date, identifiers, others, options)
        return
    groups = [
        (date, values)
        for date, columns in side_by_side(header, dates, others)
        if (values := value_columns(table, header, first, date, columns))
    ]
    if not groups:
        raise table.error("found no numbers beside the dates. Add one column for each asset.")
    for date, values in groups:
        columns = Header(table, above, date, values).read(options, alone=len(groups) == 1)
        yield read_wide(table, above, date, columns, options)


def _row_of_dates(table: Table) -> int | None:
    """The header of a table on its side."""
    return find_header(table, lambda row: sum(map(is_date, row[:9])) >= max(3, len(row[:9]) - 3))


def _align_r_header(table: Table, above: list[list[str]]) -> None:
    """R's write.table gives its row names no header cell."""
    short = len(above) == 1 and table.widths[0] + 1 == table.widths[1:].min() == table.width
    if short and key(above[0][0]) not in words.DATE and table.row(1)[-1]:
        above[0] = ["", *above[0][:-1]]


def _used_columns(table: Table, above: list[list[str]], first: int, dates: list[int]) -> list[int]:
    """All but the dates, spacers and row numbers."""
    rows = np.arange(first, len(table))
    names = next((row for row in reversed(above) if any(row[dates[0] + 1 :])), above[-1])
    return [
        column
        for column in range(table.width)
        if column not in dates
        and (names[column] or matches(table.block(rows, [column]), ".").any())
        and not _numbers_rows(table, names[column], rows, column, in_front=column < dates[0])
    ]


def _numbers_rows(table: Table, header: str, rows: Indices, column: int, *, in_front: bool) -> bool:
    unnamed = in_front and words.is_unnamed(header)
    if not unnamed and key(header) not in ("id", "no", "nr", "n", "t", "x", "obs", "row"):
        return False
    texts = [text for text in table.texts(rows[:SAMPLE], column) if text]
    if unnamed:
        return sum(map(str.isdigit, texts)) > 0.6 * len(texts)
    # X and T are also tickers, so these must count from the start.
    return any(texts == [str(start + n) for n in range(max(3, len(texts)))] for start in (0, 1))
