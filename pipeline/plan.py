"""What a run forecasts: its days, and for each day the window of returns behind it."""

from dataclasses import dataclass, field
from datetime import date
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hkc_core.arrays import Array
from pipeline.dependence.clusters import Labels
from pipeline.dependence.models import Period
from pipeline.errors import InputError
from pipeline.market import Market, Portfolio
from pipeline.settings import Settings
from pipeline.store.files import digest
from pipeline.store.tables import Rows, month_of
from pipeline.store.versions import code_fingerprint

_FREQUENCIES = {"weekly": "W", "monthly": "M", "quarterly": "Q"}


@dataclass(frozen=True, eq=False)
class Window:
    """Rows `members` and columns `days` of `history`.

    The windows of a month share one history, so sending them to a worker sends it once.
    """

    as_of: date
    assets: tuple[str, ...]
    history: Array = field(repr=False)
    members: NDArray[np.intp] | slice = field(default_factory=lambda: slice(None))
    days: slice = field(default_factory=lambda: slice(None))

    @property
    def returns(self) -> Array:
        return np.ascontiguousarray(self.history[self.members, self.days])

    @cached_property
    def key(self) -> str:
        return digest(code_fingerprint(), self.as_of, self.assets, self.returns)


class Plan:
    """A row is a position in the market's dates. Each of `rows` is the `as_of` of a forecast.

    Nothing after `last_row` is used.
    """

    def __init__(
        self,
        market: Market,
        portfolio: Portfolio,
        sectors: dict[str, Labels] | None,
        settings: Settings,
        rows: list[int],
        last_row: int,
    ) -> None:
        self.market, self.portfolio, self.sectors = market, portfolio, sectors
        self.settings, self.models, self.rows = settings, settings.models, rows
        self.last_row = last_row
        self._by_asset = np.ascontiguousarray(market.returns.T)
        self._alphabetical = np.argsort(np.array(market.assets, dtype=object))
        self._days: list[date] = list(market.dates.date)
        self._windows: dict[int, Window] = {}
        self._positions_keys: dict[int, str] = {}
        self._histories: dict[str, tuple[int, Array]] = {}
        self._universes: dict[bytes, tuple[NDArray[np.intp], tuple[str, ...]]] = {}
        self._period_starts: dict[Period, NDArray[np.intp]] = {}

    @cached_property
    def returns(self) -> pd.DataFrame:
        return pd.DataFrame(self.market.returns, self.market.dates, list(self.market.assets))

    def day(self, row: int) -> date:
        return self._days[row]

    def window(self, row: int) -> Window:
        if row not in self._windows:
            members, assets = self._universe(row)
            if not assets:
                raise InputError(
                    f"No asset has {self.settings.window} usable returns up to {self.day(row)}. "
                    "Start later, or shorten --window."
                )
            offset, history = self._history(row)
            days = slice(row + 1 - self.settings.window - offset, row + 1 - offset)
            self._windows[row] = Window(self.day(row), assets, history, members, days)
        return self._windows[row]

    def positions(self, row: int) -> Rows:
        """For each book, what is held and what is modelled, leaving out assets that are neither."""
        found = self.portfolio.positions(self.market, row, self.settings.window)
        used = self._by_name(np.flatnonzero(found.held.any(axis=0) | found.modelled.any(axis=0)))
        books = self.portfolio.books
        return {
            "book": books,
            "assets": [[self.market.assets[i] for i in used]] * len(books),
            "held": found.held[:, used],
            "modelled": found.modelled[:, used],
            "note": [" ".join(found.notes)] * len(books),
        }

    def positions_key(self, row: int) -> str:
        if row not in self._positions_keys:
            self._positions_keys[row] = digest(self.day(row), *self.positions(row).values())
        return self._positions_keys[row]

    def fit_rows(self, refit: Period) -> list[int]:
        return sorted({self.fit_row(row, refit) for row in self.rows})

    def fit_row(self, row: int, refit: Period) -> int:
        """The first trading day of the period, or the day since then when the assets changed."""
        if refit == "daily":
            return row
        first = max(int(self._period_start(refit)[row]), self.settings.window - 1)
        assets = self.window(row).assets
        while row > first and self._assets_at(row - 1) is assets:
            row -= 1
        return row

    def _assets_at(self, row: int) -> tuple[str, ...]:
        return self._windows[row].assets if row in self._windows else self._universe(row)[1]

    def _universe(self, row: int) -> tuple[NDArray[np.intp], tuple[str, ...]]:
        members = self.market.universe(row, self.settings.window)
        if (code := members.tobytes()) not in self._universes:
            members = self._by_name(members)
            self._universes[code] = members, tuple(self.market.assets[i] for i in members)
        return self._universes[code]

    def _by_name(self, columns: NDArray[np.intp]) -> NDArray[np.intp]:
        """Sorted, so that no figure depends on the order of the columns in a file."""
        return self._alphabetical[np.isin(self._alphabetical, columns)]

    def _history(self, row: int) -> tuple[int, Array]:
        if (month := month_of(self.day(row))) not in self._histories:
            starts = self._period_start("monthly")
            offset = max(int(starts[row]) + 1 - self.settings.window, 0)
            stop = starts.searchsorted(starts[row], side="right")
            self._histories[month] = offset, self._by_asset[:, offset:stop]
        return self._histories[month]

    def _period_start(self, period: Period) -> NDArray[np.intp]:
        """For every row, the first row of its period."""
        if period not in self._period_starts:
            numbers = self.market.dates.to_period(_FREQUENCIES[period]).astype("int64").to_numpy()
            self._period_starts[period] = numbers.searchsorted(numbers)
        return self._period_starts[period]
