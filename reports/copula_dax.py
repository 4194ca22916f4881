"""The paper's in-sample tables for the DAX, with ours beside them.

python -m reports.copula_dax PRICES.csv SECTORS.csv
"""

import argparse
from collections.abc import Iterator, Sequence
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
from arch import arch_model
from scipy import stats

from hkc_core import fit, standard_errors
from pipeline.models.model import Sample
from pipeline.models.vine import Vine
from reports.markdown import Row, markdown

TRAINING_DAYS = 1158
SEED = 2014
DIGITS = 0, 1, 1, 0, 0

# Brechmann's figures. For a sector: its size, mean tau, and the degrees of freedom of a t copula;
# then theta and its standard error, for Frank clusters under a Student t copula.
PAPER_SECTORS = {
    "Financials": (5, 0.41, 8.80, 3.816, 0.210),
    "Chemicals": (4, 0.33, 10.70, 2.915, 0.197),
    "Healthcare": (3, 0.21, 22.96, 1.810, 0.191),
    "Automobile": (3, 0.39, 12.65, 3.775, 0.237),
    "Industrials": (3, 0.38, 8.13, 3.634, 0.303),
    "Retail": (4, 0.26, 10.07, 2.189, 0.168),
    "IT": (3, 0.28, 8.74, 2.401, 0.218),
    "Utilities": (2, 0.56, 4.63, 6.829, 0.544),
    "Transportation": (2, 0.29, 7.22, 2.669, 0.325),
}
PAPER_NESTING = {"df": (19.597, 1.559), "corr": ((0.248, 0.704), (0.020, 0.043))}
# By cluster and nesting family: parameters, and the sequential and joint log-likelihood.
PAPER_MODELS = {
    ("clayton", "student"): (55, 6656.50, 6677.73),
    ("gumbel", "student"): (55, 6989.32, 6992.29),
    ("frank", "student"): (55, 7185.70, 7190.29),
    ("clayton", "clayton"): (10, 5452.34, 5471.09),
    ("gumbel", "gumbel"): (10, 5860.74, 5862.93),
    ("frank", "frank"): (10, 6003.60, 6005.56),
    (None, "gaussian"): (435, 8487.71, 8487.71),
    (None, "student"): (436, 8906.14, 8906.14),
    (None, "vine"): (509, 9512.29, 9512.29),
}

Sectors = dict[str, list[str]]


def training_data(prices: Path, sectors: Path) -> tuple[pd.DataFrame, Sectors]:
    """The PIT of GARCH(1,1)-t margins, fitted by arch, and each sector's assets."""

    def pit(returns: pd.Series) -> np.ndarray:
        margin = arch_model(100 * returns, dist="t").fit(disp="off")
        df = margin.params["nu"]
        return stats.t.cdf(margin.std_resid * np.sqrt(df / (df - 2)), df)

    returns = np.log(pd.read_csv(prices, index_col=0)).diff().iloc[1 : TRAINING_DAYS + 1]
    return returns.apply(pit), pd.read_csv(sectors).groupby("sector")["asset"].agg(list).to_dict()


def beside(ours: Sequence[float], theirs: Sequence[float], digits: Sequence[int]) -> list[str]:
    return [f"{a:.{d}f} ({b:.{d}f})" for a, b, d in zip(ours, theirs, digits, strict=True)]


def sector_rows(u: pd.DataFrame, sectors: Sectors, errors: pd.DataFrame) -> Iterator[Row]:
    yield "Sector", "Size", "Mean tau", "df of a t copula", "Frank theta", "Its standard error"
    for name, theirs in PAPER_SECTORS.items():
        assets = sectors[name]
        tau = np.mean([stats.kendalltau(u[a], u[b]).statistic for a, b in combinations(assets, 2)])
        ours = len(assets), tau, fit(u[assets]).copula.root.copula.df, *errors.loc[name, "theta"]
        yield name, *beside(ours, theirs, (0, 2, 2, 3, 3))


def nesting_rows(errors: pd.DataFrame) -> Iterator[Row]:
    yield "Student t nesting copula", "Estimate", "Standard error"
    yield "Degrees of freedom", *beside(errors.loc["root", "df"], PAPER_NESTING["df"], (2, 2))
    corr = errors.loc["root"].filter(like="corr", axis=0)
    for name, ours, side in ("Lowest", corr.min(), 0), ("Highest", corr.max(), 1):
        theirs = [extremes[side] for extremes in PAPER_NESTING["corr"]]
        yield f"{name} over the correlations", *beside(ours, theirs, (3, 3))


def model_rows(u: pd.DataFrame, sectors: Sectors) -> Iterator[Row]:
    def figures(clusters: str | None, nesting: str) -> tuple[int, float, float]:
        if nesting == "vine":
            vine = Vine().fit(Sample(stats.norm.ppf(u).T, tuple(map(str, range(u.shape[1])))))
            loglik, size = vine.loglik, vine.n_parameters
            return size, loglik, loglik
        result = fit(u, sectors if clusters else None, clusters=clusters or {}, nesting=nesting)
        assert result.converged
        return result.n_parameters, result.loglik_sequential, result.loglik

    def with_criteria(size: int, sequential: float, joint: float) -> list[float]:
        criteria = [weight * size - 2 * joint for weight in (2, np.log(TRAINING_DAYS))]
        return [size, sequential, joint, *criteria]

    yield "Clusters", "Nesting", "Parameters", "Sequential", "Joint", "AIC", "BIC"
    for (clusters, nesting), theirs in PAPER_MODELS.items():
        ours = with_criteria(*figures(clusters, nesting))
        yield clusters or "none", nesting, *beside(ours, with_criteria(*theirs), DIGITS)
    for clusters in "gaussian", "student":
        ours = with_criteria(*figures(clusters, "student"))
        yield clusters, "student", *(f"{x:.{d}f}" for x, d in zip(ours, DIGITS, strict=True))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("prices", type=Path)
    parser.add_argument("sectors", type=Path)
    u, sectors = training_data(**vars(parser.parse_args()))
    frank = fit(u, sectors, clusters="frank")
    errors = standard_errors(frank, u, n_resamples=1000, rng=SEED, margins="ranks")
    tables = model_rows(u, sectors), sector_rows(u, sectors, errors), nesting_rows(errors)
    print("The paper's figures are in brackets.", *map(markdown, tables), sep="\n\n")


if __name__ == "__main__":
    main()
