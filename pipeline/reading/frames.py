"""Typed sources: DataFrames, Parquet files and workbooks."""

import io
from collections.abc import Callable

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from pipeline.base.errors import InputError
from pipeline.base.names import listing
from pipeline.reading.limits import check_size
from pipeline.reading.table import LOOKS_GROUPED, TEXT, Table, cell_text


def read_frame(name: str, stem: str, frame: pd.DataFrame) -> Table:
    """The frame as `to_csv` would lay it out, less an index that only numbers the rows."""
    check_size(name, frame.size, "cells")
    index, depth = frame.index, frame.columns.nlevels
    headers, columns = [], []
    if not (index.name is None and _numbers_rows(index)):
        for level, label in enumerate(index.names):
            headers.append([""] * (depth - 1) + [cell_text(label)])
            columns.append(_texts(index.get_level_values(level).to_series()))
    for label, column in frame.items():
        parts = label if depth > 1 and isinstance(label, tuple) else [label]
        headers.append([cell_text(part) for part in parts])
        columns.append(_texts(column))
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


def _numbers_rows(index: pd.Index) -> bool:
    """Integers that are too small to be dates written as YYYYMMDD."""
    return isinstance(index, pd.RangeIndex) or (
        pd.api.types.is_integer_dtype(index) and bool((index < 10**7).all())
    )


def _texts(column: pd.Series) -> pa.Array:
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "fiu":
        # Arrow writes the shortest digits that read back as the same number.
        texts = pa.array(column.to_numpy(), from_pandas=True).cast(TEXT).fill_null("")
        return pc.replace_substring_regex(texts, LOOKS_GROUPED, r"\10")
    try:
        codes, values = column.factorize()
    except TypeError:  # cells that hold lists
        codes, values = column.map(str).factorize()
    texts = pa.array([*map(cell_text, values), ""], TEXT)
    return texts.take(np.where(codes < 0, len(values), codes))


def read_parquet(name: str, stem: str, content: bytes) -> Table:
    import pyarrow.parquet as pq

    try:
        file = pq.ParquetFile(pa.BufferReader(content))
        check_size(name, file.metadata.num_rows * file.metadata.num_columns, "cells")
        frame = file.read(use_threads=False).to_pandas(use_threads=False)
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"{name}: this Parquet file is damaged or incomplete. Export it again."
        ) from error
    return read_frame(name, stem, frame)


def read_workbook(
    name: str, stem: str, content: bytes, sheet: str | None, wanted: Callable[[Table], bool]
) -> Table:
    """The sheet that is named, else the only one that is `wanted`."""
    tables = {title: table for title, table in _sheets(name, stem, content).items() if len(table)}
    if sheet is not None:
        titles = [title for title in tables if title.casefold() == sheet.casefold()]
        if not titles:
            raise InputError(
                f"{name}: no sheet {sheet!r} with data. There are: {listing(list(tables))}."
            )
    else:
        titles = [title for title, table in tables.items() if wanted(table)] or list(tables)[:1]
    if not titles:
        raise InputError(f"{name}: the workbook is empty. Check that the export finished.")
    if len(titles) > 1:
        raise InputError(
            f"{name}: several sheets could be meant: {listing(titles)}. Name one after the "
            f"file, as in '{name}#{titles[0]}', or, for the main data, with --sheet."
        )
    table = tables[titles[0]]
    if len(tables) > 1:
        table.note(f"Read the sheet {titles[0]!r}.")
    return table


def _sheets(name: str, stem: str, content: bytes) -> dict[str, Table]:
    from python_calamine import CalamineError, CalamineWorkbook

    tables = {}
    try:
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(content))
        for title in workbook.sheet_names:
            sheet = workbook.get_sheet_by_name(title)
            check_size(name, sheet.total_height * sheet.total_width, "cells")
            rows = ([*map(cell_text, row)] for row in sheet.to_python(skip_empty_area=False))
            place = f"{name}, sheet {title!r}"
            tables[title] = Table.from_rows(place, stem, enumerate(rows, 1))
    except CalamineError as error:
        raise InputError(
            f"{name}: this workbook is damaged or protected by a password. Save it again."
        ) from error
    return tables
