"""A report's tables as an Excel workbook, with real numbers and dates and never a formula."""

import io
import math
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xlsxwriter

from pipeline.report.document import Column, Panels, Report, Table, columns, values_of
from pipeline.report.formats import WORDS, Unit, mark
from pipeline.store.files import write_bytes

# Of a workbook. XlsxWriter takes half a second over this many.
MOST_CELLS = 120_000
# Excel's own limit. A longer text says that it was cut.
_LONGEST_TEXT, _CUT = 32_767, " [cut]"
_DAY_ZERO = pd.Timestamp("1899-12-30")
# Any fixed date will do: the same run must give the same bytes.
_CREATED = datetime(2000, 1, 1)
_WIDEST = 70


def write_workbook(report: Report, path: Path) -> None:
    """The largest tables go into a folder beside `path` until the others fit."""
    folder, files = path.with_name(f"{path.stem}_sheets"), set()
    tables = [table for table in report.sheets if len(table.rows)]
    sizes = [len(table.rows) * len(_columns_of(table)) for table in tables]
    while sum(sizes) > MOST_CELLS:
        largest = sizes.index(max(sizes))
        files.add(file := folder / f"{tables[largest].sheet}.parquet")
        tables[largest], sizes[largest] = _left_to_parquet(tables[largest], file), 0
    buffer = io.BytesIO()
    with xlsxwriter.Workbook(buffer, {"in_memory": True}) as book:
        book.set_properties({"title": report.title, "created": _CREATED})
        for table in [_about(report, tables), *tables]:
            _write_sheet(book, table, report.unit)
    write_bytes(path, buffer.getvalue())
    for outdated in set(folder.glob("*.parquet")) - files:
        outdated.unlink(missing_ok=True)


def _columns_of(table: Table) -> list[Column]:
    """A column that is both chosen by and shown comes once."""
    return list({c.name: c for c in (*columns(*table.by), *table.columns, *table.more)}.values())


def _cells_of(table: Table, column: Column) -> "pd.Series[Any]":
    values = table.rows[column.name]
    if column.kind == "mark":
        return values.map({code: mark(code).words for code in values.dropna().unique()})
    return values


def _left_to_parquet(table: Table, file: Path) -> Table:
    """Write the table as its sheet would have it, and return the line that stands in for it."""
    cells: dict[str, pd.Series[Any]] = {}
    for column in _columns_of(table):
        header = column.header
        while header in cells:  # A sector may be called "Model", and Parquet's names must differ.
            header += "_"
        cells[header] = _cells_of(table, column)
    write_bytes(file, pd.DataFrame(cells).to_parquet(index=False))
    line = (
        f"This table has {len(table.rows):,} rows, too many for the workbook. All of it is in "
        f"{file.parent.name}/{file.name}"
    )
    note = f"{table.note} {line}".strip()
    rows = pd.DataFrame({"note": [line]})
    return Table(table.title, rows, columns("note"), note=note, sheet=table.sheet)


def _about(report: Report, tables: Sequence[Table]) -> Table:
    """The page's heading and warnings, and the notes that it has under its tables."""
    blocks = (block for section in report.sections for block in section.blocks)
    alerts = (b.contents[()] for b in blocks if isinstance(b, Panels) and b.kind == "alerts")
    rows = [
        (report.title, report.subtitle),
        *([("Note", report.note)] if report.note else []),
        *report.facts.items(),
        *(("Attention", text) for texts in alerts for text in texts),
        *((f"Sheet {t.sheet}", ". ".join(filter(None, (t.title, t.note)))) for t in tables),
    ]
    shown = [Column("item", "Item"), Column("value", "Value", "prose")]
    return Table("", pd.DataFrame(rows, columns=["item", "value"]), shown, sheet="About")


def _write_sheet(book: Any, table: Table, unit: Unit) -> None:
    sheet, shown = book.add_worksheet(table.sheet), _columns_of(table)
    for i, column in enumerate(shown):
        values, in_words = _cells_of(table, column), column.kind in WORDS
        width = _width(values, column, unit)
        align = {"align": "left" if in_words else "right", "valign": "top"}
        style = {"num_format": "@" if in_words else unit.in_excel(column.kind), **align}
        body = book.add_format(style | {"text_wrap": width > _WIDEST})
        sheet.set_column(i, i, min(max(width + 2, len(column.header) + 4), _WIDEST), body)
        header = book.add_format({"bold": True, "bottom": 1, "bg_color": "#EEF1F5", **align})
        _write_text(sheet, 0, i, column.header, header)
        _write_column(sheet, i, values, column)
    sheet.freeze_panes(1, 0)
    sheet.autofilter(0, 0, len(table.rows), len(shown) - 1)
    sheet.repeat_rows(0)
    sheet.set_landscape()
    sheet.fit_to_pages(1, 0)


def _width(values: "pd.Series[Any]", column: Column, unit: Unit) -> int:
    """In characters."""
    if column.kind in WORDS:
        return max(map(len, values.dropna().unique()), default=0)
    if column.kind in ("date", "flag", "significant") or values.isna().all():
        return 12
    largest = np.nanmax(np.abs(values.to_numpy(float, na_value=np.nan)))
    return len(unit.write(column.kind, largest)) + 2


def _write_column(sheet: Any, at: int, values: "pd.Series[Any]", column: Column) -> None:
    """By type, since XlsxWriter's `write_column` takes the text {=A1} for a formula."""
    if column.kind == "date":
        values = (pd.to_datetime(values) - _DAY_ZERO).dt.days
    in_words = column.kind in WORDS
    write_value = sheet.write_boolean if column.kind == "flag" else sheet.write_number
    for row, value in enumerate(values_of(values), start=1):
        if value is None or value == "":
            continue
        if in_words or math.isinf(value):  # Excel has no infinite number.
            _write_text(sheet, row, at, str(value))
        else:
            write_value(row, at, value)


def _write_text(sheet: Any, row: int, at: int, text: str, *style: Any) -> None:
    if len(text) > _LONGEST_TEXT:
        text = text[: _LONGEST_TEXT - len(_CUT)] + _CUT
    if text.startswith("<r>"):  # Whole, XlsxWriter would copy it into the file as its own markup.
        sheet.write_rich_string(row, at, text[0], text[1], text[2:], *style)
    else:
        sheet.write_string(row, at, text, *style)
