"""`hkc backtest`, `hkc daily`, and `hkc demo`: a backtest that needs no files."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

from flows import console
from flows.command_options import BacktestOptions, DailyOptions, RunOptions
from flows.config import load_options
from flows.console import formats_of
from flows.server import begun_ahead

if TYPE_CHECKING:
    from pipeline.api.run import Run

_REAL = (
    "Data: adjusted closes of 20 S&P 500 stocks, from the skfolio package (BSD 3-Clause). Its "
    "authors provide them for tests and examples only, not for investing or commercial use."
)
_SIMULATED = (
    "The demo extra is not installed, so these prices are SIMULATED. For 20 real stocks, run "
    "pip install '.[demo]' in the project's folder."
)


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


@contextmanager
def _server_for(options: BacktestOptions | DailyOptions) -> Iterator[None]:
    """While a private server loads, the stages are imported and the inputs checked."""
    with ExitStack() as stack:
        if not options.direct:
            server = stack.enter_context(begun_ahead())
            from flows import execution

            with execution.failures_alerted(options):
                if server.is_loading:
                    execution.check_inputs(options)
                stack.enter_context(server.connected())
        yield


def _result(options: RunOptions) -> "Run":
    from pipeline.api.functions import open_run

    return open_run(options.out)


def _show(run: "Run") -> None:
    console.show_table(run.overview, run.title, formats_of(run.overview, run.manifest["in_money"]))
    if run.manifest["options"].get("restate"):
        _show_restated(run)
    console.say(f"Report: {run.path / 'report.html'}")


def _show_restated(run: "Run") -> None:
    table = run.restatements[run.restatements["run"] == run.manifest["run"]]
    table = table[table["restatement"] == table["restatement"].max()]
    earlier = table[table["as_of"] < run.latest["as_of"].iloc[0]]
    earlier = earlier[["as_of", "book", "model", "level", "horizon", "original_var", "var"]]
    if len(earlier := earlier.rename(columns={"var": "restated_var"})):
        title = "Earlier days, whose restated figures are now current"
        console.show_table(earlier, title, formats_of(earlier, run.manifest["in_money"]))


def run_demo(flags: dict[str, Any], json: bool) -> None:
    if (skfolio := find_spec("skfolio")) is not None and skfolio.origin:
        # The file is read where it lies: importing skfolio would take seconds.
        prices = Path(skfolio.origin).parent / "datasets" / "data" / "sp500_dataset.csv.gz"
        inputs = {"data": prices, "sectors": _sample("demo_sectors.csv"), "end": "2020-12-31"}
        note = _REAL
    else:
        inputs = {
            "data": _sample("simulated_prices.csv"),
            "sectors": _sample("simulated_sectors.csv"),
        }
        note = _SIMULATED
    console.remark(note)
    given = {name: str(value) for name, value in inputs.items()} | flags | {"note": note}
    run_backtest(load_options(BacktestOptions, None, given), json)


def _sample(name: str) -> Path:
    """A wheel carries a copy of what a checkout has in `data`."""
    package = Path(__file__).parents[1]
    packaged = package / "demo_data" / name
    return packaged if packaged.exists() else package.parent / "data" / name
