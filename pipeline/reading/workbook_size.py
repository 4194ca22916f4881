"""How much text a workbook's cells hold, found before the workbook is loaded.

A workbook stores a text once, however many cells show it, and calamine copies it into each. So a
file of a megabyte can ask for gigabytes, and calamine ends the process if they are not there.
Only what that count needs is read here.
"""

import io
import re
import struct
import zipfile
import zlib
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

from pipeline.base.errors import InputError
from pipeline.reading.limits import check_size, check_text

_XLSX_STRING = re.compile(rb"<(?:\w+:)?si[\s/>]")
_XLSX_CELL = re.compile(
    rb"""t\s*=\s*["']s["'][^<>]*+>\s*+(?:<(?:\w+:)?f\b[^<]*+(?:</[\w:]+>)?\s*+)?<[\w:]+>\s*(\d{1,9})"""
)
_TAG = re.compile(rb"<[^<>]*>")
# A record's type and size, the cell's place and style, and the number of its string.
_XLSB_CELL = re.compile(rb"\x07\x0c.{8}(.{4})", re.DOTALL)
_XLS_CELL = re.compile(rb"\xfd\x00\x0a\x00.{6}(.{4})", re.DOTALL)
_XLSB_STRING, _XLS_STRINGS, _XLS_CONTINUE, _XLS_PASSWORD = 0x13, 0xFC, 0x3C, 0x2F
_ODS_START = re.compile(rb"<table:(?:covered-)?table-(?=row[\s/>]|cell[\s/>])")
_ODS_REPEATS = re.compile(rb"""-repeated\s*=\s*["'](\d{1,18})""")
_ODS_SPACES = re.compile(rb"""text:c\s*=\s*["'](\d{1,18})""")
_ODS_STRING = re.compile(rb"""string-value\s*=\s*("[^"]*"|'[^']*')""")
# What the reading below raises on a damaged file.
_DAMAGE = (
    ValueError,
    OSError,
    IndexError,
    struct.error,
    EOFError,
    RuntimeError,
    zlib.error,
    zipfile.BadZipFile,
)


def check_workbook(name: str, content: bytes) -> None:
    """Refuse an xlsx, xlsb, ods or xls file whose cells are over the limits once written out."""
    try:
        if content.startswith(b"PK"):
            _check_archive(name, zipfile.ZipFile(io.BytesIO(content)))
        else:
            stream = _xls_stream(content)
            uses = _binary_uses(_XLS_CELL, stream)
            check_text(name, _written_out([*_xls_lengths(stream)], uses))
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(
            f"{name}: this workbook is damaged or protected by a password. Save it again."
        ) from error


def _check_archive(name: str, archive: zipfile.ZipFile) -> None:
    members = {member.lower(): member for member in archive.namelist()}

    def sheets(suffix: str) -> Iterator[bytes]:
        keys = (key for key in members if key.endswith(suffix) and "sharedstrings" not in key)
        return (archive.read(members[key]) for key in keys)

    for key, member in members.items():
        if key == "content.xml":
            _check_ods(name, archive.read(member))
        elif key.endswith("sharedstrings.xml"):
            strings = _XLSX_STRING.split(archive.read(member))[1:]
            lengths = [len(_TAG.sub(b"", string)) for string in strings]
            uses = (
                int(found[1]) for sheet in sheets(".xml") for found in _XLSX_CELL.finditer(sheet)
            )
            check_text(name, _written_out(lengths, uses))
        elif key.endswith("sharedstrings.bin"):
            uses = (use for sheet in sheets(".bin") for use in _binary_uses(_XLSB_CELL, sheet))
            check_text(name, _written_out([*_xlsb_lengths(archive.read(member))], uses))


def _written_out(lengths: Sequence[int], uses: Iterable[int]) -> int:
    return sum(lengths[at] * count for at, count in Counter(uses).items() if at < len(lengths))


def _binary_uses(cell: re.Pattern[bytes], records: bytes) -> Iterator[int]:
    return (int.from_bytes(found[1], "little") for found in cell.finditer(records))


def _check_ods(name: str, xml: bytes) -> None:
    """It has no shared strings, but repeats rows, cells and spaces."""
    rows, cells, text = 1, 0, 0
    for element in _ODS_START.split(xml)[1:]:
        attributes, _, inner = element.partition(b">")
        repeats = int(found[1]) if (found := _ODS_REPEATS.search(attributes)) else 1
        if attributes.startswith(b"row"):
            rows = repeats
        elif b"value" in attributes:
            shown = [_TAG.sub(b"", inner).strip(), *_ODS_STRING.findall(attributes)]
            length = max(map(len, shown)) + sum(map(int, _ODS_SPACES.findall(inner)))
            cells += rows * repeats
            text += rows * repeats * length
    check_size(name, cells, "cells")
    check_text(name, text)


def _xlsb_lengths(records: bytes) -> Iterator[int]:
    at = 0

    def number() -> int:
        """Seven bits a byte, in at most four."""
        nonlocal at
        value = 0
        for shift in (0, 7, 14, 21):
            value |= (records[at] & 0x7F) << shift
            at += 1
            if records[at - 1] < 0x80:
                break
        return value

    while at < len(records):
        kind, size = number(), number()
        if kind == _XLSB_STRING:
            yield struct.unpack_from("<I", records, at + 1)[0]
        at += size


def _xls_stream(content: bytes) -> bytes:
    """The workbook within its compound file. One under 4,096 bytes is kept apart, and is safe."""
    shift, directory, more = struct.unpack_from("<30xH16xI16xI", content)
    size = 4096 if shift == 12 else 512
    count = len(content) // size

    def sector(number: int) -> bytes:
        return content[(number + 1) * size : (number + 2) * size]

    def numbers(block: bytes) -> list[int]:
        return [*struct.unpack_from(f"<{len(block) // 4}I", block)]

    tables = numbers(content[76:512])
    while more < count and len(tables) < count:
        tables += numbers(sector(more)[:-4])
        (more,) = struct.unpack("<I", sector(more)[-4:])
    following = numbers(b"".join(map(sector, tables[: count // (size // 4) + 1])))

    def chain(number: int) -> bytes:
        sectors: list[bytes] = []
        while number < len(following) and len(sectors) < count:
            sectors.append(sector(number))
            number = following[number]
        return b"".join(sectors)

    for title, first, length in struct.iter_unpack("<18s98xII4x", chain(directory)):
        if title.lower() == "workbook\0".encode("utf-16-le") and length >= 4096:
            return chain(first)[:length]
    return b""


def _xls_lengths(stream: bytes) -> Iterator[int]:
    """The strings run on from record to record. One that is cut says anew how wide it is."""
    at, unread, formats = 8, 0, 0  # The first record begins with two counts.
    for record in _xls_string_records(stream):
        while at < len(record):
            if unread:
                flags, at = record[at], at + 1
            else:
                unread, flags = struct.unpack_from("<HB", record, at)
                yield unread
                at, formats = at + 3, 0
                for flag, form, unit in ((8, "<H", 4), (4, "<I", 1)):  # rich and phonetic text
                    if flags & flag:
                        formats += unit * struct.unpack_from(form, record, at)[0]
                        at += struct.calcsize(form)
            width = 2 if flags & 1 else 1
            here = min(unread, (len(record) - at) // width)
            unread -= here
            at = len(record) if unread else at + here * width + formats
        at -= len(record)


def _xls_string_records(stream: bytes) -> Iterator[bytes]:
    at, has_begun = 0, False
    while at + 4 <= len(stream):
        kind, size = struct.unpack_from("<HH", stream, at)
        at += 4 + size
        if kind == (_XLS_CONTINUE if has_begun else _XLS_STRINGS):
            has_begun = True
            yield stream[at - size : at]
        elif has_begun or kind == _XLS_PASSWORD:
            return
