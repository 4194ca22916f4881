"""Excel 2003's XML workbooks, which fund providers still serve under the suffix .xls.

Some leave `&` unescaped, which no XML parser accepts. The few tags that matter are scanned instead.
"""

import html
import re
from collections.abc import Callable, Iterator
from functools import partial

from pipeline.base.errors import InputError
from pipeline.reading.delimited import decode
from pipeline.reading.limits import check_size
from pipeline.reading.table import LOOKS_GROUPED, Table

_TAG = re.compile(r"<(/?)(?:\w+:)?(\w+)([^<>]*)>([^<]*)")


def is_xml_workbook(content: bytes) -> bool:
    head = content[:2000].lstrip(b"\xef\xbb\xbf \r\n")
    return head.startswith(b"<?xml") and b"urn:schemas-microsoft-com:office:spreadsheet" in head


def xml_sheets(name: str, stem: str, content: bytes) -> dict[str, Callable[[], Table]]:
    """What loads each sheet, by its title."""
    text = decode(name, content, None)
    if not re.search(r"</(\w+:)?Workbook>", text[-200:]):
        raise InputError(f"{name}: this workbook is damaged or incomplete. Fetch it again.")
    tables: dict[str, Callable[[], Table]] = {}
    for sheet in re.split(r"<(?:\w+:)?Worksheet\b", text)[1:]:
        title = html.unescape(_attribute(sheet[:500], "Name"))
        place = f"{name}, sheet {title!r}"
        tables[title] = partial(Table.from_rows, place, stem, enumerate(_rows(place, sheet), 1))
    return tables


def _attribute(text: str, name: str) -> str:
    found = re.search(rf'\b{name}="([^"]*)"', text)
    return found[1] if found else ""


def _count(attributes: str, name: str) -> int:
    return int(text) if re.fullmatch(r"[0-9]{1,9}", text := _attribute(attributes, name)) else 0


def _rows(name: str, sheet: str) -> Iterator[list[str]]:
    cells: list[str] = []
    merged, in_data, in_comment = 0, False, False
    for closing, tag, attributes, text in (found.groups() for found in _TAG.finditer(sheet)):
        opens = not closing and not attributes.endswith("/")
        if tag == "Row" and not opens:
            yield cells
            cells, merged = [], 0
        elif tag == "Cell" and not closing:  # An index stands for the empty cells before it.
            check_size(
                name, width := _count(attributes, "Index") or len(cells) + merged + 1, "columns"
            )
            cells += [""] * (width - len(cells))
            merged = _count(attributes, "MergeAcross")
        elif tag == "Comment":
            in_comment = opens
        elif tag == "Data":
            in_data = opens and not in_comment
            if _attribute(attributes, "Type") == "Number":
                text = re.sub(LOOKS_GROUPED, r"\g<1>0", text)
        if in_data and cells:
            cells[-1] += html.unescape(text)
