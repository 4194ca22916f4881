"""Publication: the forecasts with their outcomes, the last day's contributions, and data faults."""

from collections.abc import Iterator

import pandas as pd

from pipeline.analysis.day import load_day
from pipeline.errors import InputError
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
    _mark_unfinished(job)
    mode.publish(job)
    store.write_table("findings", job.findings)
    forecasts = store.table("forecasts")
    assert forecasts is not None
    own = forecasts[forecasts["as_of"].isin(job.plan.market.dates[job.plan.rows])]
    _warn_of_flags(job, own)
    last = own[own["as_of"] == own["as_of"].max()].dropna(subset="var")
    parts = [pd.DataFrame(columns=list(CONTRIBUTIONS)), *_contributions(job, last)]
    table = pd.concat([part[list(CONTRIBUTIONS)].astype(CONTRIBUTIONS) for part in parts])
    store.write_table("contributions", table)


def _mark_unfinished(job: Job) -> None:
    """From here until the report is written, the tables do not agree with each other."""
    manifest, kind = job.store.manifest(), job.record["kind"]
    state = {"kind": kind, "complete": False, "seeded_until": manifest.get("seeded_until")}
    if kind == "daily":
        state["resume_from"] = job.plan.day(job.plan.rows[0]).isoformat()
        if (
            manifest.get("kind") == "backtest"
            and (seed := job.store.table("forecasts")) is not None
        ):
            state["seeded_until"] = seed["as_of"].max().date().isoformat()
    # A first run has no earlier manifest to say what its forecasts are.
    job.store.write_manifest((manifest if "run" in manifest else job.record) | state)


def _contributions(job: Job, forecasts: pd.DataFrame) -> Iterator[pd.DataFrame]:
    for _, rows in forecasts.groupby(["key", "book"], sort=False):
        labels = {name: rows[name].iloc[0] for name in ("date", "as_of", "book", "model")}
        try:
            yield load_day(job.store, rows).contributions().assign(**labels)
        except InputError as lost:  # The day was published earlier, and its stages are damaged.
            job.warn(f"There are no contributions for {labels['model']}. {lost}")


def _warn_of_flags(job: Job, forecasts: pd.DataFrame) -> None:
    flagged = forecasts[forecasts["status"] != OK]
    flags = flagged.assign(flag=flagged["status"].str.split("; ")).explode(
        "flag", ignore_index=True
    )
    for kind, rows in flags.groupby(flags["flag"].astype(str).str.replace(":.*", "", regex=True)):
        last, days = rows.iloc[-1], rows["as_of"].nunique()
        job.warn(
            f"Forecasts are marked '{kind}' on {days} day{'s' * (days > 1)}. The last is "
            f"{last['model']} as of {last['as_of']:%Y-%m-%d}: {last['flag']}"
        )
