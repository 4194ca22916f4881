"""Which figure holds today: a forecast as published, or its last restatement."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np
import pandas as pd

from pipeline.base.completeness import BREACH, INCOMPLETE, WITHIN, incomplete_flags
from pipeline.base.desks import Desk
from pipeline.base.settings import ModelOptions
from pipeline.store.facts import FORECASTS
from pipeline.store.provenance import Provenance

IDENTITY = FORECASTS.identity
WITHDRAWN = "withdrawn"
_REPLACED = ["var", "es", "var_se", "es_se", "var_sqrt_time", "volatility", "status", "key"]


def tested_horizon(table: pd.DataFrame, settings: ModelOptions) -> pd.DataFrame:
    return table[table["horizon"] == settings.horizon]


def headline_of(table: pd.DataFrame, settings: ModelOptions) -> pd.DataFrame:
    model, level = settings.headline
    table = tested_horizon(table, settings) if "horizon" in table else table
    return table[(table["model"] == model) & (table["level"] == level)]


def current(rows: pd.DataFrame, restatements: pd.DataFrame | None) -> pd.DataFrame:
    """With the restated figures in place, and `original_var`, `original_es` and their number.

    A book that a restatement withdrew is left out.
    """
    now = _restated(rows, restatements)
    return now[now["status"] != WITHDRAWN]


def _restated(rows: pd.DataFrame, restatements: pd.DataFrame | None) -> pd.DataFrame:
    new = _last(rows, restatements)
    changed = new["restatement"].notna()
    replaced = {name: rows[name].mask(changed, new[name]) for name in _REPLACED if changed.any()}
    originals = {f"original_{name}": rows[name].where(changed) for name in ("var", "es")}
    return rows.assign(**replaced, **originals, restatement=new["restatement"], run=new["run"])


def beside_originals(
    rows: pd.DataFrame, restatements: pd.DataFrame, settings: ModelOptions, desks: Iterable[Desk]
) -> pd.DataFrame:
    """As published, with any restated figures, which of the two is current, and its limit."""
    now = with_limits(_restated(rows, restatements), settings, desks)
    changed = now["restatement"].notna()
    return rows.assign(
        restated_var=now["var"].where(changed),
        restated_es=now["es"].where(changed),
        current=pd.array(
            np.select([now["status"] == WITHDRAWN, changed], [WITHDRAWN, "restated"], "published"),
            "string",
        ),
        limit=now["limit"],
        limit_use=now["limit_use"],
        limit_result=now["limit_result"],
    )


def with_limits(rows: pd.DataFrame, settings: ModelOptions, desks: Iterable[Desk]) -> pd.DataFrame:
    """`desks` are those of the rows' day."""
    desks, headline = [*desks], headline_of(rows, settings)
    limits = headline["book"].map({desk.book: desk.limit for desk in desks}).astype(float)
    use, has_gaps = rows["var"] / limits, rows["book"].isin(incomplete_books(headline, desks))
    results = np.select([use > 1, has_gaps], [BREACH, INCOMPLETE], WITHIN)
    result = pd.Series(results, rows.index, "string").where(use.notna())
    return rows.assign(limit=limits, limit_use=use, limit_result=result)


def is_incomplete(statuses: "pd.Series[str]") -> "pd.Series[bool]":
    return statuses.isin([*filter(incomplete_flags, statuses.dropna().unique())])


def incomplete_books(rows: pd.DataFrame, desks: Iterable[Desk]) -> set[str]:
    """Those whose status in one day's `rows` says so, and all that are made from one of them."""
    found, above = set[str](), defaultdict(list)
    waiting = rows["book"][is_incomplete(rows["status"])].tolist()
    for desk in desks if waiting else ():
        above[desk.book].append(desk.parent)
        above[desk.relative_of].append(desk.book)
    while waiting:
        if (book := waiting.pop()) and book not in found:
            found.add(book)
            waiting += above[book]
    return found


def _last(rows: pd.DataFrame, restatements: pd.DataFrame | None) -> pd.DataFrame:
    kinds = {"restatement": "Int64", "run": "string"}
    if restatements is None or restatements.empty:
        return pd.DataFrame(None, rows.index, list(kinds)).astype(kinds)
    last = restatements.dropna(subset="var").drop_duplicates(IDENTITY, keep="last")
    return rows[IDENTITY].merge(last, "left", IDENTITY).set_axis(rows.index).astype(kinds)


def failure_of(latest: pd.DataFrame, provenance: Provenance) -> str | None:
    """What an earlier run of the day asked for, and this one does not, is no failure."""
    failed, asked = latest[latest["var"].isna()], provenance.settings
    wanted = {
        "model": asked.model,
        "level": asked.level,
        "book": provenance.books or failed["book"],
    }
    wanted["horizon"] = asked.horizon, *asked.longer_horizons
    for row in failed[
        failed[[*wanted]].isin({k: [*v] for k, v in wanted.items()}).all(axis=1)
    ].itertuples():
        return f"Today's {row.model} forecast {row.status}"
    return None
