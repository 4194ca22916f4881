"""Publication: the forecasts with their outcomes, the last day's contributions, and data faults."""

import pandas as pd

from pipeline.analysis.day import load_day
from pipeline.forecasts import COLUMNS
from pipeline.job import Job
from pipeline.modes.mode import Mode
from pipeline.stages.var import OK

CONTRIBUTIONS = {
    **{name: COLUMNS[name] for name in ("date", "as_of", "book", "model", "level")},
    **{"asset": "string", "sector": "string", "position": "float64"},
    **{"var": "float64", "es": "float64"},
}


def run(job: Job, mode: Mode) -> None:
    store = job.store
    store.write_manifest(store.manifest() | {"kind": mode.kind, "complete": False})
    mode.publish(job)
    findings = job.plan.market.findings
    store.write_table("findings", findings[~(findings["start"] > job.record["data_until"])])
    forecasts = store.table("forecasts")
    assert forecasts is not None
    own = forecasts[forecasts["as_of"].isin(job.plan.market.dates[job.plan.rows])]
    _warn_of_flags(job, own)
    last = own[own["as_of"] == own["as_of"].max()].dropna(subset="var")
    parts = [pd.DataFrame(columns=list(CONTRIBUTIONS)), *_contributions(job, last)]
    if mode.kind == "daily" and (earlier := store.table("contributions")) is not None:
        parts.insert(0, earlier[~earlier["as_of"].isin(last["as_of"])])
    table = pd.concat([part[list(CONTRIBUTIONS)].astype(CONTRIBUTIONS) for part in parts])
    store.write_table("contributions", table, twice=mode.kind == "daily")


def _contributions(job: Job, forecasts: pd.DataFrame) -> list[pd.DataFrame]:
    parts = []
    for _, rows in forecasts.groupby(["key", "book"], sort=False):
        labels = rows.iloc[0][["date", "as_of", "book", "model"]].to_dict()
        parts.append(load_day(job.store, rows).contributions().assign(**labels))
    return parts


def _warn_of_flags(job: Job, forecasts: pd.DataFrame) -> None:
    flagged = forecasts[forecasts["status"] != OK].assign(
        flag=lambda f: f["status"].str.split("; ")
    )
    flags = flagged.explode("flag").assign(
        kind=lambda f: f["flag"].astype(str).str.split(":").str[0]
    )
    for kind, rows in flags.groupby("kind"):
        last, days = rows.iloc[-1], rows["as_of"].nunique()
        job.warn(
            f"Forecasts are marked '{kind}' on {days} day{'s' * (days > 1)}. The last is "
            f"{last['model']} as of {last['as_of']:%Y-%m-%d}: {last['flag']}"
        )
