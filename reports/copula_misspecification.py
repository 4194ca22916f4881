"""The paper's misspecification study: the Kullback-Leibler divergence from true to fitted models.

python -m reports.copula_misspecification
"""

import argparse
from collections.abc import Iterator
from functools import cache
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from hkc_core.arrays import Array
from hkc_core.estimation.cluster_parts import quick_log_density
from hkc_core.estimation.single import by_likelihood
from hkc_core.families import Family
from hkc_core.uniforms import Uniforms
from reports import copula_models as models
from reports.copula_repetitions import cost, repeated

SEED = 2014
TRAINING_ROWS, TEST_ROWS = 1000, 1000
KEYS = ["taus", "true", "fitted"]
SETTINGS = ("LLL", "LHH", "HLL", "HHH")
CLUSTERS = [("clayton", "clayton"), ("gumbel", "gumbel"), ("frank", "frank"), ("clayton", "gumbel")]
TREES = [(nesting, *clusters) for clusters, nesting in product(CLUSTERS, models.NESTINGS)]
TREES += [(nesting, "gaussian", "gaussian") for nesting in ("gaussian", "student", "clayton")]
TREES += [("student", "student", "student")]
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


def fitted_densities(u: Array, fresh: Array) -> Iterator[tuple[str, float]]:
    """Each fitted model's mean log density on the fresh rows.

    The trees are fitted sequentially, so that those with the same pair can share its fit.
    """
    both = Uniforms.of(np.vstack([u, fresh]).T)
    both = Uniforms.from_normal_scores(both.normal_scores)

    def fitted(family: str, inputs: Uniforms) -> tuple[Any, float]:
        result = by_likelihood(Family.named(family), inputs[:, : len(u)])
        if not result.converged:
            print(f"Not converged: {result.copula}")
        copula, rest = result.copula, inputs[:, len(u) :]
        density = quick_log_density if family in ELLIPTICAL else type(copula)._log_density
        return copula, float(density(copula, rest).mean())

    @cache
    def pair(name: str, family: str) -> tuple[Uniforms, float]:
        copula, density = fitted(family, inputs := both[models.PAIRS[name]])
        return copula._v(inputs), density

    @cache
    def pairs(*families: str) -> tuple[Uniforms, float]:
        v, densities = zip(*map(pair, models.PAIRS, families), strict=True)
        return Uniforms.from_normal_scores(Uniforms.stack(v).normal_scores), sum(densities)

    for nesting, *within in TREES:
        v, density = pairs(*within)
        yield label((nesting, *within)), density + fitted(nesting, v)[1]
    for family, name in ELLIPTICAL.items():
        yield name, fitted(family, both)[1]
    yield "vine", models.Vine.fit(u).logpdf(fresh).mean()


@cache
def truths(setting: str) -> list[tuple[str, Any]]:
    return list(true_models(tuple(map(models.TAU.get, setting))))


def repetition(number: int) -> pd.DataFrame:
    """Each divergence is a mean over fresh rows from the true model, so overfitting counts."""
    rows = []
    for i, setting in enumerate(SETTINGS):
        for j, (true, truth) in enumerate(truths(setting)):
            rng = np.random.default_rng([SEED, i, j, number])
            u, fresh = np.split(truth.sample(TRAINING_ROWS + TEST_ROWS, rng), [TRAINING_ROWS])
            entropy = truth.logpdf(fresh).mean()
            rows += [(setting, true, name, entropy - x) for name, x in fitted_densities(u, fresh)]
    return pd.DataFrame(rows, columns=[*KEYS, "value"])


def divergences(rows: pd.DataFrame) -> pd.DataFrame:
    groups = rows.groupby(KEYS, sort=False)["value"]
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
        if name.startswith(("vine", "HAC")):
            return name.split()[0]
        return "Kendall, elliptical" if name[-1] in "NT" else "Kendall"

    kinds = table.assign(truth=table["true"].map(kind), by=table["fitted"].map(kind))
    best = kinds.groupby(["taus", "true", "truth", "by"])["divergence"].min().reset_index()
    return best.pivot_table("divergence", "truth", "by")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repetitions", type=int, default=100)
    parser.add_argument("--work", type=Path, default="build/copula_misspecification")
    parser.add_argument("--table", type=Path, default="reports/copula_misspecification.csv")
    parser.add_argument("--figure", type=Path, default="docs/images/copula-misspecification.png")
    options = parser.parse_args()
    rows = repeated(repetition, options.repetitions, options.work)
    table = divergences(rows)
    table.to_csv(options.table, index=False, float_format="%.4f")
    draw(table).savefig(options.figure, dpi=90)
    print(closest(table).round(3), cost(rows), sep="\n")


if __name__ == "__main__":
    main()
