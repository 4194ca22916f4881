"""Cleaned daily returns, with all that was found on the way."""

import hashlib
import json
import os
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pipeline.base.errors import InputError
from pipeline.base.names import AssetIndex, listing, printable
from pipeline.base.options import Kind
from pipeline.market.export import write_table
from pipeline.market.factors import RiskFactor
from pipeline.market.findings import Finding, findings_table, summarize
from pipeline.market.runs import STALE_RUN, Flags, runs
from pipeline.reading.numbers import Floats


@dataclass(frozen=True, eq=False, repr=False)
class Market:
    """Arrays are days x assets and read-only. A row never depends on the rows after it."""

    name: str
    """The source, as messages call it."""
    kind: Kind
    """What the source holds."""
    dates: pd.DatetimeIndex
    """The day of each return."""
    assets: tuple[str, ...]
    returns: Floats
    """Log returns; NaN where the asset is not alive, exactly 0 where it is stale or carried."""
    prices: Floats | None
    """The close on each date, as quoted or carried. None if the source holds returns."""
    carried: Flags
    """Where a missing value is carried forward."""
    max_gap: int
    """The most days in a row that are carried."""
    sectors: dict[str, tuple[str, ...]] | None = None
    """Each asset's labels, outermost first, if the source has them."""
    notes: tuple[str, ...] = ()
    """How the source was read."""
    found: tuple[Finding, ...] = ()
    cleaned: pd.DataFrame = field(default_factory=pd.DataFrame)
    """The values as they are exported."""

    def __post_init__(self) -> None:
        for array in (self.returns, self.prices, self.carried):
            if array is not None:
                array.flags.writeable = False

    def __repr__(self) -> str:
        return f"<Market {self._headline()}>"

    @cached_property
    def factors(self) -> tuple[RiskFactor, ...]:
        """One for each column."""
        return tuple(map(RiskFactor, self.assets))

    @cached_property
    def table(self) -> pd.DataFrame:
        """The returns, by date and asset."""
        return pd.DataFrame(self.returns, self.dates, list(self.assets))

    @cached_property
    def findings(self) -> pd.DataFrame:
        """kind, asset, start, end, detail and action. The asset is empty for a whole day."""
        return findings_table(self.found)

    @cached_property
    def digest(self) -> str:
        """SHA-256 of the cleaned content: equal for equal data, however it was saved."""
        digest = hashlib.sha256(json.dumps(self.assets).encode())
        digest.update(self.dates.to_numpy("datetime64[D]").astype("<i8").tobytes())
        digest.update(self.carried.tobytes())
        for array in (self.returns, self.prices):
            if array is not None:  # NaN has many bit patterns
                digest.update(np.nan_to_num(array, nan=np.inf).astype("<f8").tobytes())
        return digest.hexdigest()

    def universe(self, row: int, window: int) -> NDArray[np.intp]:
        """The assets with `window` returns up to `row`, at least half outside stale runs."""
        if not 0 <= row < len(self.dates) or window < 1:
            raise IndexError(f"No window of {window} ends at row {row} of {len(self.dates)}.")
        start = row + 1 - window
        if start < 0:
            return np.array([], np.intp)
        missing, zeros = self._running_counts[:, row + 1] - self._running_counts[:, start]
        usable = missing == 0
        doubtful = np.flatnonzero(usable & (2 * zeros > window))
        if len(doubtful):
            stale = np.zeros(len(doubtful), int)
            for at, first, last in runs(self.returns[start : row + 1, doubtful] == 0, STALE_RUN):
                stale[at] += last - first + 1
            usable[doubtful] = 2 * stale <= window
        return np.flatnonzero(usable)

    def row(self, day: date) -> int:
        """Of the last trading day up to `day`."""
        return int(self.dates.searchsorted(pd.Timestamp(day), side="right")) - 1

    def column(self, name: str) -> int:
        """Of the asset that a portfolio calls `name`."""
        if (column := self._index.find(name)) is None:
            raise InputError(
                f"{name!r} is not an asset of {self.name}.{self._index.hint(name)} "
                "Correct the name or add its history. Cash bears no risk: leave it out."
            )
        return column

    def export(self, path: str | os.PathLike[str]) -> None:
        """Write the cleaned prices or returns, a date and one column per asset: CSV or Parquet."""
        write_table(self.cleaned, path)

    def describe(self) -> str:
        """What was read and what is suspect, in about a screen of plain text."""
        lines = [self._headline(), f"Assets: {listing(self.assets, 8)}", *self.notes]
        if self.sectors:
            lines.append(f"Sectors are given for {len(self.sectors)} of the assets.")
        return "\n".join([*lines, "", *(summarize(self.found) or ["No findings."])])

    def _headline(self) -> str:
        days, assets = self.returns.shape
        return (
            f"{printable(self.name)}: {self.kind} of {assets} asset{'s' * (assets > 1)}, {days} "
            f"returns from {self.dates[0].date()} to {self.dates[-1].date()}"
        )

    @cached_property
    def _index(self) -> AssetIndex:
        return AssetIndex(self.assets)

    @cached_property
    def _running_counts(self) -> NDArray[np.int32]:
        """Missing and zero returns before each row, so that any window costs one subtraction."""
        flags = np.stack([np.isnan(self.returns), self.returns == 0])
        return np.cumsum(np.pad(flags, ((0, 0), (1, 0), (0, 0))), axis=1, dtype=np.int32)
