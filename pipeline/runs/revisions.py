"""When prices or settings change after a forecast was published: say so, and restate on request."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pipeline.base.errors import InputError
from pipeline.runs.alerts.outbox import Alert
from pipeline.stages.forecasts import Forecasts, runs_by_key
from pipeline.stages.job import Job
from pipeline.stages.var import VAR
from pipeline.store.current import IDENTITY, WITHDRAWN
from pipeline.store.history import load_market
from pipeline.store.provenance import Provenance

_FIGURES = ["var", "es", "realized"]
# Vendors round adjusted prices anew after each dividend. A warning for that would be daily noise.
# Other files are not adjusted, so there it is half of a basis point, the last digit of a yield.
_WORTH_A_WARNING = {"price": 1e-3, "volatility": 1e-3}
_WORTH_A_WARNING |= dict.fromkeys(("exchange rate", "zero rate", "spread"), 5e-5)
_REMEDY = "Published forecasts stay as they are; --restate DATE stores new figures beside them."


def compare_with_last_run(job: Job) -> list[Alert]:
    """Warn of what has changed since the last run that completed. Revised prices are an alert."""
    previous = (last := job.store.manifest()) and last.run
    if not previous or previous == job.provenance.name:
        return []
    try:
        provenance = job.store.provenance(previous)
        revised = list(_revised(job, provenance, _WORTH_A_WARNING))
    except InputError as error:
        job.warn(f"The data cannot be compared with the last run's. {error}")
        return []
    if changes := list(_changed_options(provenance, job.provenance)):
        job.warn(f"Changed since the last run: {'; '.join(changes)}. {_REMEDY}")
    messages = [f"Revised since the last run: {revision}. {_REMEDY}" for revision in revised]
    for message in messages:
        job.warn(message)
    today = job.plan.day(job.plan.last_row)
    return [Alert.about((previous, message), "data", today, message) for message in messages]


def warn_of_other_figures(job: Job, published: Forecasts, fresh: Forecasts) -> None:
    if fresh.table["as_of"].min() > published.table["as_of"].max():
        return
    both = _paired(published, fresh).dropna(subset="original_var")
    differing = both[~_same(both["var"], both["original_var"])]
    for row in differing.head(1).itertuples():
        job.warn(
            f"The forecast as of {row.as_of:%Y-%m-%d} was published from other inputs: the "
            f"{row.model} VaR of {row.book} is {row.original_var:.6g}, and would now be "
            f"{row.var:.6g}. {_REMEDY}"
        )


def restate(job: Job, published: Forecasts, fresh: Forecasts) -> pd.DataFrame:
    """Store each figure that differs from its latest version, and give all that this run stored."""
    earlier = job.store.table("restatements")
    table = pd.concat([fresh.table, _withdrawn(published.table, fresh.table)], ignore_index=True)
    both = _paired(published, fresh._replace(table=table))
    standing = both[IDENTITY].assign(**{name: both[f"original_{name}"] for name in _FIGURES})
    latest = pd.concat([standing, earlier]).drop_duplicates(IDENTITY, keep="last")
    latest = both[IDENTITY].merge(latest, "left", IDENTITY)
    same = _same(both[_FIGURES], latest[_FIGURES])
    same[:, -1] |= latest["realized"].isna()  # Filling in an outcome restates nothing.
    new = both[~same.all(axis=1)]
    if len(new):
        describe = cache(partial(_what_changed, job, runs_by_key(published.distributions)))
        changed = list(map(describe, new["as_of"], new["original_key"].fillna(""), new["key"]))
        changed = np.where(new["status"] == WITHDRAWN, "the book is withdrawn", changed).tolist()
        number = 1 if earlier is None else earlier["restatement"].max() + 1
        new = new.assign(restatement=number, changed=changed, run=job.provenance.name)
        earlier = pd.concat([earlier, new.astype({"changed": "string", "run": "string"})])
        job.store.write_table("restatements", earlier, twice=True)
    if (own := new if earlier is None else earlier[earlier["run"] == job.provenance.name]).empty:
        job.warn("No figure differs from its last stored version, so nothing is restated.")
    else:
        number, days = own["restatement"].max(), own["as_of"].nunique()
        job.warn(f"Restatement {number} holds new figures for {days} day{'s' * (days > 1)}.")
    return pd.DataFrame(own)


def _withdrawn(published: pd.DataFrame, fresh: pd.DataFrame) -> pd.DataFrame:
    """Without risk: the books that the restated days had, and that this run does not have."""
    gone = published[~published["book"].isin(fresh["book"])]
    gone = gone.merge(fresh[[name for name in IDENTITY if name != "book"]].drop_duplicates())
    nothing = dict.fromkeys(("var", "es", "var_se", "es_se", "var_sqrt_time", "volatility"), 0.0)
    return gone[fresh.columns].assign(**nothing, status=WITHDRAWN).astype(fresh.dtypes)


def _paired(published: Forecasts, fresh: Forecasts) -> pd.DataFrame:
    """The fresh rows that come too late to be published, beside their originals, if any."""
    originals = published.table.dropna(subset="var").set_index(IDENTITY)[[*_FIGURES, "key"]]
    both = fresh.table.merge(originals.add_prefix("original_").reset_index(), "left", IDENTITY)
    return both[both["original_var"].notna() | both["as_of"].isin(published.closed_days)]


def _same(new: Any, old: Any) -> NDArray[np.bool_]:
    return np.isclose(new, old, rtol=1e-9, atol=0, equal_nan=True)


def _what_changed(
    job: Job, runs: dict[str, str], as_of: pd.Timestamp, original_key: str, key: str
) -> str:
    if not original_key:
        return "no such figure was published on that day"
    with suppress(KeyError, InputError):
        old, new = (job.store.stage(VAR).result(as_of.date(), k) for k in (original_key, key))
        provenance = job.store.provenance(runs.get(original_key, old.run))
        changes = [
            *_changed_options(provenance, job.provenance),
            *_revised(job, provenance, {}, as_of),
        ]
        if old.rows[0].positions_key != new.rows[0].positions_key:
            changes.append("the positions")
        upgraded = (provenance.code, provenance.versions) != (
            job.provenance.code,
            job.provenance.versions,
        )
        if not changes and key != original_key and upgraded:
            changes.append("the version of hkc or of a library")
        return "; ".join(changes) or "the realised return"
    return "unknown: the original's inputs are no longer in the folder"


def _changed_options(old: Provenance, new: Provenance) -> Iterator[str]:
    earlier = old.settings.model_dump(mode="json")
    for name, value in new.settings.model_dump(mode="json").items():
        if (before := earlier[name]) != value:
            was, now = ("unset" if x is None else x for x in (before, value))
            yield f"{name} from {was} to {now}"
    for name in (name for name in new.models if name in old.models):
        if type(old.model(name)) is not type(new.model(name)):
            yield f"the model behind the name {name}"
    if old.sectors != new.sectors:
        yield "the sectors"


def _revised(
    job: Job,
    provenance: Provenance,
    tolerances: Mapping[str, float],
    until: pd.Timestamp | None = None,
) -> Iterator[str]:
    """How the moves that an earlier run saw differ from today's, by class beyond `tolerances`."""
    market, plan = job.plan.market, job.plan
    held = {name for row in (plan.rows[0], plan.rows[-1]) for name in plan.window(row).assets}
    now = market.table.loc[:, market.is_price | market.table.columns.isin(held)]
    seen = load_market(job.store.path, provenance.market, provenance.settings.max_gap)
    old = seen.table.loc[now.index[0] : until].loc[: now.index[-1]]
    now = now.loc[old.index.min() : old.index.max()] if len(old) else old
    unheld = [name for name in old.columns if name in seen.classes and name not in held]
    before, after = old.drop(columns=unheld).align(now[now.columns.intersection(old.columns)])
    kinds = [market.classes.get(name, "price") for name in before.columns]
    tolerance = np.array([tolerances.get(kind, 0.0) for kind in kinds])
    differs = ~np.isclose(before, after, rtol=0, atol=tolerance, equal_nan=True)
    if count := int(differs.sum()):
        day, asset = np.argwhere(differs)[0]
        noun = "return" if kinds[asset] == "price" else "move"
        was, became = (table.to_numpy()[day, asset] for table in (before, after))
        yield (
            f"{count} past {noun}{'s' * (count > 1)}, first that of {before.columns[asset]} on "
            f"{before.index[day]:%Y-%m-%d} from {was:.6g} to {became:.6g}"
        )
