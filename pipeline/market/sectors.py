"""Which sector each asset belongs to."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import pandas as pd

from pipeline.base.errors import InputError
from pipeline.base.names import asset_index, listing
from pipeline.base.options import DEFAULTS, ReadOptions
from pipeline.reading import words
from pipeline.reading.labels import sector_paths
from pipeline.reading.layout import asset_column, find_header, listed_rows, require_aligned
from pipeline.reading.sources import Source, read_tables, source_name
from pipeline.reading.table import Table, quoted

Sectors = dict[str, tuple[str, ...]]


class _Line(NamedTuple):
    place: str
    asset: str
    cells: list[str]


def read_sectors(
    source: "Source | Mapping[str, str | Sequence[str]] | pd.Series",
    options: ReadOptions = DEFAULTS,
) -> Sectors:
    """Each asset's labels, outermost first. An asset without a sector is left out.

    A dict or Series gives each asset its label, or one for each level.
    """
    if isinstance(source, Mapping | pd.Series):
        rows = [(a, *x) if isinstance(x, tuple | list) else (a, x) for a, x in source.items()]
        table = pd.DataFrame([dict(enumerate(row)) for row in rows])
        source = table.rename(columns=lambda at: "sector" if at else "asset")
    lines = [
        line
        for table in read_tables(source, options.encoding, lambda table: _header(table) is not None)
        for line in _lines(table)
    ]
    sectors: Sectors = {}
    for line, path in zip(lines, sector_paths([line.cells for line in lines]), strict=True):
        if path and not line.asset:
            raise InputError(f"{line.place}: the asset is missing. Fill it in, or remove the row.")
        if path and sectors.setdefault(line.asset, path) != path:
            raise InputError(
                f"{line.place}: {quoted(line.asset)} is already in "
                f"{listing(sectors[line.asset])}. Keep one row."
            )
    if not sectors:
        raise InputError(
            f"{source_name(source)}: no asset has a sector. Fill in the column 'sector'."
        )
    return sectors


def match_sectors(
    sectors: Mapping[str, tuple[str, ...]], assets: tuple[str, ...], source: str
) -> tuple[Sectors, list[str]]:
    """The sectors under the names and in the order of `assets`, from `source`; and warnings."""
    index = asset_index(assets)
    found: Sectors = {}
    loose: Sectors = {}
    unused = []
    for name, labels in sectors.items():
        column = index.find(name)
        if column is None:
            unused.append(name)
        elif (asset := assets[column]) == name:
            found[asset] = labels
        elif loose.setdefault(asset, labels) != labels and asset not in sectors:
            raise InputError(
                f"The sectors have two entries that could mean {asset!r}. Spell one as in {source}."
            )
    found = loose | found
    if not found:
        raise InputError(
            f"The sectors are for {listing(list(sectors), 3)}, but {source} holds "
            f"{listing(assets, 3)}. Use the same names in both."
        )
    warnings = []
    if missing := [asset for asset in assets if asset not in found]:
        warning = f"No sector for {listing(missing)}: each is a cluster of its own."
        if unused:
            warning += f" Unmatched names among the sectors: {listing(unused)}."
        warnings.append(warning)
    return {asset: found[asset] for asset in assets if asset in found}, warnings


def _lines(table: Table) -> Iterator[_Line]:
    top = _header(table)
    if top is None:
        raise table.error("found no header. Head the columns 'asset' and 'sector'.")
    header = table.row(top)
    asset = asset_column(header)
    assert asset is not None
    rows = listed_rows(table, top)
    require_aligned(table, rows, header, 0)
    levels = [table.texts(rows, column) for column in _level_columns(header)]
    for row, name, *cells in zip(rows, table.texts(rows, asset), *levels, strict=True):
        yield _Line(table.place(row), name, cells)


def sector_columns(header: Sequence[str]) -> list[int]:
    """Those whose headers say that they hold sectors."""
    keys = [re.sub(r"^(gics|icb|trbc|bics)|name$|\d$", "", words.key(text)) for text in header]
    return words.ranked(keys, (*words.SECTOR, "economicsector", "businesssector", "level"))


def _level_columns(header: list[str]) -> list[int]:
    if known := sector_columns(header):
        return known
    # Two columns need no known word for the second, unless it only names the asset again.
    named = [column for column, text in enumerate(header) if text]
    if len(named) == 2 and words.key(header[named[0]]) in words.ASSET:
        return [at for at in named[1:] if words.key(header[at]) not in words.ASSET + words.NAME]
    return []


def _header(table: Table) -> int | None:
    def fits(row: list[str]) -> bool:
        return asset_column(row) is not None and bool(_level_columns(row))

    return find_header(table, fits)
