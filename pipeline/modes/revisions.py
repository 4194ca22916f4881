"""When prices or settings change after a forecast was published: say so, and restate on request."""

from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from pipeline.errors import InputError
from pipeline.forecasts import IDENTITY, Forecasts
from pipeline.job import Job
from pipeline.stages.var import VAR
from pipeline.store.history import load_market

_FIGURES = ["var", "es", "realized"]
# Vendors round adjusted prices anew after each dividend. A warning for that would be daily noise.
_WORTH_A_WARNING = 1e-3
_REMEDY = "Published forecasts stay as they are; --restate DATE stores new figures beside them."


def warn_of_changes(job: Job) -> None:
    """Compare with the last run that completed."""
    previous = job.store.manifest().get("run")
    if previous is None or previous == job.run:
        return
    try:
        record = job.store.record(previous)
        changes = [*_changed_options(record, job.record), *_revised(job, record, _WORTH_A_WARNING)]
    except InputError as error:
        job.warn(f"The data cannot be compared with the last run's. {error}")
        return
    if changes:
        job.warn(f"Changed since the last run: {'; '.join(changes)}. {_REMEDY}")


def warn_of_other_figures(job: Job, published: Forecasts, fresh: Forecasts) -> None:
    both = _paired(published.table, fresh.table)
    differing = both[~np.isclose(both["var"], both["original_var"], rtol=1e-9, atol=0)]
    for row in differing.head(1).itertuples():
        job.warn(
            f"The forecast as of {row.as_of:%Y-%m-%d} was published from other inputs: its "
            f"{row.model} VaR is {row.original_var:.6g}, and would now be {row.var:.6g}. {_REMEDY}"
        )


def restate(job: Job, published: Forecasts, fresh: Forecasts) -> None:
    """Add to `restatements` each figure that differs from its latest stored version."""
    earlier = job.store.table("restatements")
    both = _paired(published.table, fresh.table)
    standing = both[IDENTITY].assign(**{name: both[f"original_{name}"] for name in _FIGURES})
    latest = pd.concat([standing, earlier]).drop_duplicates(IDENTITY, keep="last")
    latest = both[IDENTITY].merge(latest, "left", IDENTITY)
    same = np.isclose(both[_FIGURES], latest[_FIGURES], rtol=1e-9, atol=0)
    same[:, -1] |= latest["realized"].isna()  # Filling in an outcome restates nothing.
    new = both[~same.all(axis=1)]
    if new.empty:
        return
    describe = cache(lambda as_of, old, key: _what_changed(job, as_of, old, key))
    changed = map(describe, new["as_of"], new["original_key"], new["key"])
    number = 1 if earlier is None else earlier["restatement"].max() + 1
    new = new.assign(restatement=number, changed=pd.array(list(changed), dtype="string"))
    job.store.write_table("restatements", pd.concat([earlier, new]), twice=True)
    job.warn(f"Restatement {number} holds new figures for {new['as_of'].nunique()} days.")


def _paired(published: pd.DataFrame, fresh: pd.DataFrame) -> pd.DataFrame:
    originals = published.dropna(subset="var").set_index(IDENTITY)[[*_FIGURES, "key"]]
    return fresh.merge(originals.add_prefix("original_").reset_index(), on=IDENTITY)


def _what_changed(job: Job, as_of: pd.Timestamp, original_key: str, key: str) -> str:
    with suppress(KeyError, InputError):
        old, new = (job.store.stage(VAR).rows(as_of.date(), k) for k in (original_key, key))
        record = job.store.record(old["run"][0])
        changes = [*_changed_options(record, job.record), *_revised(job, record, 0.0, as_of)]
        if old["positions_key"][0] != new["positions_key"][0]:
            changes.append("the positions")
        if not changes and record["code"] != job.record["code"]:
            changes.append("the version of hkc or of a library")
        return "; ".join(changes) or "the realised return"
    return "unknown: the original's inputs are no longer in the folder"


def _changed_options(old: dict[str, Any], new: dict[str, Any]) -> Iterator[str]:
    for name, value in new["settings"].items():
        if (before := old["settings"].get(name, value)) != value:
            yield f"{name} from {before} to {value}"
    if old["sectors"] != new["sectors"]:
        yield "the sectors"


def _revised(
    job: Job, record: dict[str, Any], tolerance: float, until: pd.Timestamp | None = None
) -> Iterator[str]:
    """How the returns that an earlier run saw differ from today's."""
    now = job.plan.returns
    old = load_market(job.store.path, record["market"])["log_return"].loc[now.index[0] : until]
    old = old.loc[: now.index[-1]]
    now = now.loc[old.index.min() : old.index.max()] if len(old) else old
    before, after = old.align(now[now.columns.intersection(old.columns)])
    differs = ~np.isclose(before, after, rtol=0, atol=tolerance, equal_nan=True)
    if differs.any():
        day, asset = np.argwhere(differs)[0]
        yield (
            f"{differs.sum()} past returns, first that of {before.columns[asset]} on "
            f"{before.index[day]:%Y-%m-%d} from {before.iat[day, asset]:.6g} to "
            f"{after.iat[day, asset]:.6g}"
        )
