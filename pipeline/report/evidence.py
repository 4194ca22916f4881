"""The forecasts that a report is about, and their tests."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from pipeline.analysis.results import Results
from pipeline.analysis.validation import ended
from pipeline.backtests import Validation
from pipeline.base.desks import from_the_top
from pipeline.base.names import counted
from pipeline.base.tables import SERIES
from pipeline.report.document import Key
from pipeline.report.formats import Unit


@dataclass(frozen=True, eq=False)
class Evidence:
    """The tests cover the last `periods`; by default, all. `scope` qualifies the settings."""

    run: Results
    periods: int | None = None
    scope: str = ""

    def tested(self, table: str) -> pd.DataFrame:
        return self.run[table]

    @property
    def warnings(self) -> list[str]:
        return list(self.run.manifest.warnings)

    @cached_property
    def forecasts(self) -> pd.DataFrame:
        """Those that were tested, each with its day's traffic light, and any still awaited."""
        table, dates = self.run.forecasts, self.dates
        if len(dates):
            awaited = (table["date"] > dates[-1]) & table["realized"].isna()
            table = table[table["date"].isin(dates) | awaited]
        return table.merge(self.run["traffic_light"], "left", [*SERIES, "date"])

    @cached_property
    def dates(self) -> pd.DatetimeIndex:
        """The dates that were tested, with any session among them that has no forecast."""
        dates = pd.DatetimeIndex(self.run["traffic_light"]["date"].unique()).sort_values()
        return dates[dates >= ended(self.run.forecasts, self.periods)["date"].min()]

    @cached_property
    def series(self) -> dict[Key, pd.DataFrame]:
        return groups(self.forecasts, SERIES)

    @cached_property
    def choices(self) -> dict[str, list[Any]]:
        """A daily folder may also hold books, models and levels that are no longer asked for."""
        settings, result = self.run.manifest.settings, {}
        books = from_the_top(self.run.desks)
        asked = {"book": [desk.book for _, desk in books], "model": settings.model}
        for name in SERIES:
            present = self.forecasts[name].unique().tolist()
            wanted = asked.get(name, settings.level)
            result[name] = list(dict.fromkeys([*(x for x in wanted if x in present), *present]))
        return result

    @property
    def headline(self) -> str:
        return self.run.manifest.settings.headline[0]

    @cached_property
    def unit(self) -> Unit:
        sizes = self.forecasts["var"].abs().groupby(self.forecasts["book"]).median()
        return Unit.fitting(self.run.manifest.in_money, float(sizes[sizes > 0].min()))

    @property
    def horizon(self) -> int:
        return int(self.forecasts["horizon"].iloc[0])

    @property
    def period(self) -> str:
        """What one forecast covers, as a noun."""
        return "day" if self.horizon == 1 else "period"

    @property
    def span(self) -> str:
        if self.dates.empty:
            return "No forecast has an outcome yet"
        first, last = (f"{day:%Y-%m-%d}" for day in self.dates[[0, -1]])
        return f"{counted(len(self.dates), self.period)} from {first} to {last}"

    @property
    def facts(self) -> dict[str, str]:
        """What a reader needs to know before the first figure."""
        books = self.choices["book"]
        return {
            **({"Book": books[0]} if len(books) == 1 else {"Books": str(len(books))}),
            "Headline model": self.headline,
            **{
                f"Until {change.after}, {change.model} was": change.was
                for change in self.run.manifest.model_changes
                if self.dates.empty or change.after >= self.forecasts["as_of"].min().date()
            },
            "Horizon": counted(self.horizon, "day"),
            "Window": counted(self.run.manifest.settings.window, "day"),
            "Amounts": f"in {self.unit.name}",
        }


class WholeHistory(Evidence):
    """A daily folder's, whose stored tests cover only its last year."""

    def tested(self, table: str) -> pd.DataFrame:
        return getattr(self._validation, table)

    @property
    def warnings(self) -> list[str]:
        return [f"From the latest daily run: {text}" for text in super().warnings]

    @cached_property
    def _validation(self) -> Validation:
        return self.run.validation(None)


def groups(table: pd.DataFrame, by: list[str]) -> dict[Key, pd.DataFrame]:
    return dict(iter(table.groupby(by, sort=False)))
