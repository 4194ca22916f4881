"""Where a table's data is: its date columns, its header and the rows down to its footer."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from pipeline.base.names import listing
from pipeline.reading import words
from pipeline.reading.dates import are_dates, is_date, is_far_date, why_no_date
from pipeline.reading.numbers import CURRENCY, is_number, matches
from pipeline.reading.table import Indices, Table, quoted

HEAD = 60  # titles and headers end within this many rows
_COUNTED_UNDER = frozenset(words.DATE) - {"day", "tag", "dia", "dt", "data", "cob"}  # also tickers
_UNIT = re.compile(rf"-?|(in )?(%|{CURRENCY})|[(\[]\D*[)\]]")
_COULD_BE_DATE = r"^\d{8}(\.0)?$|\d[-/.年] ?\d+[-/.月]|\pL{3}.*\d\d|\d\pL{3}"


def find_header(table: Table, fits: Callable[[list[str]], bool]) -> int | None:
    return next((row for row in range(min(HEAD, len(table))) if fits(table.row(row))), None)


def asset_column(header: list[str]) -> int | None:
    """A column of tickers, else of names, else the unnamed index that pandas writes first."""
    column = words.find(header, words.ASSET + words.NAME)
    return 0 if column is None and words.is_unnamed(header[0]) else column


def below_header(table: Table, top: int) -> int:
    """The first row after the header and any row of units, such as `,(EUR),(%)`."""
    if top + 1 < len(table):
        cells = table.row(top + 1)
        if all(map(_UNIT.fullmatch, cells)):
            table.note(f"Passed over the units in {table.unit} {table.lines[top + 1]}.")
            return top + 2
    return top + 1


def listed_rows(table: Table, top: int, *, may_be_empty: bool = False) -> Indices:
    """The rows of a list of assets, less repeated headers, comments and a footer."""
    header = table.row(top)
    below = {row: table.row(row) for row in range(below_header(table, top), len(table))}
    rows = [row for row, cells in below.items() if cells != header and cells[0][:2] != "# "]
    while rows and is_remark(below[rows[-1]]):
        rows.pop()
    if not rows and not may_be_empty:
        raise table.error("no rows below the header. Add one for each asset.")
    if skipped := [str(table.lines[row]) for row in sorted(below.keys() - rows)]:
        table.note(f"Passed over remarks: {table.unit} {listing(skipped)}.")
    return np.array(rows, np.intp)


def is_remark(cells: list[str]) -> bool:
    """A lone sentence or count of rows. A lone ticker is a row that lacks its value."""
    filled = [cell for cell in cells if cell]
    text = "".join(filled)
    prose = ": " in text or len(text.split()) > 4 or re.search(r"(?i)\d rows|^end of|^\W+$", text)
    return len(filled) == 1 and bool(prose)


def date_columns(table: Table) -> list[int]:
    """The columns that hold mostly dates. Bare day numbers count only under a date's header."""
    rows = np.arange(min(len(table), 2 * HEAD))
    cells = table.block(rows, range(table.width))
    shape = (len(rows), table.width)
    likely = matches(cells, _COULD_BE_DATE).reshape(shape)
    digits = matches(cells, r"\d").reshape(shape)
    labels = matches(cells, r"^\PN*\pL\PN*(\.\d+)?$").reshape(shape)
    found, doubtful = [], []
    for column in range(table.width):
        labelled = any(
            words.key(cells[row * table.width + column].as_py()) in _COUNTED_UNDER
            for row in np.flatnonzero(labels[:HEAD, column])
        )
        if labelled or likely[:, column].any():
            dates = sum(
                is_date(text, counts=labelled) or (labelled and is_far_date(text))
                for text in table.texts(rows, column)
            )
            if dates and dates >= digits[:, column].sum() / 2:
                found.append(column)
                if not labelled and is_number(table.block(rows, [column])).sum() >= dates:
                    doubtful.append(column)  # 20100101 is also a price
    return [column for column in found if column not in doubtful] or found[:1]


def first_data_row(table: Table, column: int) -> int:
    """The first dated row below the header. A date above the header is part of a title."""
    texts = table.texts(np.arange(min(len(table), 2 * HEAD)), column)
    dated = [
        row for row, text in enumerate(texts) if is_date(text, counts=True) or is_far_date(text)
    ]
    for row in dated:
        if row + 1 in dated or row == dated[-1] or _numbers_beside(table, row, column):
            return row
    return len(table)


def data_rows(table: Table, first: int, column: int, values: Sequence[int]) -> Indices:
    """The dated rows from `first` on. A row that may be data is never passed over."""
    rows = np.arange(first, len(table))
    dated = are_dates(table, rows, column)
    if not dated.any():
        if len(rows) and is_far_date(table.row(first)[column]):
            raise not_a_date(table, first, column)
        raise table.error("no dated rows below the header. Write dates as YYYY-MM-DD.")
    last, skipped = rows[dated][-1], []
    others = rows[~dated]
    filled = _any_filled(table, others, values)
    headers = [table.row(row) for row in range(first)] if filled.any() else []
    for row, text, has_values in zip(others, table.texts(others, column), filled, strict=True):
        if has_values and table.row(row) not in headers:
            # Below the data, only what has no numbers, or a label such as "Average", is a footer.
            numbers = is_number(table.block(np.array([row]), values)).any()
            if row < last or (numbers and not (text[:1].isalpha() and not _has_digit(text))):
                raise not_a_date(table, row, column)
        if text or has_values:
            skipped.append(str(table.lines[row]))
    if skipped:
        table.note(f"Passed over text without a date: {table.unit} {listing(skipped)}.")
    return rows[dated]


def not_a_date(table: Table, row: int, column: int) -> Exception:
    if text := table.row(row)[column]:
        return table.error(f"{quoted(text)} {why_no_date(text)}", row, column)
    return table.error(
        "the date is missing. Write it as YYYY-MM-DD, or remove the row.", row, column
    )


def require_aligned(table: Table, rows: Indices, header: Sequence[str], last_used: int) -> None:
    """Refuse rows whose cells may have slipped into their neighbours' columns."""
    named = max(column for column, text in enumerate(header) if text) + 1
    beyond = range(max(named, last_used + 1), table.width)
    extra = _any_filled(table, rows, beyond)
    if extra.any():
        raise table.error(
            "has more cells than the header. Name every column, and put quotation marks around "
            "numbers and names that hold the separator.",
            rows[extra.argmax()],
        )
    # Some programs leave out empty cells at the end of a row, but not for one row alone.
    widths = table.widths[rows]
    padded = np.r_[table.width, widths, table.width]
    short = (widths > 1) & (widths <= last_used) & (widths < padded[:-2]) & (widths < padded[2:])
    if short.any():
        raise table.error(
            "has fewer cells than the rows around it, so it may be cut off or shifted. "
            "Complete it, with a separator for each empty cell.",
            rows[short.argmax()],
        )


def _any_filled(table: Table, rows: Indices, columns: Sequence[int]) -> np.ndarray:
    filled = matches(table.block(rows, columns), ".").reshape(len(rows), len(columns))
    return np.asarray(filled.any(axis=1))


def _numbers_beside(table: Table, row: int, column: int) -> bool:
    others = [other for other in range(table.width) if other != column]
    return bool(is_number(table.block(np.array([row]), others)).any())


def _has_digit(text: str) -> bool:
    return any(map(str.isdigit, text))
