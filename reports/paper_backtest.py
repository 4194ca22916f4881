"""The paper's table of VaR backtests on the DAX, with ours beside it.

python -m reports.paper_backtest PRICES.csv SECTORS.csv FOLDER
"""

import argparse
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

import pipeline
from reports.markdown import Row, markdown

LEVELS = (0.99, 0.95, 0.9)
TESTS = {
    "kupiec": "UC",
    "markov": "IND1",
    "weibull": "IND2",
    "conditional_coverage": "CC1",
    "haas": "CC2",
    "gmm_2": "CC3",
    "gmm_5": "CC4",
}
# For each level: the exceedances, then the p-values of the tests.
PAPER = {
    "independence": [
        (103, 0.00, 0.04, 0.00, 0.00, 0.00, 0.00, 0.00),
        (135, 0.00, 0.15, 0.03, 0.00, 0.00, 0.00, 0.00),
        (157, 0.00, 0.17, 0.03, 0.00, 0.00, 0.00, 0.00),
    ],
    "gaussian": [
        (5, 1.00, 0.75, 0.79, 0.95, 0.35, 0.93, 1.00),
        (26, 0.84, 0.09, 0.74, 0.23, 0.35, 0.98, 1.00),
        (52, 0.77, 0.46, 0.87, 0.73, 0.03, 0.29, 0.73),
    ],
    "student-t": [
        (4, 0.64, 0.80, 0.21, 0.87, 0.93, 0.75, 0.95),
        (24, 0.84, 0.12, 0.73, 0.29, 0.39, 0.89, 1.00),
        (53, 0.66, 0.53, 0.85, 0.74, 0.05, 0.31, 0.73),
    ],
    "vine": [
        (5, 1.00, 0.75, 0.81, 0.95, 0.35, 0.93, 1.00),
        (27, 0.69, 0.08, 0.70, 0.20, 0.35, 0.95, 1.00),
        (53, 0.66, 0.53, 0.87, 0.74, 0.04, 0.24, 0.66),
    ],
    "hkc-frank": [
        (2, 0.13, 0.90, 0.46, 0.31, 0.35, 0.43, 0.82),
        (31, 0.23, 0.04, 0.76, 0.06, 0.21, 0.55, 0.92),
        (57, 0.31, 0.52, 0.81, 0.48, 0.03, 0.22, 0.64),
    ],
}
MODELS = [*PAPER, "hkc-moments", "fhs"]


def rows(run: pipeline.Run) -> Iterator[Row]:
    hits = run.summary.set_index(["model", "level"])["hits"]
    p = run.tests.set_index(["model", "level", "test"])["p_asymptotic"]
    yield "Model", "Level", "Hits", *TESTS.values()
    for model in MODELS:
        for number, level in enumerate(LEVELS):
            cells = _written(hits[model, level], *(p[model, level, test] for test in TESTS))
            if model in PAPER:
                pairs = zip(cells, _written(*PAPER[model][number]), strict=True)
                cells = [f"{ours} ({theirs})" for ours, theirs in pairs]
            yield f"`{model}`" * (number == 0), f"{level:.0%}", *cells


def _written(hits: int, *p_values: float) -> list[str]:
    return [str(hits), *("-" if pd.isna(p) else f"{p:.2f}" for p in p_values)]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    for name in ("prices", "sectors", "folder"):
        parser.add_argument(name, type=Path)
    given = parser.parse_args()
    options = {"model": MODELS, "level": LEVELS, "out": given.folder}
    print(markdown(rows(pipeline.backtest(given.prices, given.sectors, **options))))
