"""CPU time of the backtests, each case in a fresh process.

python -m reports.backtest_benchmark
"""

import importlib
import os
import platform
import resource
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import scipy.special  # noqa: F401  (imported before the clock starts, like numpy and pandas)

LEVELS = (0.99, 0.975, 0.95, 0.90)
# How much of the true volatility each model forecasts. The later ones are wrong, which costs more.
MODELS = (1.0, 0.95, 0.85, 1.15)
EVERYTHING = "tests summary traffic_light comparison pairwise"
CASES = (
    (500, 1, "var", EVERYTHING),
    (500, 1, "all", EVERYTHING),
    (500, 4, "all", EVERYTHING),
    (5000, 4, "all", EVERYTHING),
    (2500, 4, "all", "summary traffic_light"),
)
REPEATS = 3


def measure(days: int, models: int, inputs: str, tables: list[str]) -> tuple[float, float, float]:
    """CPU seconds to import and to run, and the peak memory in MB."""
    start = time.process_time()
    backtests = importlib.import_module("pipeline.backtests")
    importing = time.process_time() - start

    from reports.backtest_simulation import Innovation, as_table, garch

    law = Innovation(5)
    (returns,), (volatility,) = garch(law, 1, days, np.random.default_rng(1))
    forecasts = pd.concat(
        as_table(law.forecasts(returns, share * volatility, level), model=str(share), level=level)
        for share in MODELS[:models]
        for level in LEVELS
    )
    if inputs == "var":
        forecasts = forecasts[["date", "model", "level", "realized", "var"]]
    start = time.process_time()
    validation = backtests.validate(forecasts)
    for table in tables:
        getattr(validation, table)
    running = time.process_time() - start
    return importing, running, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def main() -> None:
    print(f"CPU seconds, median of {REPEATS}; four levels; Python {platform.python_version()}.\n")
    print("| Days | Models | Inputs | Tables | Import | Run | Peak MB |\n|" + "---|" * 7)
    environment = {**os.environ, "OPENBLAS_NUM_THREADS": "1"}
    for days, models, inputs, tables in CASES:
        command = [sys.executable, "-m", __spec__.name, str(days), str(models), inputs, tables]
        runs = [subprocess.check_output(command, env=environment).split() for _ in range(REPEATS)]
        importing, running, memory = np.median(np.array(runs, dtype=float), axis=0)
        shown = "all" if tables == EVERYTHING else tables.replace(" ", ", ")
        figures = f"{importing:.2f} | {running:.2f} | {memory:.0f}"
        print(f"| {days} | {models} | {inputs} | {shown} | {figures} |", flush=True)


if __name__ == "__main__":
    if arguments := sys.argv[1:]:
        print(*measure(int(arguments[0]), int(arguments[1]), arguments[2], arguments[3].split()))
    else:
        main()
