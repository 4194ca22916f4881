"""A report's tables as an Excel workbook, with real numbers and dates and never a formula."""

import io
import re
import zipfile
from collections.abc import Sequence
from datetime import datetime
from typing import Any

import pandas as pd
import xlsxwriter

from pipeline.report.cells import Cells, cells_of, rows_xml
from pipeline.report.document import Column, Panels, Report, Table, columns
from pipeline.report.formats import WORDS, Unit

# Excel's own limit. A longer table goes on in further sheets.
MOST_ROWS = 1_048_575
# Any fixed date will do: the same run must give the same bytes.
_CREATED = datetime(2000, 1, 1)
_WIDEST = 70


def render_workbook(report: Report) -> bytes:
    buffer = io.BytesIO()
    book = xlsxwriter.Workbook(buffer, {"in_memory": True})
    book.set_properties({"title": report.title, "created": _CREATED})
    tables = [table for table in report.sheets if len(table.rows)]
    bodies: dict[str, list[Cells]] = {}
    for table in [_about(report, tables), *tables]:
        # Dictionary keys keep the order, and drop a column that is both chosen by and shown.
        shown = list(
            {c.name: c for c in (*columns(*table.by), *table.columns, *table.more)}.values()
        )
        for part, start in enumerate(range(0, len(table.rows), MOST_ROWS), start=1):
            name = f"{table.sheet} {part}" if part > 1 else table.sheet
            rows = table.rows.iloc[start : start + MOST_ROWS]
            cells = [cells_of(rows[column.name], column, report.unit) for column in shown]
            _lay_out(book, book.add_worksheet(name), cells, shown, report.unit)
            bodies[f"xl/worksheets/sheet{len(bodies) + 1}.xml"] = cells
    book.close()
    return _filled(buffer, bodies)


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


def _lay_out(
    book: Any, sheet: Any, cells: Sequence[Cells], shown: Sequence[Column], unit: Unit
) -> None:
    """All but the cells under the header."""
    for i, (column, (_, widest)) in enumerate(zip(shown, cells, strict=True)):
        words = column.kind in WORDS
        align = {"align": "left" if words else "right", "valign": "top"}
        header = book.add_format({"bold": True, "bottom": 1, "bg_color": "#EEF1F5", **align})
        sheet.write_string(0, i, column.header, header)
        style = {"num_format": "@" if words else unit.in_excel(column.kind), **align}
        style_ = book.add_format(style | {"text_wrap": widest > _WIDEST})
        sheet.set_column(i, i, min(max(widest + 2, len(column.header) + 4), _WIDEST), style_)
    sheet.freeze_panes(1, 0)
    sheet.autofilter(0, 0, len(cells[0].xml), len(shown) - 1)
    sheet.repeat_rows(0)
    sheet.set_landscape()
    sheet.fit_to_pages(1, 0)


def _filled(empty: io.BytesIO, bodies: dict[str, list[Cells]]) -> bytes:
    """XlsxWriter takes ten times as long over the cells, so they go into its sheets afterwards."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(empty) as source, zipfile.ZipFile(buffer, "w") as target:
        for entry in source.infolist():
            content = source.read(entry)
            if entry.filename in bodies:
                content = _with_rows(content, bodies[entry.filename])
            target.writestr(entry, content, zipfile.ZIP_DEFLATED, compresslevel=1)
    return buffer.getvalue()


def _with_rows(sheet: bytes, cells: list[Cells]) -> bytes:
    """Each cell gets the style of its column, and the sheet the extent of its filter."""
    head, end, tail = sheet.partition(b"</sheetData>")
    runs = re.findall(rb'<col min="(\d+)" max="(\d+)"[^>]* style="(\d+)"', head)
    styles = [int(style) for first, last, style in runs for _ in range(int(first), int(last) + 1)]
    (extent,) = re.findall(rb'<autoFilter (ref="[A-Z0-9:]+")', tail)
    head = re.sub(rb'(?<=<dimension )ref="[A-Z0-9:]+"', extent, head)
    return b"".join([head, *rows_xml(cells, styles), end, tail])
