"""Whether a folder's last run is sound. It reads a few small files, and takes no lock."""

from collections import Counter
from dataclasses import dataclass
from datetime import date, datetime

import pandas as pd

from pipeline.base.desks import from_the_top
from pipeline.base.errors import InputError
from pipeline.base.names import listing
from pipeline.runs.alerts.outbox import Alert, Outbox
from pipeline.runs.calendar import Calendar
from pipeline.store.current import beside_originals, failure_of, headline_of
from pipeline.store.folder import Store
from pipeline.store.provenance import Manifest

_SHOWN = ["book", "model", "level", "var", "es", "restated_var", "restated_es", "current"]
_SHOWN += ["limit", "limit_use", "zone", "status"]


@dataclass(frozen=True, eq=False)
class Health:
    manifest: Manifest
    as_of: date
    due: date
    days_late: int
    figures: pd.DataFrame
    """The headline forecast of each book, from the top of the tree."""
    failure: str | None
    unsent: list[Alert]
    breaches: list[str]
    """The books that break a test of the run's rules, each with its name."""

    @property
    def attention(self) -> list[str]:
        table = self.figures
        unsent = Counter(alert.kind for alert in self.unsent)
        found = {
            "Over the limit": table["book"][table["limit_use"] > 1].tolist(),
            "In the red zone": table["book"][table["zone"].isin(["red"])].tolist(),
            "In breach of the rules": self.breaches,
            "Alerts not yet sent": [
                f"{count} of the kind {kind}" for kind, count in unsent.items()
            ],
        }
        return [f"{what}: {listing(names)}." for what, names in found.items() if names]

    @property
    def state(self) -> str:
        """The gravest that applies."""
        states = {"failed": self.failure, "late": self.days_late, "attention": self.attention}
        return next((state for state, applies in states.items() if applies), "sound")


def health_of(store: Store, now: datetime) -> Health:
    if (manifest := store.manifest()) is None or (table := store.table("forecasts")) is None:
        raise InputError(f"{store.path} has no forecasts yet. Run hkc daily.")
    latest = table[table["as_of"] == table["as_of"].max()]
    as_of, outbox = latest["as_of"].iloc[0].date(), Outbox(store)
    latest = beside_originals(latest, store.table("restatements"), manifest)
    due, days_late = as_of, 0
    if manifest.kind == "daily":
        calendar = Calendar(manifest.options.get("calendar"))
        due = max(_due(calendar, now), as_of)
        days_late = calendar.sessions_after(as_of, due) if due > as_of else 0
    failure = failure_of(latest, manifest)
    if not manifest.complete:
        failure = "The last run has not finished. It is under way, or else must be run again."
    elif days_late and (failed := outbox.last("failure")) and failed.date > as_of:
        failure = failed.message
    return Health(
        manifest,
        as_of,
        due,
        days_late,
        _figures(store, manifest, latest),
        failure,
        outbox.undelivered,
        _breaches(store, manifest),
    )


def _breaches(store: Store, manifest: Manifest) -> list[str]:
    if not (name := manifest.options.get("rules")) or (table := store.table("rules")) is None:
        return []
    table = table[(table["rules"] == name) & (table["model"] == manifest.settings.headline[0])]
    table = table[(table["as_of"] == table["as_of"].max()) & (table["result"] == "breach")]
    return (table["book"] + " (" + table["measure"] + ")").tolist()


def _due(calendar: Calendar, now: datetime) -> date:
    """Without an exchange there is no closing time, so a weekday is due once it is over."""
    if calendar.exchange:
        return calendar.last_closed(now)
    return (pd.Timestamp(now.astimezone().date()) - pd.offsets.BDay()).date()


def _figures(store: Store, manifest: Manifest, latest: pd.DataFrame) -> pd.DataFrame:
    table = headline_of(latest, manifest.settings)
    if (summary := store.table("summary")) is not None:
        table = table.merge(summary[["book", "model", "level", "zone"]], "left")
    order = {
        desk.book: at
        for at, (_, desk) in enumerate(from_the_top(manifest.desks_among(table["book"])))
    }
    table = table.sort_values("book", key=lambda books: books.map(order), kind="stable")
    return table.reindex(columns=_SHOWN).reset_index(drop=True)
