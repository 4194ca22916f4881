"""The paper's misspecification study: the Kullback-Leibler divergence from true to fitted models.

python -m reports.copula_misspecification
"""

import argparse
import time
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from hkc_core import fit
from hkc_core.arrays import Array
from reports import copula_models as models

SEED = 2014
TRAINING_ROWS, TEST_ROWS = 1000, 5000
SETTINGS = ("LLL", "LHH", "HLL", "HHH")
CLUSTERS = [("clayton", "clayton"), ("gumbel", "gumbel"), ("frank", "frank"), ("clayton", "gumbel")]
TREES = [(nesting, *clusters) for clusters, nesting in product(CLUSTERS, models.NESTINGS)]
LETTERS = {"gaussian": "N", "student": "T", "clayton": "C", "gumbel": "G", "frank": "F"}
ELLIPTICAL = {"gaussian": "Gaussian", "student": "Student t"}


def label(families: tuple[str, ...]) -> str:
    return "".join(LETTERS[family] for family in families)


def true_models(taus: models.Taus) -> Iterator[tuple[str, Any]]:
    for families in TREES:
        yield label(families), models.kendall(families, taus)
    for family, name in ELLIPTICAL.items():
        yield name, models.clustered_elliptical(family, taus)
    for nesting in models.NESTINGS:
        families = (nesting, "clayton", "gumbel")
        yield f"vine {label(families)}", models.Vine.of(families, taus)
    for family in models.ARCHIMEDEAN if taus[0] <= min(taus[1:]) else ():
        yield f"HAC {label((family,) * 3)}", models.NestedArchimedean.of(family, taus)


def fitted_models(u: Array) -> Iterator[tuple[str, Any]]:
    for nesting, *within in TREES:
        clusters = dict(zip(models.PAIRS, within, strict=True))
        result = fit(u, models.PAIRS, clusters=clusters, nesting=nesting)
        if not result.converged:
            print(f"Not converged: {label((nesting, *within))}")
        yield label((nesting, *within)), result.copula
    for family, name in ELLIPTICAL.items():
        yield name, fit(u, nesting=family).copula
    yield "vine", models.Vine.fit(u)


def study(repetitions: int) -> pd.DataFrame:
    """Each divergence is a mean over fresh rows from the true model, so overfitting counts."""
    rows = []
    for i, setting in enumerate(SETTINGS):
        for j, (true, truth) in enumerate(true_models(tuple(map(models.TAU.get, setting)))):
            for repetition in range(repetitions):
                rng = np.random.default_rng([SEED, i, j, repetition])
                u, fresh = np.split(truth.sample(TRAINING_ROWS + TEST_ROWS, rng), [TRAINING_ROWS])
                entropy = truth.logpdf(fresh).mean()
                for name, model in fitted_models(u):
                    rows.append((setting, true, name, entropy - model.logpdf(fresh).mean()))
    keys = ["taus", "true", "fitted"]
    groups = pd.DataFrame(rows, columns=[*keys, "value"]).groupby(keys, sort=False)["value"]
    return groups.agg(divergence="mean", standard_error="sem").reset_index()


def draw(table: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(13, 10.5), layout="constrained")
    axes, norm = figure.subplots(2, 2), LogNorm(0.002, 2.0, clip=True)
    for panel, (setting, part) in zip(axes.flat, table.groupby("taus", sort=False), strict=True):
        grid = part.pivot_table("divergence", "fitted", "true", sort=False)
        image = panel.imshow(grid.clip(lower=norm.vmin), cmap="Blues", norm=norm, aspect="auto")
        panel.plot(grid.to_numpy().argmin(axis=0), ".", color="firebrick")
        panel.set_xticks(range(grid.shape[1]), grid.columns, rotation=90, fontsize=9)
        panel.set_yticks(range(grid.shape[0]), grid.index, fontsize=9)
        between, first, _ = (models.TAU[letter] for letter in setting)
        panel.set_title(f"Tau {between} between the pairs, {first} within")
    figure.supxlabel("True model")
    figure.supylabel("Fitted model; a dot marks the closest")
    figure.colorbar(image, ax=axes, shrink=0.5, extend="both", label="Kullback-Leibler divergence")
    return figure


def closest(table: pd.DataFrame) -> pd.DataFrame:
    """The divergence of the closest fit of each kind, averaged over each kind of true model."""

    def kind(name: str) -> str:
        if name in ELLIPTICAL.values():
            return "elliptical"
        return name.split()[0] if name.startswith(("vine", "HAC")) else "Kendall"

    kinds = table.assign(truth=table["true"].map(kind), by=table["fitted"].map(kind))
    best = kinds.groupby(["taus", "true", "truth", "by"])["divergence"].min().reset_index()
    return best.pivot_table("divergence", "truth", "by")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repetitions", type=int, default=8)
    parser.add_argument("--table", type=Path, default="reports/copula_misspecification.csv")
    parser.add_argument("--figure", type=Path, default="docs/images/copula-misspecification.png")
    options = parser.parse_args()
    table = study(options.repetitions)
    table.to_csv(options.table, index=False, float_format="%.4f")
    draw(table).savefig(options.figure, dpi=90)
    print(closest(table).round(3), f"CPU: {time.process_time():.0f} s.", sep="\n")


if __name__ == "__main__":
    main()
