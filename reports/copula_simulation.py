"""The paper's simulation study: how well three estimators find the tau of the nesting copula.

python -m reports.copula_simulation
"""

import argparse
import time
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from hkc_core import HierarchicalKendallCopula
from hkc_core.arrays import Array
from hkc_core.estimation.joint import fit_jointly
from hkc_core.estimation.sequential import Estimate, fit_sequentially
from hkc_core.estimation.single import by_likelihood
from hkc_core.families import Family
from hkc_core.structure import as_cluster
from hkc_core.uniforms import Uniforms
from reports.copula_models import NESTINGS, PAIRS, TAU, kendall

SEED = 2014
SIZES = (250, 500, 1000)
SETTINGS = ["".join(letters) for letters in product(TAU, repeat=3)]
MARKERS = {"sequential": "o", "joint from sequential": "x", "joint from truth": "+"}


def estimates(truth: HierarchicalKendallCopula, sample: Array) -> list[Estimate]:
    """In the order of `MARKERS`. `fit` cannot start from the truth, so this uses its parts."""
    u = Uniforms.of(sample.T)
    families = {name: Family.named(node.copula.family) for name, node in truth.nodes.items()}
    sequential = fit_sequentially(
        as_cluster(PAIRS, 4, None), u, lambda c, v: by_likelihood(families[c.name], v), None
    )
    starts = sequential, sequential._replace(node=truth.root)
    return [sequential, *(fit_jointly(start, u) for start in starts)]


def study(repetitions: int) -> pd.DataFrame:
    rows = []
    for number, (nesting, setting, n) in enumerate(product(NESTINGS, SETTINGS, SIZES)):
        taus = tuple(TAU[letter] for letter in setting)
        truth = kendall((nesting, "clayton", "gumbel"), taus)
        rng = np.random.default_rng([SEED, number])
        for sample in truth.sample(n * repetitions, rng).reshape(repetitions, n, 4):
            for method, found in zip(MARKERS, estimates(truth, sample), strict=True):
                error = np.min(found.node.copula.tau) - taus[0]
                rows.append((nesting, setting, n, method, error, error**2, found.converged))
    keys = ["nesting", "taus", "n", "method"]
    table = pd.DataFrame(rows, columns=[*keys, "bias", "mse", "converged"])
    return table.groupby(keys, sort=False).mean().reset_index()


def draw(table: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(12, 7), layout="constrained")
    axes = figure.subplots(len(SIZES), len(NESTINGS), sharex=True, sharey="row")
    for (n, nesting, method), part in table.groupby(["n", "nesting", "method"], sort=False):
        panel = axes[SIZES.index(n), NESTINGS.index(nesting)]
        panel.plot(part["taus"], 1e4 * part["mse"], MARKERS[method], mfc="none", ms=8, label=method)
        panel.set_title(f"{nesting}, n = {n}", fontsize=10)
        panel.tick_params("x", rotation=90)
    for panel in axes.flat:
        panel.grid(alpha=0.25)
        panel.set_ylim(bottom=0)
    figure.supxlabel("Tau of the nesting, Clayton and Gumbel copula: L = 0.4, H = 0.7")
    figure.supylabel("Mean squared error of the nesting tau, times 10,000")
    figure.legend(handles=axes[0, 0].lines, loc="outside upper center", ncols=3, frameon=False)
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repetitions", type=int, default=100)
    parser.add_argument("--table", type=Path, default="reports/copula_simulation.csv")
    parser.add_argument("--figure", type=Path, default="docs/images/copula-simulation.png")
    options = parser.parse_args()
    table = study(options.repetitions)
    table.to_csv(options.table, index=False, float_format="%.4g")
    draw(table).savefig(options.figure, dpi=100)
    mse = table.pivot_table("mse", "n", "method", sort=False)
    print("Root mean squared error", np.sqrt(mse).round(4), sep="\n")
    print(f"Converged: {table['converged'].mean():.4%}. CPU: {time.process_time():.0f} s.")


if __name__ == "__main__":
    main()
