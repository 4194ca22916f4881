"""Delimited text: find its encoding and its separator, and split it into cells."""

import codecs
import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from pipeline.base.errors import InputError
from pipeline.reading.table import Table

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1b-\x1f]")
_SAMPLE_LINES = 60


def read_delimited(name: str, stem: str, content: bytes, code_page: str | None) -> Table:
    encoding = _encoding(name, content, code_page)

    def lines() -> io.TextIOWrapper:
        return io.TextIOWrapper(io.BytesIO(content), encoding, newline="")

    sample = list(islice(filter(str.strip, lines()), _SAMPLE_LINES))
    _require_table(name, "".join(sample))
    separator = _separator(sample)
    table = _split(name, stem, lines, separator)
    if table.width == 1:  # Excel in another locale takes each line for one cell, and quotes it
        inner = table.texts(np.arange(len(table)), 0)
        separator = _separator(inner[:_SAMPLE_LINES])
        table = _split(name, stem, lambda: inner, separator)
    if not encoding.startswith("utf"):
        table.note(f"The text is not Unicode; read as {encoding} (--encoding).")
    return replace(table, unit="line", point_is_decimal=separator == ",")


def _split(name: str, stem: str, lines: Callable[[], Iterable[str]], separator: str) -> Table:
    try:
        return Table.from_rows(name, stem, _records(name, lines(), separator, strict=True))
    except csv.Error:  # such as a space between a closing quote and the separator
        return Table.from_rows(name, stem, _records(name, lines(), separator, strict=False))


def decode(name: str, content: bytes, code_page: str | None) -> str:
    return content.decode(_encoding(name, content, code_page))


def _encoding(name: str, content: bytes, code_page: str | None) -> str:
    candidates = [encoding for mark, encoding in _MARKS if content.startswith(mark)][:1]
    if not candidates:
        head = content[:2000]
        if head[1::2].count(0) > len(head) / 4:
            candidates = ["utf-16-le"]
        elif head[::2].count(0) > len(head) / 4:
            candidates = ["utf-16-be"]
        else:
            candidates = ["utf-8", code_page or "cp1252"]
    for encoding in candidates:
        try:
            content.decode(encoding)
        except UnicodeError:
            continue
        except LookupError:
            raise InputError(
                f"--encoding {encoding!r} is not a known code page. Try cp1250 or cp1252."
            ) from None
        if encoding == "cp1252" and code_page is None:
            _require_western(name, content)
        return encoding
    raise InputError(
        f"{name}: not text in {' or '.join(candidates)}, a workbook or a Parquet file. "
        "If it is text, name its code page with --encoding."
    )


def _require_western(name: str, content: bytes) -> None:
    """Any bytes decode as cp1252, but other scripts, and UTF-8, come out as strings of accents."""
    found = re.search(
        rb"[\xa1-\xff]{4}|[\xa1-\xbf\xc3][\xa1-\xbf]|[\x82-\x8f].[\x82-\x8f]", content
    )
    if found and not _CONTROL.search(content[:2000].decode("cp1252")):
        line = content.count(b"\n", 0, found.start()) + 1
        raise InputError(
            f"{name}, line {line}: the text is neither UTF-8 throughout nor Western European. "
            "Save it as UTF-8, or name its code page, as in --encoding cp1251."
        )


def _require_table(name: str, sample: str) -> None:
    if control := _CONTROL.search(sample):
        raise InputError(
            f"{name}: holds binary data, such as the character {control[0]!r}. "
            "Save it as CSV, Excel or Parquet."
        )
    if re.match(r"\s*(<(!doctype|html|\?xml|table)|\{\s*\"|\[\s*[\[{])", sample, re.IGNORECASE):
        raise InputError(
            f"{name}: holds a web page, XML or JSON, not a table. If a download failed, "
            "repeat it; otherwise save the data as CSV, Excel or Parquet."
        )


def _separator(sample: list[str]) -> str:
    if sample and (declared := re.fullmatch(r'"?sep=(.)"?\s*', sample[0], re.IGNORECASE)):
        return declared[1]
    unquoted = [re.sub(r'"[^"]*"', "x", line) for line in sample]

    def splits(separator: str) -> int:
        return sum(
            sum(bool(cell.strip()) for cell in line.split(separator)) > 1 for line in unquoted
        )

    # A comma may be a decimal mark or a title's punctuation, so the others have precedence.
    commas, other = splits(","), max("\t;|", key=splits)
    if splits(other) > commas / 2:
        return other
    return " " if commas < splits(" ") / 4 else ","


def _records(
    name: str, lines: Iterable[str], separator: str, *, strict: bool
) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)
    line = 1
    try:
        for cells in reader:
            if not strict and reader.line_num > line:
                raise csv.Error
            yield line, cells
            line = reader.line_num + 1
    except csv.Error:
        if strict:
            raise
        raise InputError(
            f"{name}, line {line}: a cell does not end. Look for a stray quotation mark."
        ) from None
