"""`hkc backtest` and `hkc daily`."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING

from flows import console
from flows.options import BacktestOptions, DailyOptions, RunOptions
from flows.server import Server
from pipeline.levels import level_label

if TYPE_CHECKING:
    import pandas as pd

    from pipeline.results import Run


def run_backtest(options: BacktestOptions, json: bool) -> None:
    with _server_for(options), console.progress_bars() as bars:
        if options.direct:
            from flows import execution

            execution.backtest(options, execution.Host(progress=bars))
        else:
            from flows import orchestration

            orchestration.call(orchestration.backtest_flow, options, bars)
    run = _result(options)
    if json:
        console.show_json(run.summary)
        return
    _show(run)


def run_daily(options: DailyOptions, json: bool) -> None:
    with _server_for(options), console.progress_bars() as bars:
        if options.direct:
            from flows import execution

            closed = execution.daily(options, execution.Host(progress=bars))
        else:
            from flows import orchestration

            closed = orchestration.call(orchestration.daily_flow, options, bars)
    if closed:
        console.remark(closed)
        if json:
            console.show_json([])
        return
    run = _result(options)
    if json:
        console.show_json(run.latest)
        return
    _show(run)


def overview(run: "Run") -> tuple["pd.DataFrame", console.Formats]:
    """A run in one table, with the columns to show."""
    if run.manifest["kind"] == "backtest":
        return run.summary, _summary_formats(run.summary)
    zones = run.summary[["book", "model", "level", "days", "hits", "zone"]]
    table = run.latest.merge(zones.astype({"days": "Int64", "hits": "Int64"}), "left")
    amount = console.amount(run.manifest["in_money"])
    formats = series_formats(table) | dict.fromkeys(("var", "var_se", "es", "es_se"), amount)
    return table, formats | dict.fromkeys(("days", "hits", "zone", "status"), str)


def show_summary(summary: "pd.DataFrame", title: str) -> None:
    console.show_table(summary, title, _summary_formats(summary))


def _summary_formats(summary: "pd.DataFrame") -> console.Formats:
    formats = series_formats(summary) | {"days": str}
    formats |= {"missing": str} if summary["missing"].any() else {}
    return formats | {"hits": str, "expected": "{:.1f}".format, "zone": str, "verdict": str}


def series_formats(table: "pd.DataFrame") -> console.Formats:
    books: console.Formats = {"book": str} if table["book"].nunique() > 1 else {}
    return books | {"model": str, "level": level_label}


@contextmanager
def _server_for(options: BacktestOptions | DailyOptions) -> Iterator[None]:
    """While a private server loads, the stages are imported and the inputs checked."""
    with ExitStack() as stack:
        if not options.direct:
            server = stack.enter_context(Server())
            from flows import execution

            with execution.failures_alerted(options):
                if server.is_loading:
                    execution.check_inputs(options)
                stack.enter_context(server.connected())
        yield


def _result(options: RunOptions) -> "Run":
    from pipeline.api import open_run

    return open_run(options.out)


def _show(run: "Run") -> None:
    table, formats = overview(run)
    console.show_table(table, run.title, formats)
    console.say(f"Report: {run.path / 'report.html'}")
