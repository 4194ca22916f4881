"""Queries to the stage tables: what was fitted on each day, and what went wrong in fitting it.

Days are visited in order, so only a few months of each table are in memory at once.
"""

import json
from collections.abc import Iterator
from datetime import date
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hkc_core.families import Family
from pipeline.margins.fitting import TYPICAL
from pipeline.stages.copulas import COPULAS
from pipeline.stages.margins import MARGINS
from pipeline.stages.market import POSITIONS
from pipeline.stages.var import OK, VAR
from pipeline.store.folder import Store
from pipeline.store.tables import Layout, Rows

WITHIN, MEAN_WITHIN = "within a sector", "within sectors, on average"
BETWEEN, ALL_PAIRS = "between sectors, on average", "between assets, on average"
# A window moves slowly, so that more days than these add cost and no detail.
MOST_DAYS = 250

_DEPENDENCE = ["model", "as_of", "measure", "sector", "tau"]
_EVENTS = ["model", "event", "asset", "detail", "days", "first", "last"]

# What happened, to which asset if any, and the detail.
_Event = tuple[str, str, str]


class Fits(NamedTuple):
    """`dependence` has Kendall's tau on every `step`th day. `events` covers every day."""

    dependence: pd.DataFrame
    step: int
    events: pd.DataFrame


def read_fits(store: Store, forecasts: pd.DataFrame, named_sectors: bool) -> Fits:
    """Clusters found in the data change from day to day, so only `named_sectors` are followed."""
    results = forecasts.drop_duplicates(["key", "status"]).sort_values("as_of", kind="stable")
    days = results["as_of"].dt.date.tolist()
    distinct = list(dict.fromkeys(days))
    step = -(-len(distinct) // MOST_DAYS) or 1
    sampled, reader = set(distinct[::-step]), _Reader(store)
    taus: dict[tuple[str, date], list[tuple[str, str, float]]] = {}
    spans: dict[tuple[str, ...], tuple[int, date, date]] = {}
    columns = (results[name].tolist() for name in ("model", "key", "status"))
    for day, model, key, status in zip(days, *columns, strict=True):
        copula, events = reader.behind(day, key)
        for event in [*events, *([] if status == OK else [("Forecast marked", "", status)])]:
            count, first, last = spans.get((model, *event), (0, day, date.min))
            spans[model, *event] = count + (day > last), first, day
        if day in sampled and copula is not None and copula["copula"][0] is not None:
            taus[model, day] = list(_taus(copula, named_sectors))
    dependence = pd.DataFrame(
        [(*key, *row) for key, rows in taus.items() for row in rows], columns=_DEPENDENCE
    )
    found = pd.DataFrame([(*key, *span) for key, span in spans.items()], columns=_EVENTS)
    return Fits(
        dependence.astype({"as_of": "datetime64[us]", "tau": float}),
        step,
        found.astype(dict.fromkeys(("first", "last"), "datetime64[us]")),
    )


class _Reader:
    def __init__(self, store: Store) -> None:
        self._store = store
        # A day's models share their positions, and mostly their margins.
        self._rows = lru_cache(maxsize=8)(self._read)

    def behind(self, day: date, key: str) -> tuple[Rows | None, list[_Event]]:
        """The copula of one result of the VaR stage, and the events on the way to that result."""
        if (result := self._read(VAR.name, day, key)) is None:
            return None, [_lost(VAR)]
        events: list[_Event] = []
        copula = None
        margins = self._rows(MARGINS.name, day, result["margins_key"][0])
        events += [_lost(MARGINS)] if margins is None else _fallbacks(margins)
        if (positions := self._rows(POSITIONS.name, day, result["positions_key"][0])) is None:
            events.append(_lost(POSITIONS))
        elif note := positions["note"][0]:
            events.append(("Proxy", "", note))
        if copula_key := result["copula_key"][0]:
            copula = self._rows(COPULAS.name, result["fitted_on"][0].item(), copula_key)
            if copula is None:
                events.append(_lost(COPULAS))
            elif note := copula["note"][0]:
                events += [("Copula note", "", part) for part in note.split("; ")]
        return copula, events

    def _read(self, stage: str, day: date, key: str) -> Rows | None:
        table = self._store.stage(_LAYOUTS[stage])
        return table.rows(day, key) if table.has(day, key) else None


_LAYOUTS = {layout.name: layout for layout in (VAR, MARGINS, POSITIONS, COPULAS)}


def _lost(layout: Layout) -> _Event:
    return "Not checked", "", f"The folder no longer has the {layout.name} stage of these days."


def _fallbacks(margins: Rows) -> Iterator[_Event]:
    for i in np.flatnonzero(margins["fallback"]):
        method = margins["method"][i]
        how = "typical parameters stood in" if method == TYPICAL else f"fitted by {method} instead"
        yield "Margin fallback", margins["asset"][i], f"{margins['margins'][i]}: {how}"


def _taus(copula: Rows, named_sectors: bool) -> Iterator[tuple[str, str, float]]:
    """From the stored form: restoring the whole tree would check and factorise it for nothing."""
    root = json.loads(copula["copula"][0])
    children = root.get("children", ())  # A vine has none.
    within = {child["name"]: _tau(child) for child in children if isinstance(child, dict)}
    if named_sectors:
        yield from ((WITHIN, name, tau) for name, tau in within.items())
    if within:
        yield MEAN_WITHIN, "", sum(within.values()) / len(within)
    if len(children) > 1:
        correlations = copula["correlations"][0]
        tau = 2 / np.pi * np.arcsin(correlations).mean() if len(correlations) else _tau(root)
        yield BETWEEN if within else ALL_PAIRS, "", tau


def _tau(node: dict[str, Any]) -> float:
    parameters = {
        k: v for k, v in node.items() if k not in ("name", "family", "children", "columns")
    }
    return float(Family.named(node["family"]).build(len(node["children"]), parameters).tau)
