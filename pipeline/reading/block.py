"""What a table of any shape is read into."""

from dataclasses import dataclass, replace

import numpy as np

from pipeline.base.options import ReadOptions
from pipeline.reading.dates import Days
from pipeline.reading.numbers import (
    Numbers,
    matches,
    parse_numbers,
)
from pipeline.reading.table import Indices, Table
from pipeline.reading.words import key

SAMPLE = 200  # rows that show what a column holds


@dataclass(frozen=True)
class Block:
    """Values that share a date column."""

    place: str  # up to the line number
    lines: Indices
    dates: Days
    assets: list[str]
    codes: Indices  # into `assets`; broadcasts against the numbers
    numbers: Numbers
    fields: list[str]  # the header of each column, where it says what the column holds
    sectors: dict[str, tuple[str, ...]]  # as typed, a cell for each level
    currencies: frozenset[str]  # as stated in a row or column


def sample_rows(table: Table, first: int) -> Indices:
    return np.unique(np.linspace(first, len(table) - 1, SAMPLE).astype(np.intp))


def block_numbers(
    table: Table, rows: Indices, columns: list[int], fields: list[str], options: ReadOptions
) -> Numbers:
    """With CRSP's codes undone."""
    keys = np.array([key(name) for name in fields])
    coded = np.zeros(len(rows), bool)
    if len(columns) == 1 and keys[0] in ("ret", "retx"):
        coded = matches(table.block(rows, columns), "^[A-E]$")  # reasons for a missing return
    numbers = parse_numbers(table, rows[~coded], columns, options.decimal)
    values = np.full((len(rows), len(columns)), np.nan)
    values[~coded] = numbers.values
    midpoints = (keys == "prc") & (values < 0)
    if midpoints.any():
        table.note("A negative PRC is CRSP's mark for a bid-ask midpoint; read as positive.")
        values[midpoints] *= -1
    return replace(numbers, values=values)
