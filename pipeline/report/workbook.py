"""A report's tables as an Excel workbook, with real numbers and dates and never a formula."""

import io
import math
from collections.abc import Sequence
from datetime import datetime
from typing import Any

import pandas as pd
import xlsxwriter

from pipeline.report.document import Column, Panels, Report, Table, columns, values_of
from pipeline.report.formats import WORDS, Unit, mark

# Excel's own limits. A longer table goes on in further sheets, and a longer text says it was cut.
MOST_ROWS = 1_048_575
_LONGEST_TEXT, _CUT = 32_767, " [cut]"
_DAY_ZERO = pd.Timestamp("1899-12-30")
# Any fixed date will do: the same run must give the same bytes.
_CREATED = datetime(2000, 1, 1)
_WIDEST = 70


def render_workbook(report: Report) -> bytes:
    buffer = io.BytesIO()
    book = xlsxwriter.Workbook(buffer, {"in_memory": True})
    book.set_properties({"title": report.title, "created": _CREATED})
    tables = [table for table in report.sheets if len(table.rows)]
    for table in [_about(report, tables), *tables]:
        # Dictionary keys keep the order, and drop a column that is both chosen by and shown.
        shown = list(
            {c.name: c for c in (*columns(*table.by), *table.columns, *table.more)}.values()
        )
        for part, start in enumerate(range(0, len(table.rows), MOST_ROWS), start=1):
            name = f"{table.sheet} {part}" if part > 1 else table.sheet
            rows = table.rows.iloc[start : start + MOST_ROWS]
            _write_sheet(book, book.add_worksheet(name), rows, shown, report.unit)
    book.close()
    return buffer.getvalue()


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


def _write_sheet(
    book: Any, sheet: Any, rows: pd.DataFrame, shown: Sequence[Column], unit: Unit
) -> None:
    for i, column in enumerate(shown):
        words = column.kind in WORDS
        align = {"align": "left" if words else "right", "valign": "top"}
        header = book.add_format({"bold": True, "bottom": 1, "bg_color": "#EEF1F5", **align})
        sheet.write_string(0, i, column.header, header)
        widest = _write_cells(sheet, i, rows[column.name], column, unit)
        # Cells take their format from their column, which is much faster than giving each one.
        style = {"num_format": "@" if words else unit.in_excel(column.kind), **align}
        style_ = book.add_format(style | {"text_wrap": widest > _WIDEST})
        sheet.set_column(i, i, min(max(widest + 2, len(column.header) + 4), _WIDEST), style_)
    sheet.freeze_panes(1, 0)
    sheet.autofilter(0, 0, len(rows), len(shown) - 1)
    sheet.repeat_rows(0)
    sheet.set_landscape()
    sheet.fit_to_pages(1, 0)


def _write_cells(sheet: Any, i: int, cells: "pd.Series[Any]", column: Column, unit: Unit) -> int:
    """Gives the width of the widest cell, in characters."""
    if column.kind == "date":
        cells = (pd.to_datetime(cells) - _DAY_ZERO).dt.days
    known = [(row, x) for row, x in enumerate(values_of(cells), start=1) if x is not None]
    if column.kind in WORDS:
        texts = [(row, mark(x).words if column.kind == "mark" else x) for row, x in known if x]
        for row, text in texts:
            _write_text(sheet, row, i, text)
        return max((len(text) for _, text in texts), default=0)
    write = sheet.write_boolean if column.kind == "flag" else sheet.write_number
    for row, value in known:
        if math.isinf(value):  # Excel has no such number.
            sheet.write_string(row, i, str(value))
        else:
            write(row, i, value)
    if column.kind in ("date", "flag", "significant") or not known:
        return 12
    return len(unit.write(column.kind, max(abs(value) for _, value in known))) + 2


def _write_text(sheet: Any, row: int, i: int, text: str) -> None:
    if len(text) > _LONGEST_TEXT:
        text = text[: _LONGEST_TEXT - len(_CUT)] + _CUT
    if text.startswith("<r>") and text.endswith("</r>"):  # XlsxWriter would take it for its XML.
        sheet.write_rich_string(row, i, text[0], text[1], text[2:])
    else:
        sheet.write_string(row, i, text)
