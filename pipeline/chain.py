"""The stages in order. Prefect, `--direct` and the Python functions all run this one chain."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from pipeline.dependence.clusters import Labels
from pipeline.job import Job, Progress
from pipeline.market import (
    Market,
    Portfolio,
    match_sectors,
    read_market,
    read_portfolio,
    read_sectors,
)
from pipeline.modes.mode import Mode
from pipeline.plan import Plan
from pipeline.settings import Settings
from pipeline.stages import clusters, copulas, margins, market, pit, publication, report, tests, var
from pipeline.store import files, folder
from pipeline.store.versions import library_versions, program_fingerprint
from pipeline.workers import Workers, one_thread

# Calls a stage, given its name: directly, or as a Prefect task.
Runner = Callable[[str, Callable[[], None]], None]


@dataclass(frozen=True)
class Request:
    """`data`, `sectors` and `portfolio` are whatever their readers take: paths or DataFrames."""

    mode: Mode
    data: Any
    sectors: Any
    portfolio: Any
    settings: Settings
    out: Path
    note: str | None = None


class Inputs(NamedTuple):
    market: Market
    portfolio: Portfolio
    sectors: dict[str, Labels] | None
    last_row: int
    warnings: list[str]


def run_directly(name: str, stage: Callable[[], None]) -> None:
    stage()


def run_chain(
    request: Request,
    workers: Workers,
    runner: Runner = run_directly,
    progress: Progress = lambda stage, done, total: None,
) -> None:
    with ExitStack() as held, one_thread():
        job: Job

        def market_data() -> None:
            nonlocal job
            job = _start(request, held, workers, progress)
            market.run(job)

        runner("market data", market_data)
        runner("margins", partial(margins.run, job))
        runner("PIT", partial(pit.run, job))
        runner("clusters", partial(clusters.run, job))
        runner("copulas", partial(copulas.run, job))
        runner("VaR", partial(var.run, job))
        if job.store.is_complete(job.run):
            return
        runner("publication", partial(publication.run, job, request.mode))
        runner("tests", partial(tests.run, job))
        runner("report", partial(report.run, job))


def read_inputs(request: Request) -> Inputs:
    """Read and check all that a run is given. Nothing is written."""
    mode, settings = request.mode, request.settings
    folder.Store(request.out).check_ours()
    data = read_market(request.data, settings, until=mode.until)
    portfolio = read_portfolio(request.portfolio, settings)
    given = data.sectors if request.sectors is None else read_sectors(request.sectors, settings)
    sectors, warnings = match_sectors(given, data.assets, data.name) if given else (None, [])
    last_row = mode.last_row(data, portfolio, settings)
    return Inputs(data, portfolio, sectors, last_row, [*warnings, *portfolio.warnings])


def _start(request: Request, held: ExitStack, workers: Workers, progress: Progress) -> Job:
    mode, settings = request.mode, request.settings
    data, portfolio, sectors, last_row, warnings = read_inputs(request)
    record = {
        "kind": mode.kind,
        "data_until": data.dates[last_row].date().isoformat(),
        "settings": settings.model_dump(mode="json", include=set(Settings.model_fields)),
        "options": mode.options | {"note": request.note},
        "models": {name: model.description for name, model in settings.models.items()},
        "in_money": portfolio.in_money,
        "inputs": {
            "data": data.digest,
            "sectors": sectors and files.digest(sectors),
            "portfolio": portfolio.digest,
        },
        "reading": [*data.notes, *portfolio.notes],
        "versions": library_versions(),
        "code": program_fingerprint(),
        "sectors": {a: list(labels) for a, labels in sectors.items()} if sectors else None,
    }
    store = held.enter_context(folder.writing(request.out))
    mode.check_continues(store, record)
    rows = mode.rows(data, settings, last_row, store)
    plan = Plan(data, portfolio, sectors, settings, rows, last_row)
    job = Job(plan, store, files.digest(record), record, workers, progress)
    if (manifest := store.manifest()).get("run") == job.run:
        warnings = manifest["warnings"]  # They hold as long as the figures do.
    for message in warnings:
        job.warn(message)
    return job
