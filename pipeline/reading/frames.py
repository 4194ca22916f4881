"""Typed sources: DataFrames and workbooks."""

import io
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from pipeline.base.errors import InputError
from pipeline.base.names import listing
from pipeline.reading.limits import LIMITS, check_size, check_text
from pipeline.reading.repeats import check_workbook
from pipeline.reading.table import LOOKS_GROUPED, TEXT, Table, cell_text
from pipeline.reading.xml_workbook import is_xml_workbook, xml_sheets

if TYPE_CHECKING:
    from python_calamine import CalamineWorkbook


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


def read_workbook(
    name: str, stem: str, content: bytes, sheet: str | None, wanted: Callable[[Table], bool]
) -> Table:
    """The sheet that is named, else the only one that is `wanted`."""
    from python_calamine import CalamineError

    try:
        loaders = _loaders(name, stem, content)
        every = list(loaders)
        # Only what may be meant is loaded: one far cell makes a sheet too large to hold.
        meant = [title for title in every if sheet is None or title.casefold() == sheet.casefold()]
        tables = {title: loaders[title]() for title in meant}
    except CalamineError as error:
        raise InputError(
            f"{name}: this workbook is damaged or protected by a password. Save it again."
        ) from error
    filled = [title for title, table in tables.items() if len(table)]
    if sheet is not None and not filled:
        raise InputError(f"{name}: no sheet {sheet!r} with data. There are: {listing(every)}.")
    titles = [title for title in filled if sheet is not None or wanted(tables[title])] or filled[:1]
    if not titles:
        raise InputError(f"{name}: the workbook is empty. Check that the export finished.")
    if len(titles) > 1:
        raise InputError(
            f"{name}: several sheets could be meant: {listing(titles)}. Name one after the "
            f"file, as in '{name}#{titles[0]}', or, for the main data, with --sheet."
        )
    table = tables[titles[0]]
    if len(filled) > 1 or len(meant) < len(every):
        table.note(f"Read the sheet {titles[0]!r}.")
    return table


def _loaders(name: str, stem: str, content: bytes) -> dict[str, Callable[[], Table]]:
    from python_calamine import CalamineWorkbook

    if is_xml_workbook(content):
        return xml_sheets(name, stem, content)
    check_workbook(name, content)
    workbook = CalamineWorkbook.from_filelike(io.BytesIO(content))
    return {title: partial(_sheet, name, stem, workbook, title) for title in workbook.sheet_names}


def _sheet(name: str, stem: str, workbook: "CalamineWorkbook", title: str) -> Table:
    from python_calamine import CalamineError

    place = f"{name}, sheet {title!r}"
    remedy = f"Delete any stray cell far from the data, or name another sheet: '{name}#Prices'."
    too_large = f"{place}: over the limit of {LIMITS['cells']:,} cells"
    try:
        sheet = workbook.get_sheet_by_name(title)
    except CalamineError as error:
        if "limit exceeded" in str(error):
            raise InputError(f"{too_large}. {remedy}") from None
        raise
    last_row, last_column = sheet.end or (0, 0)
    if (last_row + 1) * (last_column + 1) > LIMITS["cells"]:
        raise InputError(
            f"{too_large}, as it reaches row {last_row + 1} and column {last_column + 1}. {remedy}"
        )
    rows = ([*map(cell_text, row)] for row in sheet.to_python(skip_empty_area=False))
    return Table.from_rows(place, stem, enumerate(rows, 1))
