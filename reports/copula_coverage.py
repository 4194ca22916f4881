"""Whether 95% intervals from `standard_errors` hold, when the margins have to be estimated.

python -m reports.copula_coverage
"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from hkc_core import (
    Clayton,
    Frank,
    HierarchicalKendallCopula,
    Node,
    StudentT,
    fit,
    pseudo_observations,
    standard_errors,
)
from hkc_core.arrays import Array, kernel
from hkc_core.estimation.uncertainty import _estimates
from pipeline.models.margins.asset_margin import Margin
from pipeline.models.margins.estimation import fit_margins
from pipeline.models.margins.recursion import PARAMETERS
from pipeline.models.margins.spec import GARCH_T
from reports.copula_repetitions import cost, repeated
from reports.markdown import markdown

SEED = 2014
DAYS, RESAMPLES = 1158, 20
# The Frank clusters are the DAX's carmakers and utilities.
CLUSTERS = (
    Node("cars", Frank(3.8, dim=3), (0, 1, 2)),
    Node("power", Frank(6.8), (3, 4)),
    Node("banks", Clayton(1.3), (5, 6)),
)
NESTING = StudentT([[1, 0.4, 0.65], [0.4, 1, 0.5], [0.65, 0.5, 1]], df=8.0)
TRUTH = HierarchicalKendallCopula(Node("root", NESTING, CLUSTERS))
GARCH = {"mu": 0.05, "omega": 0.04, "alpha": 0.08, "beta": 0.90}
NU = 6.0


@kernel
def garch_returns(innovations: Array, parameters: Array, variance: float) -> Array:
    mu, omega, alpha, beta = parameters
    returns = np.empty_like(innovations)
    for day, z in enumerate(innovations):
        returns[day] = mu + np.sqrt(variance) * z
        variance = omega + (alpha * z * z + beta) * variance
    return returns


def margins_of(returns: list[Array]) -> list[Margin]:
    return fit_margins(np.array(returns), GARCH_T, [str(i) for i in range(len(returns))])


def probabilities(margins: list[Margin]) -> Array:
    return special.ndtr([margin.scores for margin in margins]).T.clip(max=np.nextafter(1, 0))


def refitted(margins: list[Margin], rows: Any) -> Array:
    """Run these days' residuals through the fitted GARCH models, and fit those again."""
    own = [PARAMETERS.index(name) for name in GARCH]
    returns = [
        garch_returns(m.residuals[rows], m.parameters[own], m.volatilities[0] ** 2) for m in margins
    ]
    return probabilities(margins_of(returns))


def repetition(number: int) -> pd.DataFrame:
    rng = np.random.default_rng([SEED, number])
    innovations = special.stdtrit(NU, TRUTH.sample(DAYS, rng).T) * np.sqrt(1 - 2 / NU)
    variance = GARCH["omega"] / (1 - GARCH["alpha"] - GARCH["beta"])
    true = np.array(list(GARCH.values()))
    margins = margins_of([garch_returns(z.copy(), true, variance) for z in innovations])
    pit = probabilities(margins)
    ranks = pseudo_observations(pit)

    def errors(u: Array, how: Any) -> pd.DataFrame:
        structure = {node.name: node.children for node in CLUSTERS}
        families = {node.name: node.copula.family for node in CLUSTERS}
        result = fit(u, structure, clusters=families, method="sequential")
        return standard_errors(result, u, n_resamples=RESAMPLES, rng=number, margins=how)

    known, ranked = errors(pit, "known"), errors(ranks, "ranks")
    tables = {
        ("GARCH-t", "known"): known,
        # The probabilities have the ranks' ranks, so the samples are the same.
        ("GARCH-t", "ranks"): ranked.assign(estimate=known["estimate"]),
        ("GARCH-t", "refitted"): errors(pit, lambda rows: refitted(margins, rows)),
        ("ranks", "known"): errors(ranks, "known"),
        ("ranks", "ranks"): ranked,
    }
    return pd.concat(tables, names=["data", "margins"]).reset_index()


def coverage(rows: pd.DataFrame) -> pd.DataFrame:
    """The interval is a t interval, which allows for the noise of so few resamples."""
    truth = _estimates(TRUTH)
    rows = rows[rows["parameter"] != "tau"]
    miss = rows["estimate"] - [
        truth[key] for key in zip(rows["node"], rows["parameter"], strict=True)
    ]
    width = special.stdtrit(RESAMPLES - 1, 0.975) * rows["standard_error"]
    groups = rows.assign(miss=miss, covered=miss.abs() <= width).groupby(
        ["data", "margins", "node", "parameter"], sort=False
    )
    return groups.agg(
        coverage=("covered", "mean"),
        bias=("miss", "mean"),
        deviation=("estimate", "std"),
        median_error=("standard_error", "median"),
    ).reset_index()


def as_table(table: pd.DataFrame) -> str:
    """Coverage, and in brackets the median standard error over the estimates' deviation."""
    ratio = table["median_error"] / table["deviation"]
    cells = table["coverage"].map("{:.1%}".format) + ratio.map(" ({:.2f})".format)
    grid = cells.groupby([table["node"] + " " + table["parameter"]], sort=False).agg(list)
    methods = (table["data"] + ", " + table["margins"]).unique()
    return markdown([("Parameter", *methods), *((name, *row) for name, row in grid.items())])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repetitions", type=int, default=400)
    parser.add_argument("--work", type=Path, default="build/copula_coverage")
    parser.add_argument("--table", type=Path, default="reports/copula_coverage.csv")
    options = parser.parse_args()
    rows = repeated(repetition, options.repetitions, options.work)
    table = coverage(rows)
    table.to_csv(options.table, index=False, float_format="%.4f")
    print(as_table(table), cost(rows), sep="\n\n")


if __name__ == "__main__":
    main()
