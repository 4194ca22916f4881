"""CPU time and size of the reports, each case in a fresh process.

python -m reports.report_benchmark [FOLDER]

Making the runs takes some minutes. With a FOLDER they are kept there for next time.
"""

import importlib
import os
import platform
import resource
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ASSETS, SECTORS, WINDOW = 30, 10, 1158
LONGEST, YEAR = 5000, 250
# The size of a stored day does not depend on these, and so neither does the cost of reporting it.
CHEAP = {"kind": "log-returns", "scenarios": 1024, "precision": 0.5, "refit": "quarterly"}
CASES = {
    "long": "Backtest, 5,000 days, four models",
    "four": "Backtest, 500 days, four models",
    "year": "Daily, four models, one year stored",
    "decade": "Daily, four models, ten years stored",
}
REPEATS = 3


def make_runs(folder: Path) -> None:
    """Later runs start as copies of the first, whose fits they reuse."""
    import numpy as np
    import pandas as pd

    import pipeline

    rng, size = np.random.default_rng(1), WINDOW + LONGEST + 2
    common = rng.standard_normal((size, SECTORS)) + rng.standard_normal((size, 1))
    normal = common.repeat(ASSETS // SECTORS, axis=1) + rng.standard_normal((size, ASSETS))
    names = [f"asset {i}" for i in range(ASSETS)]
    dates = pd.bdate_range("2000-01-03", periods=size, name="date")
    data = pd.DataFrame(0.007 * normal / np.sqrt(rng.chisquare(6, (size, 1)) / 6), dates, names)
    labels = [f"sector {i * SECTORS // ASSETS}" for i in range(ASSETS)]
    sectors = pd.DataFrame({"asset": names, "sector": labels})
    pipeline.backtest(data[:-2], sectors, days=LONGEST, out=folder / "long", **CHEAP)
    for case, days in {"four": 500, "year": YEAR, "decade": 10 * YEAR}.items():
        out = shutil.copytree(folder / "long", folder / case)
        pipeline.backtest(data[:-2], sectors, days=days, out=out, **CHEAP)
        if case in ("year", "decade"):  # The last days, which the report analyses, are as usual.
            pipeline.forecast(data, sectors, out=out, kind="log-returns")


def measure(folder: Path) -> tuple[float, float]:
    """CPU seconds of the report stage, with the imports that only it needs, and the peak MB."""
    start = time.process_time()
    for library in ("jinja2", "xlsxwriter"):
        importlib.import_module(library)
    importing = time.process_time() - start

    import pipeline

    # Earlier stages of a run have loaded the compiled kernels and drawn the Sobol points.
    pipeline.open_run(folder).day().risk()
    run = pipeline.open_run(folder)
    for name in ("report.html", "report.xlsx"):
        (folder / name).unlink()
    start = time.process_time()
    run.write_report()
    seconds = importing + time.process_time() - start
    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def main(folder: Path) -> None:
    environment = {**os.environ, "OPENBLAS_NUM_THREADS": "1"}

    def in_fresh_process(step: str, path: Path) -> list[float]:
        command = [sys.executable, "-m", __spec__.name, step, str(path)]
        return list(map(float, subprocess.check_output(command, env=environment).split()))

    if not all((folder / case).exists() for case in CASES):
        in_fresh_process("make", folder)
    print(
        f"Page and workbook together, median of {REPEATS}; {ASSETS} simulated assets in {SECTORS} "
        f"sectors, four levels; Python {platform.python_version()} on {platform.machine()}.\n"
    )
    print("| Report | CPU seconds | Page MB | Workbook MB | Peak MB |\n|" + "---|" * 5)
    for case, title in CASES.items():
        runs = [in_fresh_process("measure", folder / case) for _ in range(REPEATS)]
        seconds, memory = map(statistics.median, zip(*runs, strict=True))
        page, book = (
            (folder / case / f"report.{e}").stat().st_size / 1e6 for e in ("html", "xlsx")
        )
        print(f"| {title} | {seconds:.2f} | {page:.1f} | {book:.2f} | {memory:.0f} |", flush=True)


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["make", path]:
            make_runs(Path(path))
        case ["measure", path]:
            print(*measure(Path(path)))
        case [path]:
            main(Path(path))
        case _:
            with tempfile.TemporaryDirectory() as scratch:
                main(Path(scratch))
