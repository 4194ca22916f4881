"""Every alert ever raised, and who has received it. It is what makes each one arrive once."""

import datetime
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Literal

import pandas as pd

from pipeline.base.tables import DATE
from pipeline.store import views
from pipeline.store.facts import ALERTS
from pipeline.store.files import digest
from pipeline.store.folder import Store
from pipeline.store.record import FIRST

Kind = Literal["exceedance", "zone", "limit", "rule", "data", "failure", "change", "correction"]
# `logged` is the end of an alert that was raised while no URL was set.
Status = Literal["new", "pending", "sent", "logged"]


@dataclass(frozen=True)
class Alert:
    id: str
    kind: Kind
    date: datetime.date
    message: str
    status: Status = "new"
    sent_to: tuple[str, ...] = ()

    @staticmethod
    def about(subject: object, kind: Kind, day: datetime.date, message: str) -> "Alert":
        """Two alerts of one kind about the same `subject` are one alert."""
        return Alert(id_of(subject, kind), kind, day, message)


def id_of(subject: object, kind: Kind) -> str:
    return digest(kind, subject)[:12]


class Outbox:
    """Each step of an alert's delivery is a version of it in the record."""

    def __init__(self, store: Store) -> None:
        self._store = store

    @property
    def undelivered(self) -> list[Alert]:
        rows = views.alerts(self._store.record)
        return _alerts(rows[rows["status"].isin(["new", "pending"])])

    def last(self, kind: Kind) -> Alert | None:
        rows = views.alerts(self._store.record)
        return next(iter(_alerts(rows[rows["kind"] == kind].tail(1))), None)

    def ids(self) -> set[str]:
        return {*self._store.record.versions(ALERTS, columns=["id"])["id"].tolist()}

    def add(self, alerts: Iterable[Alert], run: str | None = None) -> None:
        """To the record's next entry. Those that are known already are left as they are."""
        known = self.ids()
        self._enter({own.id: own for own in alerts if own.id not in known}.values(), run, FIRST)

    def update(self, alerts: Iterable[Alert]) -> None:
        """Stored at once, so that a kill repeats no more than one message."""
        if changed := [*alerts]:
            self._enter(changed, None, "its delivery")
            self._store.commit_record()

    def _enter(self, alerts: Iterable[Alert], run: str | None, cause: str) -> None:
        rows = pd.DataFrame([*map(vars, alerts)], columns=[*ALERTS.columns])
        self._store.record.add(ALERTS, rows.astype({"date": DATE}), run, cause)


def _alerts(rows: pd.DataFrame) -> list[Alert]:
    own: Iterator[Any] = rows.itertuples()
    return [Alert(a.id, a.kind, a.date.date(), a.message, a.status, (*a.sent_to,)) for a in own]
