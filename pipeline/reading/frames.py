"""A DataFrame as a table of text."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from pipeline.reading.limits import check_size, check_text
from pipeline.reading.table import LOOKS_GROUPED, TEXT, Table, cell_text

if TYPE_CHECKING:
    pass


def read_frame(name: str, stem: str, frame: pd.DataFrame) -> Table:
    """The frame as `to_csv` would lay it out, less an index that only numbers the rows."""
    check_size(name, frame.size, "cells")
    index, depth = frame.index, frame.columns.nlevels
    headers, columns, size = [], [], 0
    if not numbers_rows(index):
        for level, label in enumerate(index.names):
            headers.append([""] * (depth - 1) + [cell_text(label)])
            columns.append(_texts(name, index.get_level_values(level).to_series()))
    for label, column in frame.items():
        parts = label if depth > 1 and isinstance(label, tuple) else [label]
        headers.append([cell_text(part) for part in parts])
        columns.append(_texts(name, column))
        check_text(name, size := size + _bytes_of(columns[-1]))
    if not columns:
        return Table.from_rows(name, stem, [])
    height = depth + len(frame)
    by_column = pa.concat_arrays(
        [
            part
            for header, column in zip(headers, columns, strict=True)
            for part in (pa.array(header, TEXT), column)
        ]
    )
    by_row = by_column.take(np.arange(len(by_column)).reshape(-1, height).T.ravel())
    widths, lines = np.full(height, len(columns)), np.arange(height) - depth + 1
    return Table.from_cells(name, stem, [by_row], widths, lines)


def numbers_rows(index: pd.Index) -> bool:
    """Integers without a name that are too small to be dates written as YYYYMMDD."""
    return index.name is None and (
        isinstance(index, pd.RangeIndex)
        or (pd.api.types.is_integer_dtype(index) and bool((index < 10**7).all()))
    )


def _bytes_of(texts: pa.Array) -> int:
    return pc.sum(pc.binary_length(texts)).as_py() or 0


def _texts(name: str, column: pd.Series) -> pa.Array:
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "fiu":
        # Arrow writes the shortest digits that read back as the same number.
        texts = pa.array(column.to_numpy(), from_pandas=True).cast(TEXT).fill_null("")
        return pc.replace_substring_regex(texts, LOOKS_GROUPED, r"\10")
    try:
        codes, values = column.factorize()
    except TypeError:  # cells that hold lists
        codes, values = column.map(str).factorize()
    texts = pa.array([*map(cell_text, values), ""], TEXT)
    codes = np.where(codes < 0, len(values), codes)
    check_text(name, int(pc.binary_length(texts).to_numpy()[codes].sum()))
    return texts.take(codes)
