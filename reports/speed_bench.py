"""What the parts of `speed` share: whole hkc processes, timed, and tables of their costs."""

import os
import shutil
import subprocess
import sys
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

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
        # An installed hkc has its bytecode, as the libraries do, whatever this shell forbids.
        variables = os.environ | {"PYTHONDONTWRITEBYTECODE": ""} | environment
        done = subprocess.run([*map(str, command)], env=variables, capture_output=True, text=True)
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


def cost_table(costs: dict[str, Cost]) -> None:
    rows = [
        (name, f"{c.wall:.2f}", f"{c.cpu:.2f}", f"{c.megabytes:.0f}") for name, c in costs.items()
    ]
    table(["Run", "Seconds", "CPU s", "MB"], rows)


def table(header: list[str], rows: Iterable[Row]) -> None:
    print(markdown([header, *rows]), end="\n\n", flush=True)
