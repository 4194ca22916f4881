"""Time hkc beside its peers, and as it grows: python -m reports.speed DATA_FOLDER [PART ...]

The folder holds dax28_prices.csv, sp500_prices.csv and their sector files. Every figure for hkc is
of a whole `hkc backtest --direct` process, from its imports to its report. Linux only.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import pipeline
from pipeline.base.process import keep_freed_memory, one_thread
from reports import speed_peers, speed_stages
from reports.markdown import Row, markdown

DAYS, WINDOW, MODELS = 500, 1158, ("hkc", "hkc-frank")


class Cost(NamedTuple):
    wall: float
    cpu: float
    megabytes: float  # Of the largest process.


class Bench:
    def __init__(self, data: Path, scratch: Path) -> None:
        self.data, self.scratch, self.out = data, scratch, scratch / "run"
        self.dax = data / "dax28_prices.csv", data / "dax28_sectors.csv"
        self.returns = np.diff(np.log(pd.read_csv(self.dax[0], index_col=0).to_numpy()), axis=0)

    def hkc(self, *arguments: object, **environment: str) -> Cost:
        # GNU time starts it, since a child of this large process would count our memory as its own.
        usage = self.scratch / "usage"
        timer = "time", "-o", usage, "-f", "%e %U %S %M"
        command = *timer, sys.executable, "-m", "flows", *arguments
        done = subprocess.run(
            list(map(str, command)), env=os.environ | environment, capture_output=True, text=True
        )
        if done.returncode:
            sys.exit(done.stderr)
        wall, user, system, kilobytes = map(float, usage.read_text().split())
        return Cost(wall, user + system, kilobytes / 1024)

    def backtest(
        self,
        files: tuple[Path, Path],
        *options: object,
        workers: int = 1,
        fresh: bool = True,
        direct: bool = True,
        **environment: str,
    ) -> Cost:
        if fresh:
            shutil.rmtree(self.out, ignore_errors=True)
        inputs = files[0], "--sectors", files[1], "--out", self.out
        flags = "--workers", workers, *["--direct"] * direct
        return self.hkc("backtest", *inputs, *flags, *options, **environment)

    def peer(self, forecast: Callable[[np.ndarray], float], days: int) -> float:
        """CPU seconds a day, over a few days spread across the backtest."""
        start = time.process_time()
        for first in np.linspace(0, DAYS - 1, days, dtype=int):
            forecast(self.returns[first : first + WINDOW])
        return (time.process_time() - start) / days

    def sp500(self, assets: int) -> tuple[Path, Path]:
        prices = (
            pd.read_csv(self.data / "sp500_prices.csv", index_col=0)
            .tail(WINDOW + DAYS + 1)
            .dropna(axis=1)
        )
        path = self.scratch / f"sp{assets}.csv"
        prices.iloc[:, np.arange(assets) * prices.shape[1] // assets].to_csv(path)
        return path, self.data / "sp500_sectors.csv"


def peers(bench: Bench) -> None:
    rows = []
    for model in MODELS:  # The textbook is timed on both sides of each run, as the machine drifts.
        before = bench.peer(speed_peers.textbook, 3)
        cost = bench.backtest(bench.dax, "--model", model)
        textbook = (before + bench.peer(speed_peers.textbook, 3)) / 2
        ratio = textbook * DAYS / cost.cpu
        rows.append(
            (
                model,
                f"{cost.cpu:.1f}",
                f"{1000 * cost.cpu / DAYS:.0f}",
                f"{1000 * textbook:.0f}",
                f"1/{ratio:.0f}",
                f"{cost.megabytes:.0f}",
            )
        )
    table(["Model", "CPU s", "ms a day", "Textbook, ms a day", "Ratio", "MB"], rows)


def vines(bench: Bench) -> None:
    forecasts = speed_peers.textbook, speed_peers.arch_and_pyvinecopulib, speed_peers.skfolio_vine
    table(
        ["Peer", "CPU s for one day"], [(f.__name__, f"{bench.peer(f, 1):.1f}") for f in forecasts]
    )


def stages(bench: Bench) -> None:
    for model in MODELS:
        shutil.rmtree(bench.out, ignore_errors=True)
        seconds = speed_stages.stage_seconds(*bench.dax, model, bench.out)
        floors = speed_stages.floor_seconds(bench.out)
        rows = [
            (
                name,
                f"{cpu:.2f}",
                *(
                    (f"{floors[name]:.3f}", f"{cpu / floors[name]:.0f}", speed_stages.FLOORS[name])
                    if name in floors
                    else ("",) * 3
                ),
            )
            for name, cpu in seconds.items()
        ]
        table([f"Stage of {model}", "CPU s", "Floor", "Times the floor", "The floor is"], rows)


def precision(bench: Bench) -> None:
    from reports.forecast_books import INDEX, fixed_books, whole_file

    dax = whole_file(bench.dax[0].parent, "dax28")
    books = fixed_books(dax._replace(sectors=pd.concat([dax.sectors, pd.Series({INDEX: ""})])))
    kinds = ("long", "short", "spread", "neutral")
    weights = {name: book for name, book in books if name.startswith(kinds)}
    portfolio = pd.concat(weights, names=["book", "asset"]).reset_index(name="weight")
    found = pipeline.backtest(
        *bench.dax, portfolio, days=100, level=0.99, model=[*MODELS, "student-t"]
    ).forecasts
    found = found.assign(
        error=found["var_se"] / found["var"], book=found["book"].str.split().str[0]
    )
    rows = [
        (
            *names,
            f"{group['error'].median():.2%}",
            f"{group['error'].max():.2%}",
            f"{group['scenarios'].max():,}",
        )
        for names, group in found.groupby(["model", "book"], sort=False)
    ]
    table(["Model", "Book", "Median error", "Largest", "Most scenarios"], rows)


def workers(bench: Bench) -> None:
    pairs = [[bench.backtest(bench.dax, workers=count) for count in (1, 2)] for _ in range(3)]
    gains = sorted(f"{one.wall / two.wall:.2f}" for one, two in pairs)
    one, two = (sorted(costs)[1] for costs in zip(*pairs, strict=True))
    rerun = sorted(bench.backtest(bench.dax, workers=2, fresh=False) for _ in range(5))[2]
    costs = {"Default models, 1 worker": one, "2 workers": two, "Again, nothing changed": rerun}
    home = {"PREFECT_HOME": str(bench.scratch / "prefect"), "PREFECT_API_URL": ""}
    bench.backtest(bench.dax, "--days", 1, direct=False, **home)  # Makes Prefect's database.
    costs["2 workers, through Prefect"] = bench.backtest(bench.dax, workers=2, direct=False, **home)
    cost_table(costs)
    print(f"In turns, two workers are {', '.join(gains)} times as fast as one.\n")


def scale(bench: Bench) -> None:
    whole = bench.data / "sp500_prices.csv", bench.data / "sp500_sectors.csv"
    dow = bench.data / "dji30_logreturns.csv", bench.data / "dji30_sectors.csv"
    hkc = "--model", "hkc"
    costs = {
        f"{n} assets, 100 days": bench.backtest(bench.sp500(n), *hkc, "--days", 100)
        for n in (45, 450)
    }
    for days in (300, 3000):
        costs[f"30 assets, {days} days"] = bench.backtest(
            dow, *hkc, "--days", days, "--kind", "log-returns"
        )
    costs["All of the S&P file, 60 days"] = whole_panel = bench.backtest(whole, *hkc, "--days", 60)
    textbook = bench.peer(speed_peers.textbook, 3)
    costs["The same, default models, 30 days"] = bench.backtest(whole, "--days", 30)
    cost_table(costs)
    share = whole_panel.cpu / 60 / textbook
    print(f"An S&P day of hkc costs {share:.2f} of a textbook day on the DAX.\n")


def start(bench: Bench) -> None:
    cache = {"NUMBA_CACHE_DIR": str(bench.scratch / "kernels")}
    first, second = (bench.backtest(bench.dax, "--days", 1, **cache) for _ in range(2))
    help_ = sorted(bench.hkc("--help") for _ in range(5))[2]
    cost_table(
        {"hkc --help": help_, "One day, compiling": first, "One day, from the cache": second}
    )


def cost_table(costs: dict[str, Cost]) -> None:
    rows = [
        (name, f"{c.wall:.2f}", f"{c.cpu:.2f}", f"{c.megabytes:.0f}") for name, c in costs.items()
    ]
    table(["Run", "Seconds", "CPU s", "MB"], rows)


def table(header: list[str], rows: Iterable[Row]) -> None:
    print(markdown([header, *rows]), end="\n\n", flush=True)


PARTS = {part.__name__: part for part in (peers, vines, stages, precision, workers, scale, start)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; by default all")
    arguments = parser.parse_args()
    keep_freed_memory()  # As in the command, so that the peers gain from it too.
    with tempfile.TemporaryDirectory() as scratch, one_thread():
        bench = Bench(arguments.folder.resolve(), Path(scratch))
        bench.backtest(bench.dax, "--days", 2)  # Compiles the kernels, if nothing has yet.
        for name in arguments.parts or PARTS:
            PARTS[name](bench)
