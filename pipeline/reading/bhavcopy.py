"""The National Stock Exchange of India lists several series under one symbol.

Beside a company's shares stand its debentures, its warrants and its block deals.
"""

import re

import numpy as np
import pandas as pd

from pipeline.reading import words
from pipeline.reading.table import Table

# What a symbol itself stands for, the most preferred first: shares, which move between the first
# six, and the trusts, funds and government's bonds that have symbols of their own.
_MAIN_SERIES = ("EQ", "BE", "BZ", "SM", "ST", "SZ", "RR", "IV", "MF", "GS", "GB", "SG", "TB")


def main_series(table: Table, header: list[str], first: int, date: int) -> Table:
    """Without the rows of other series. A table that is no bhavcopy is returned as it is."""
    column = words.find(header, ("series", "sctysrs"))
    if column is None or words.find(header, words.CLOSE) is None:
        return table
    rows = np.arange(first, len(table))
    spellings, codes = table.distinct(rows, column)
    series = [text.upper() for text in spellings]
    if {*series}.isdisjoint(_MAIN_SERIES):
        return table
    last = len(_MAIN_SERIES)
    rank = np.array([_MAIN_SERIES.index(s) if s in _MAIN_SERIES else last for s in series])[codes]
    keys = [table.distinct(rows, at)[1] for at in (date, *words.ranked(header, words.ASSET)[:1])]
    best = pd.Series(rank).groupby(keys).transform("min").to_numpy()
    is_series = np.array([bool(re.fullmatch(r"\w\w", text)) for text in series])[codes]
    other = is_series & ((rank == last) | (rank > best))
    if other.any():
        table.note("Read each symbol's main series, such as EQ, and passed over its others.")
    return table.without(rows[other])
