"""Tables with one row for each date, and columns for each asset."""

import re
from collections.abc import Iterator
from itertools import combinations, pairwise

import numpy as np

from pipeline.base.names import listing
from pipeline.base.options import ReadOptions
from pipeline.reading import words
from pipeline.reading.block import SAMPLE, Block, block_numbers, sample_rows
from pipeline.reading.dates import are_dates, parse_dates
from pipeline.reading.headers import Column
from pipeline.reading.layout import (
    data_rows,
    require_aligned,
)
from pipeline.reading.limits import check_size
from pipeline.reading.numbers import (
    MISSING,
    Floats,
    is_number,
    matches,
)
from pipeline.reading.table import Table
from pipeline.reading.words import key


def side_by_side(
    header: list[str], dates: list[int], others: list[int]
) -> Iterator[tuple[int, list[int]]]:
    """Each date column with the values to its right, as Bloomberg's BDH lays them out."""
    pending: list[int] = []
    left = -1
    for date, end in pairwise([*dates, len(header)]):
        pending.append(date)
        columns = sorted(column for column in others if left < column < end)
        if any(column > date for column in columns) or (columns and end == len(header)):
            named = words.find(header, words.DATE, pending)
            yield pending[0] if named is None else named, columns
            pending, left = [], end


def value_columns(
    table: Table, header: list[str], first: int, date: int, columns: list[int]
) -> list[int]:
    """Less weekdays, times of day and remarks. NOTE and YEAR above prices are tickers."""
    rows = sample_rows(table, first)
    cells, shape = table.block(rows, columns), (len(rows), len(columns))
    numbers = matches(cells, r"^[^:]*\d[^:]*$").reshape(shape)
    text = ~matches(cells, MISSING).reshape(shape)
    dated = are_dates(table, rows, date)
    wordy = np.asarray(text[dated].any(axis=0) & ~numbers[dated].any(axis=0))
    everywhere = np.arange(first, len(table))
    aside = words.ASIDE + ("day",) * bool(words.ranked(header, ("month",)))  # DAY is also a ticker
    fractions = (is_number(cells) & matches(cells, r"[.,]\d*[1-9]")).reshape(shape)
    tickers = {
        at
        for at, priced in zip(columns, fractions.T, strict=True)
        if priced.any() and header[at].isupper()
    }
    ignored = [
        column
        for column, words_only in zip(columns, wordy, strict=True)
        if (key(header[column]) in aside and column not in tickers)
        or (words_only and not is_number(table.block(everywhere, [column])).any())
    ]
    if ignored:
        names = [header[column] or f"number {column + 1}" for column in ignored]
        table.note(f"Passed over columns that hold no market data: {listing(names)}.")
    return [column for column in columns if column not in ignored]


def read_wide(
    table: Table, above: list[list[str]], date: int, columns: list[Column], options: ReadOptions
) -> Block:
    check_size(table.name, len(columns), "assets")
    indices, fields = [column.index for column in columns], [column.field for column in columns]
    rows = data_rows(table, len(above), date, indices)
    header = ["".join(cells) for cells in zip(*above, strict=True)]
    require_aligned(table, rows, header, max(indices))
    numbers = block_numbers(table, rows, indices, fields, options)
    numbered = all(re.search(r"\d", column.asset) for column in columns)  # as a curve's tenors are
    if not any(fields) and not numbered and _look_like_bars(numbers.values):
        raise table.error(
            f"{listing([column.asset for column in columns])} look like one asset's open, high, "
            "low and close. Name the one to read with --field."
        )
    return Block(
        f"{table.name}, {table.unit}",
        table.lines[rows],
        parse_dates(table, rows, date, options),
        [column.asset for column in columns],
        np.arange(len(columns))[None, :],
        numbers,
        fields,
        {column.asset: column.sectors for column in columns},
        frozenset(column.currency for column in columns),
    )


def _look_like_bars(values: Floats) -> bool:
    """Two close columns that keep crossing, always between two others: in any language."""
    if not 4 <= values.shape[1] <= 10:
        return False
    values = values[:SAMPLE, (values[:SAMPLE] > 0).mean(axis=0) > 0.8]
    values = values[(values > 0).all(axis=1)]
    if len(values) < 20:
        return False
    for four in combinations(values.T[np.argsort(values.mean(axis=0))], 4):
        low, first, second, high = four
        inside = (low <= np.minimum(first, second)) & (np.maximum(first, second) <= high)
        crossings = np.diff(first > second).mean()
        narrow = np.median(high - low) < 5 * np.median(np.abs(np.diff(first)))
        if inside.mean() > 0.95 and crossings > 0.2 and narrow:
            return True
    return False
