"""The CPU that each stage takes, beside that of the arithmetic which it cannot avoid."""

import time
import timeit
from collections.abc import Callable
from pathlib import Path

import numpy as np
from pyarrow import csv, parquet

import pipeline
from pipeline.models.margins.garch import derivatives
from pipeline.runs.backtest import Backtest
from pipeline.runs.request import Request
from pipeline.runs.settings import BacktestSettings
from pipeline.runs.workers import Workers
from pipeline.scenarios.points import FULL_BATCH
from pipeline.scenarios.tables import NODES, Edge

FLOORS = {
    "market data": "pyarrow's parsing of the file",
    "margins": "five Newton passes from each of four starts, for each window fitted",
    "PIT": "one exp and one log of each return in the last window",
    "clusters": "writing their table",
    "copulas": "one exp and one log of each return, for the PIT and again for the density",
    "VaR": "one table lookup for each edge and scenario, and one sort",
    "publication": "writing the table of forecasts",
    "tests": "one random number for each simulated hit",
    "exceptions": "writing their table",
    "report": "writing its bytes",
}


def stage_seconds(data: Path, sectors: Path, model: str, out: Path) -> dict[str, float]:
    seconds = {}

    def timed(name: str, stage: Callable[[], None]) -> None:
        start = time.process_time()
        stage()
        seconds[name] = time.process_time() - start

    Request(Backtest(BacktestSettings(model=model)), data, sectors, None, out).run(Workers(), timed)
    return seconds


def floor_seconds(data: Path, out: Path) -> dict[str, float]:
    run, rng = pipeline.open_run(out), np.random.default_rng(0)
    copula, days = run.day().copula, run.forecasts["as_of"].nunique()
    assets, window = copula.dim, run.manifest["settings"]["window"]
    series, which = rng.standard_normal((assets, window)), np.arange(assets).repeat(4)
    points = np.tile([0.0, 0.02, 0.05, 0.93, 6.0], (len(which), 1))
    x = rng.standard_normal(FULL_BATCH, np.float32)
    edge = Edge(-5, 5, np.zeros(NODES, np.float32), None, ())
    hits, page = int(9999 * run.summary["expected"].sum()), (out / "report.html").read_bytes()
    lookup = _seconds(lambda: edge.look_up(x, np.empty_like(x)))
    fits = len({*parquet.read_table(out / "stages" / "copulas")["key"].to_pylist()})
    newton = _seconds(lambda: derivatives(series, np.ones(assets), which, points))
    exp_and_log = _seconds(lambda: np.log(np.exp(series)))
    return {
        "market data": _seconds(lambda: csv.read_csv(data)),
        "margins": fits * 5 * newton,
        "PIT": exp_and_log,
        "clusters": _writing(out / "stages" / "clusters"),
        "copulas": fits * 2 * exp_and_log,
        "VaR": days * ((assets + len(copula.nodes) - 1) * lookup + _seconds(x.argsort)),
        "publication": _writing(out / "forecasts.parquet"),
        "tests": _seconds(lambda: rng.random(hits)),
        "exceptions": _writing(out / "exceptions.parquet"),
        "report": _seconds(lambda: (out / "copy.html").write_bytes(page)),
    }


def _writing(path: Path) -> float:
    table = parquet.read_table(path)
    return _seconds(lambda: parquet.write_table(table, path.with_name("copy.parquet")))


def _seconds(work: Callable[[], object]) -> float:
    return float(np.median(timeit.repeat(work, timer=time.process_time, number=5, repeat=9))) / 5
