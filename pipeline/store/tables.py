"""A stage's results: one Parquet file for each calendar month, its rows keyed by their inputs."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from pipeline.store.files import DamagedFileError, parquet_bytes, read_parquet, write_bytes

# The rows of one result, by column.
Rows = dict[str, Any]

_MONTHS_KEPT = 4
_log = logging.getLogger("hkc")


@dataclass(frozen=True)
class Layout:
    """Besides `columns`, each row has its `key`, its `as_of` and the `run` that computed it."""

    name: str
    columns: dict[str, pa.DataType]

    @property
    def schema(self) -> pa.Schema:
        return pa.schema(
            {"as_of": pa.date32(), **self.columns, "key": pa.string(), "run": pa.string()}
        )

    def table(self, run: str, results: Sequence[tuple[str, date, Rows]]) -> pa.Table:
        columns: dict[str, list[Any]] = {name: [] for name in self.schema.names}
        for key, as_of, rows in results:
            count = len(next(iter(rows.values())))
            shared: Rows = {"key": [key] * count, "as_of": [as_of] * count, "run": [run] * count}
            for name, values in (rows | shared).items():
                columns[name].extend(values)
        return pa.table(columns, schema=self.schema)


def month_of(day: date) -> str:
    return f"{day:%Y-%m}"


class StageTable:
    def __init__(self, folder: Path, layout: Layout) -> None:
        self._folder, self.layout = folder / layout.name, layout
        self._months: dict[str, _Month] = {}

    def has(self, as_of: date, key: str) -> bool:
        return key in self._month(month_of(as_of)).spans

    def rows(self, as_of: date, key: str) -> Rows:
        """Raises `KeyError` if there is no such result."""
        month = self._month(month_of(as_of))
        span = month.spans[key]
        return {name: values[span] for name, values in month.columns.items()}

    def add(self, month: str, new: pa.Table) -> None:
        # Sorted, so that the file does not depend on the order in which runs were interrupted.
        table = pa.concat_tables([self._month(month).table, new])
        table = table.sort_by([("as_of", "ascending"), ("key", "ascending")])
        write_bytes(self._path(month), parquet_bytes(table))
        self._months[month] = _Month(table)

    def _path(self, month: str) -> Path:
        return self._folder / f"{month}.parquet"

    def _month(self, month: str) -> "_Month":
        if month not in self._months:
            while len(self._months) >= _MONTHS_KEPT:
                del self._months[next(iter(self._months))]
            self._months[month] = _Month(self._read(month))
        return self._months[month]

    def _read(self, month: str) -> pa.Table:
        try:
            return read_parquet(self._path(month))
        except DamagedFileError:
            _log.warning("%s is damaged. What is needed of it is recomputed.", self._path(month))
        except FileNotFoundError:
            pass
        return self.layout.schema.empty_table()


class _Month:
    def __init__(self, table: pa.Table) -> None:
        self.table = table
        self.columns = {name: table[name].to_numpy() for name in table.column_names}
        keys = self.columns["key"]
        edges = [0, *np.flatnonzero(keys[1:] != keys[:-1]) + 1, len(keys)] if len(keys) else []
        self.spans = {keys[a]: slice(a, b) for a, b in pairwise(edges)}
