"""The two Prefect flows. Each stage of the chain is one task."""

# ruff: noqa: E402  Prefect must be quietened before anything imports it.

import logging
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple, TypeVar

from flows.quiet import import_prefect

import_prefect()

import pandas as pd
from prefect import flow, get_run_logger, task
from prefect.artifacts import create_markdown_artifact
from prefect.cache_policies import NO_CACHE
from prefect.runtime import deployment, flow_run

from flows import execution, served
from flows.command_options import SECRETS, BacktestOptions, DailyOptions, RunOptions
from flows.config import load_options
from flows.console import formats_of, heading
from flows.protected import protected
from flows.server import ServerError, trouble_explained
from pipeline.api.run import Run
from pipeline.runs.job import Progress

_Result = TypeVar("_Result")


class _Caller(NamedTuple):
    """What the command line hands a flow besides its parameters, which Prefect stores."""

    secrets: Mapping[str, Any]
    progress: Progress


_NOBODY = _Caller({}, lambda stage, done, total: None)
_caller = ContextVar("caller", default=_NOBODY)


@protected
@flow(name="hkc-backtest", persist_result=False)
def backtest_flow(config: str | None = None, options: dict[str, Any] | None = None) -> None:
    """Run ``hkc backtest`` as a Prefect flow, with a task for each stage.

    Parameters
    ----------
    config : str, optional
        A TOML file of options, as ``hkc init`` writes one.
    options : dict, optional
        Options that override the file, as flags would.

    Raises
    ------
    InputError
        If an input or a setting is bad.
    ForecastError
        If a model gave no figure.

    Examples
    --------
    >>> import flows
    >>> import pipeline
    >>> options = {"model": "fhs", "out": "results", "workers": 1}
    >>> flows.backtest_flow("data/hkc.toml", options | {"days": 5})
    >>> pipeline.open_run("results").title
    'Backtest from 2024-07-01 to 2024-07-05'
    """
    with _hosting() as host:
        execution.backtest(load_options(BacktestOptions, config, _flags(options)), host)


@protected
@flow(name="hkc-daily", persist_result=False)
def daily_flow(config: str | None = None, options: dict[str, Any] | None = None) -> str | None:
    """Run ``hkc daily`` as a Prefect flow, with a task for each stage.

    Prefect stores `options`, so alert URLs belong in `config` or in HKC_ALERT_URLS.

    Parameters
    ----------
    config : str, optional
        A TOML file of options, as ``hkc init`` writes one.
    options : dict, optional
        Options that override the file, as flags would.

    Returns
    -------
    str or None
        On a holiday, the reason why there was nothing to do.

    Raises
    ------
    InputError
        If an input or a setting is bad.
    ForecastError
        If a model gave no figure.

    Examples
    --------
    >>> import flows
    >>> import pipeline
    >>> options = {"model": "fhs", "out": "results", "workers": 1}
    >>> flows.daily_flow("data/hkc.toml", options)
    >>> pipeline.open_run("results").title
    'Forecast for 2024-07-08, as of 2024-07-05'
    """
    scheduled = flow_run.scheduled_start_time if deployment.id else None
    with _hosting() as host:
        served.check_parameters(config, options or {}, scheduled)
        closed = execution.daily(
            load_options(DailyOptions, config, _flags(options)), host, scheduled
        )
    if closed:
        get_run_logger().info(closed)
    return closed


def call(flow: Callable[..., _Result], options: RunOptions, progress: Progress) -> _Result:
    """Run a flow in this process, with the secrets among `options` kept from Prefect."""
    token = _caller.set(
        _Caller(options.model_dump(include={*SECRETS}, exclude_unset=True), progress)
    )
    public = options.model_dump(mode="json", exclude={*SECRETS}, exclude_unset=True)
    try:
        # The flow alerts of its own failures, but not if the server keeps it from starting.
        with execution.failures_alerted(options, only=ServerError), trouble_explained():
            return flow(options=public)
    finally:
        _caller.reset(token)


def _flags(options: dict[str, Any] | None) -> dict[str, Any]:
    return {**(options or {}), **_caller.get().secrets}


@contextmanager
def _hosting() -> Iterator[execution.Host]:
    """Stages become tasks, warnings go to the flow run's log, and the figures to an artifact."""
    logger, handler = logging.getLogger("hkc"), _ToRunLog()
    propagated, logger.propagate = logger.propagate, False  # Prefect shows its own log already.
    logger.addHandler(handler)
    try:
        yield execution.Host(_as_task, _caller.get().progress, _publish_artifact)
    finally:
        logger.removeHandler(handler)
        logger.propagate = propagated


class _ToRunLog(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self._run_logger = get_run_logger()

    def emit(self, record: logging.LogRecord) -> None:
        self._run_logger.log(record.levelno, "%s", record.getMessage())


def _as_task(name: str, stage: Callable[[], None]) -> None:
    # The run folder is the cache, and stages hand their results on through it.
    @task(name=name, task_run_name=name, cache_policy=NO_CACHE, persist_result=False)
    def run() -> None:
        stage()

    with trouble_explained():
        run()


def _publish_artifact(run: Run) -> None:
    """One key for each folder, so that Prefect lists its figures day after day."""
    formats = formats_of(table := run.overview, run.manifest["in_money"])
    headings = _table_row(map(heading, formats))
    lines = [f"# {run.title}", "", headings, _table_row(["---"] * len(formats))]
    for row in table[list(formats)].itertuples(index=False):
        cells = zip(row, formats.values(), strict=True)
        lines.append(_table_row("-" if pd.isna(value) else form(value) for value, form in cells))
    lines += ["", *(f"- {warning}" for warning in run.manifest["warnings"])]
    lines += ["", f"Run `{run.manifest['run']}` in `{run.path.resolve()}`"]
    key = re.sub("[^a-z0-9]+", "-", f"hkc-{run.path.resolve().name}".lower()).rstrip("-")
    with trouble_explained():
        create_markdown_artifact("\n".join(lines), key, run.title)


def _table_row(cells: Iterable[str]) -> str:
    return "| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |"
