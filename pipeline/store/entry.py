"""What one run may add to the record. The same rules hold for every kind of fact."""

from dataclasses import dataclass
from datetime import date
from typing import Any, Self

import numpy as np
import pandas as pd

from pipeline.store.facts import BOOKS, FORECASTS, OUTCOMES, PNL, Fact
from pipeline.store.record import FIRST, Record, differ


@dataclass(frozen=True, eq=False)
class Entry:
    """Days from `open_from` on are open: as a rule, the `newest` on record and later ones."""

    record: Record
    run: str
    newest: date
    open_from: date
    restate_from: date

    @classmethod
    def after(cls, record: Record, run: str, restate_from: str | None) -> Self:
        newest = next((day.date() for day in record.days(BOOKS)), date.min)
        open_from = min(newest, record.index.open_from or newest)
        return cls(
            record, run, newest, open_from, date.fromisoformat(restate_from or f"{date.max}")
        )

    @property
    def is_restatement(self) -> bool:
        return self.restates(self.newest)

    def is_open(self, days: "pd.Series[pd.Timestamp]") -> "pd.Series[bool]":
        return days >= pd.Timestamp(self.open_from)

    def restates(self, day: date) -> bool:
        return self.restate_from <= day <= self.newest

    def restated(self, days: "pd.Series[pd.Timestamp]") -> "pd.Series[bool]":
        return days.between(pd.Timestamp(self.restate_from), pd.Timestamp(self.newest))

    def add(self, fact: Fact, rows: pd.DataFrame, cause: Any = FIRST) -> None:
        self.record.add(fact, rows, self.run, cause)

    def publish(self, fact: Fact, fresh: pd.DataFrame, figures: list[str]) -> "pd.Series[bool]":
        """Add the figures that open days lack, and say which of the others are to be restated.

        A closed day gains none, so that nothing is back-dated. A figure may follow a failure,
        but a failure follows nothing.
        """
        if fresh["as_of"].min() > pd.Timestamp(self.newest):
            self.add(fact, fresh)
            return pd.Series(False, fresh.index)
        standing, has_figure = self.record.beside(fact, fresh), fresh[figures[0]].notna()
        is_unknown, has_failed = standing["entry"].isna(), standing[figures[0]].isna()
        is_new = (is_unknown | has_failed & has_figure) & self.is_open(fresh["as_of"])
        causes = np.where(is_unknown[is_new], FIRST, "the first attempt failed")
        self.add(fact, fresh[is_new], causes)
        differs = differ(fresh[figures], standing)
        return self.restated(fresh["as_of"]) & has_figure & differs & ~is_new

    def amend(self, fact: Fact, rows: pd.DataFrame, cause: Any) -> None:
        """Add later versions. Those of restated days get the number of this run's restatement."""
        number = np.where(self.restated(rows["as_of"]), self.record.index.restatements + 1, 0)
        self.add(fact, rows.assign(restatement=number), cause)

    def revise(self, fact: Fact, rows: pd.DataFrame, cause: str) -> None:
        """For facts that follow from others: add what is new, and for `cause` what has changed."""
        news = self.record.news(fact, rows)
        self.add(fact, news, np.where(self.record.has(fact, news), cause, FIRST))

    def causes_of(self, rows: pd.DataFrame, otherwise: str) -> list[str]:
        """For versions that follow from others: the causes of those of the same day and book."""
        added = (self.record.added(fact) for fact in (FORECASTS, BOOKS))
        later = pd.concat(own[["as_of", "book", "cause"]] for own in added).drop_duplicates()
        causes = later[later["cause"] != FIRST].groupby(["as_of", "book"])["cause"].agg("; ".join)
        return rows.join(causes, ["as_of", "book"])["cause"].fillna(otherwise).tolist()

    def results(self) -> pd.DataFrame:
        """The `date`, `as_of` and `book` of each published forecast with a new outcome or P&L."""
        added = (self.record.added(fact).query("restatement == 0") for fact in (OUTCOMES, PNL))
        return pd.concat(own[["date", "as_of", "book"]] for own in added).dropna().drop_duplicates()
