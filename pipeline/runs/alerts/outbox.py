"""Every alert ever raised, and who has received it. It is what makes each one arrive once."""

import datetime
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Literal

import pyarrow as pa

from pipeline.store.files import digest
from pipeline.store.folder import OUTBOX, Store

Kind = Literal["exceedance", "zone", "limit", "rule", "data", "failure", "change", "correction"]
# `logged` is the end of an alert that was raised while no URL was set.
Status = Literal["new", "pending", "sent", "logged"]

_SCHEMA = pa.schema(
    {
        "id": pa.string(),
        "kind": pa.string(),
        "date": pa.date32(),
        "message": pa.string(),
        "status": pa.string(),
        "sent_to": pa.list_(pa.string()),
    }
)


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
        return Alert(digest(kind, subject)[:12], kind, day, message)


class Outbox:
    def __init__(self, store: Store) -> None:
        self._store = store
        table = store.table(OUTBOX)
        rows: list[Any] = [] if table is None else table.to_dict("records")
        self._alerts = {row["id"]: Alert(**row | {"sent_to": (*row["sent_to"],)}) for row in rows}

    @property
    def undelivered(self) -> list[Alert]:
        return [alert for alert in self._alerts.values() if alert.status in ("new", "pending")]

    def about(self, subject: object, kind: Kind) -> Alert | None:
        return self._alerts.get(Alert.about(subject, kind, datetime.date.min, "").id)

    def last(self, kind: Kind) -> Alert | None:
        return next((own for own in reversed(self._alerts.values()) if own.kind == kind), None)

    def add(self, alerts: Iterable[Alert]) -> None:
        """Those that are known already are left as they are."""
        self.update(alert for alert in alerts if alert.id not in self._alerts)

    def update(self, alerts: Iterable[Alert]) -> None:
        if changed := {a.id: a for a in alerts if self._alerts.get(a.id) != a}:
            self._alerts |= changed
            rows = [vars(alert) for alert in self._alerts.values()]
            self._store.write_table(OUTBOX, pa.Table.from_pylist(rows, _SCHEMA), twice=True)
