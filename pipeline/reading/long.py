"""Tables with one row for each date and asset."""

import numpy as np

from pipeline.base.options import ReadOptions
from pipeline.reading import words
from pipeline.reading.block import Block, block_numbers, sample_rows
from pipeline.reading.dates import Days, parse_dates
from pipeline.reading.headers import choose_field
from pipeline.reading.layout import (
    data_rows,
    require_aligned,
)
from pipeline.reading.limits import check_size
from pipeline.reading.numbers import (
    MISSING,
    is_number,
    matches,
)
from pipeline.reading.table import Indices, Table
from pipeline.reading.words import key


def identifier_columns(
    table: Table, header: list[str], first: int, date: int, others: list[int]
) -> list[int]:
    """The columns that could name each row's asset. A wide table has none."""
    rows = np.arange(first, len(table))
    dates_repeat = len(table.block(rows, [date]).unique()) < 0.75 * len(rows)
    has_field = words.find(header, words.READABLE, others) is not None

    def worded(column: int) -> bool:
        cells = table.block(sample_rows(table, first), [column])
        cells = cells.filter(~matches(cells, MISSING))
        return 2 * int((matches(cells, r"\pL") & ~is_number(cells)).sum()) > len(cells)

    def coded(column: int) -> bool:
        return bool(
            matches(table.block(sample_rows(table, first), [column]), r"^\w+$").mean() > 0.9
        )

    # A wide table may have a ticker such as CODE, and a long one tickers such as 7203.
    named = [
        column
        for column in words.ranked(header, words.ASSET + words.NAME, others)
        if worded(column) or dates_repeat or (has_field and coded(column))
    ]
    if named or not dates_repeat:
        return named
    other_words = words.CURRENCY + words.SECTOR + words.ASIDE
    return [at for at in others if key(header[at]) not in other_words and worded(at)][:1]


def read_long(
    table: Table,
    header: list[str],
    first: int,
    date: int,
    identifiers: list[int],
    others: list[int],
    options: ReadOptions,
) -> Block:
    candidates = [column for column in others if column not in identifiers]
    sample = sample_rows(table, first)
    numeric = [column for column in candidates if is_number(table.block(sample, [column])).any()]
    numeric = sorted({*numeric, *words.ranked(header, words.FIELD, candidates)})
    if not numeric:
        raise table.error("found no column of numbers. The columns are date, asset and price.")
    rows = data_rows(table, first, date, numeric)
    tidy = words.find(header, ("field", "variable", "attribute", "datatype"), candidates)
    if tidy is not None and len(numeric) == 1:  # one row for each field
        fields, codes = table.distinct(rows, tidy)
        chosen = choose_field(table, fields, options)
        rows, column, name = rows[codes == chosen], numeric[0], fields[chosen]
    else:
        column = numeric[choose_field(table, [header[at] for at in numeric], options)]
        name = header[column]
    require_aligned(table, rows, header, column)
    dates = parse_dates(table, rows, date, options)
    identifier = _best_identifier(table, rows, dates, identifiers)
    assets, codes = table.distinct(rows, identifier)
    if "" in assets:
        row = rows[(codes == assets.index("")).argmax()]
        raise table.error("the asset's name is missing. Fill it in.", row, identifier)
    check_size(table.name, len(assets), "assets")
    if len(identifiers) > 1:
        table.note(f"Assets are named by the column {header[identifier]!r}.")

    # Order and labels come from each asset's earliest row, so that later rows cannot change them.
    by_date = np.argsort(dates, kind="stable")
    firsts = np.unique(codes[by_date], return_index=True)[1]
    earliest = rows[by_date[firsts]]
    grouped = (np.diff(codes) >= 0).all()  # asset after asset: the file has an order of its own
    order = np.arange(len(assets)) if grouped else np.argsort(firsts)
    levels = [table.texts(earliest, at) for at in words.ranked(header, words.SECTOR)]
    sectors = {a: tuple(labels) for a, *labels in zip(assets, *levels, strict=True)}
    currency = words.find(header, words.CURRENCY)
    return Block(
        f"{table.name}, {table.unit}",
        table.lines[rows],
        dates,
        [assets[code] for code in order],
        np.argsort(order)[codes, None],
        block_numbers(table, rows, [column], [name], options),
        [name],
        sectors,
        frozenset(() if currency is None else table.distinct(rows, currency)[0]),
    )


def _best_identifier(table: Table, rows: Indices, dates: Days, identifiers: list[int]) -> int:
    """The first that is never blank and tells all assets apart. Share classes share a ticker."""

    def merit(column: int) -> tuple[bool, int]:
        names, codes = table.distinct(rows, column)
        return "" not in names, len(np.unique(dates.astype(np.intp) * len(names) + codes))

    return identifiers[0] if len(identifiers) == 1 else max(identifiers, key=merit)
