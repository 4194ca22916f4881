"""`hkc backtest` and `hkc daily`."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from importlib import import_module
from typing import TYPE_CHECKING, Any

import flows
from flows import console
from flows.options import BacktestOptions, DailyOptions, RunOptions
from flows.server import prefect_server
from pipeline.levels import level_label

if TYPE_CHECKING:
    import pandas as pd

    from pipeline.results import Run


def run_backtest(options: BacktestOptions, json: bool) -> None:
    with _ready(options):
        from flows import execution

        if options.direct:
            execution.backtest(options)
        else:
            flows.backtest_flow(options=_parameters(options))
    run = _result(options)
    if json:
        console.show_json(run.summary)
        return
    show_summary(run.summary, run.title)
    _show_where(run)


def run_daily(options: DailyOptions, json: bool) -> None:
    with _ready(options):
        from flows import execution

        if options.direct:
            closed = execution.daily(options)
        else:
            closed = flows.daily_flow(options=_parameters(options))
    if closed:
        console.remark(closed)
        if json:
            console.show_json([])
        return
    run = _result(options)
    if json:
        console.show_json(run.latest)
        return
    amount = console.amount(run.manifest["in_money"])
    zones = run.summary[["book", "model", "level", "days", "hits", "zone"]]
    table = run.latest.merge(zones.astype({"days": "Int64", "hits": "Int64"}), "left")
    formats = dict.fromkeys(("var", "var_se", "es", "es_se"), amount)
    formats |= dict.fromkeys(("days", "hits", "zone", "status"), str)
    console.show_table(table, run.title, series_formats(table) | formats)
    _show_where(run)


def show_summary(summary: "pd.DataFrame", title: str) -> None:
    formats = series_formats(summary) | {"days": str}
    formats |= {"missing": str} if summary["missing"].any() else {}
    formats |= {"hits": str, "expected": "{:.1f}".format, "zone": str, "verdict": str}
    console.show_table(summary, title, formats)


def series_formats(table: "pd.DataFrame") -> dict[str, console.Format]:
    books: dict[str, console.Format] = {"book": str} if table["book"].nunique() > 1 else {}
    return books | {"model": str, "level": level_label}


@contextmanager
def _ready(options: RunOptions) -> Iterator[None]:
    """The stages are imported while Prefect's server starts."""
    server = (
        nullcontext()
        if options.direct
        else prefect_server(lambda: import_module("flows.execution"))
    )
    with server, console.progress_bars() as bars:
        from flows import execution

        execution.progress.set(bars)
        yield


def _parameters(options: RunOptions) -> dict[str, Any]:
    return options.model_dump(mode="json", exclude_unset=True)


def _result(options: RunOptions) -> "Run":
    from pipeline.api import open_run

    return open_run(options.out)


def _show_where(run: "Run") -> None:
    console.say(f"Report: {run.path / 'report.html'}")
