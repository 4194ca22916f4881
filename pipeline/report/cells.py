"""The cells of a worksheet as XML, a column at a time."""

import re
from collections.abc import Iterator, Sequence
from html import escape
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from xlsxwriter.utility import xl_col_to_name

from pipeline.report.document import Column
from pipeline.report.formats import WORDS, Unit, mark

# Excel's own limit. A longer text says that it was cut.
_LONGEST_TEXT, _CUT = 32_767, " [cut]"
_DAY_ZERO = pd.Timestamp("1899-12-30")
# What XML cannot hold is written like _x001F_, and so is the start of a text that looks like that.
_UNWRITABLE = re.compile("[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9a-fA-F]{4}_)")
_CELLS_AT_ONCE = 2**16


class Cells(NamedTuple):
    xml: pa.Array
    """For each row, what follows the cell's place and style. Null for a blank."""
    widest: int
    """In characters."""


def cells_of(values: "pd.Series[Any]", column: Column, unit: Unit) -> Cells:
    if column.kind in WORDS:
        codes, distinct = pd.factorize(values)
        texts = [mark(x).words if column.kind == "mark" else x for x in distinct.tolist()]
        xml = pa.array([_text(text) if text else None for text in texts], pa.string())
        return Cells(xml.take(pa.array(codes, mask=codes < 0)), max(map(len, texts), default=0))
    if column.kind == "date":
        values = (pd.to_datetime(values) - _DAY_ZERO).dt.days
    numbers = values.to_numpy(float, na_value=np.nan)
    opening = ' t="b"><v>' if column.kind == "flag" else "><v>"
    xml = _joined(opening, pa.array(numbers, from_pandas=True).cast(pa.string()), "</v></c>")
    for infinite in (np.inf, -np.inf):  # Excel has no such number.
        if (found := numbers == infinite).any():
            xml = pc.if_else(found, _text(str(infinite)), xml)
    if column.kind in ("date", "flag", "significant") or np.isnan(numbers).all():
        return Cells(xml, 12)
    return Cells(xml, len(unit.write(column.kind, np.nanmax(np.abs(numbers)))) + 2)


def rows_xml(columns: Sequence[Cells], styles: Sequence[int]) -> Iterator[pa.Buffer]:
    """From the second row on."""
    count, step = len(columns[0].xml), _CELLS_AT_ONCE // len(columns)
    for start in range(0, count, step):
        rows = pa.array(np.arange(start, min(start + step, count)) + 2).cast(pa.string())
        cells = (
            _joined(f'<c r="{xl_col_to_name(i)}', rows, f'" s="{style}"', xml.slice(start, step))
            for i, ((xml, _), style) in enumerate(zip(columns, styles, strict=True))
        )
        lines = _joined('<row r="', rows, '">', *(own.fill_null("") for own in cells), "</row>")
        yield pc.binary_join(pa.ListArray.from_arrays([0, len(lines)], lines), "")[0].as_buffer()


def _joined(*parts: str | pa.Array) -> pa.Array:
    """Null where any part is."""
    return pc.binary_join_element_wise(*parts, "")


def _text(text: str) -> str:
    if len(text) > _LONGEST_TEXT:
        text = text[: _LONGEST_TEXT - len(_CUT)] + _CUT
    text = _UNWRITABLE.sub(lambda found: f"_x{ord(found[0]):04X}_", escape(text, quote=False))
    return f' t="inlineStr"><is><t xml:space="preserve">{text}</t></is></c>'
