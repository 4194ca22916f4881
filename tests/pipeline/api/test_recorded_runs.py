"""No figure moves unnoticed. `tests/reference/runs.py` has the runs, and records them anew."""

import numpy as np
import pandas as pd
import pytest

from tests.reference import runs

# Scenarios are in single precision, and processors differ in how they round sums and functions.
# Without AVX and FMA in numba, numpy, OpenBLAS and libm, figures moved by up to 2e-6, and by 2e-5
# where arch's optimiser fits the margins. Other random numbers would move them by about 1e-2.
TOLERANCE = 1e-4


@pytest.fixture(scope="module")
def record():
    return dict(list(pd.read_parquet(runs.RECORD).groupby("run")))


@pytest.mark.parametrize("name", runs.RUNS)
def test_a_run_keeps_its_recorded_figures(name, record):
    cells = runs.compared(record[name], runs.computed(name))
    moved = cells[cells["error"] > TOLERANCE]
    assert moved.empty, runs.worst(moved)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda cells: cells.assign(number=cells["number"] * (1 + 2 * TOLERANCE)),
        lambda cells: cells.assign(number=np.nan),
        lambda cells: cells.replace({"text": {"ok": "imprecise"}}),
        lambda cells: cells[cells["column"] != "es"],
        lambda cells: cells.iloc[1:],
        lambda cells: pd.concat([cells, cells.head(1).assign(row="another")]),
    ],
    ids=["number", "null", "status", "lost column", "lost cell", "new row"],
)
def test_the_comparison_sees_each_kind_of_change(spoil, record):
    cells = record["defaults"]
    assert runs.compared(cells, cells)["error"].max() == 0
    assert runs.compared(cells, spoil(cells))["error"].max() > TOLERANCE
