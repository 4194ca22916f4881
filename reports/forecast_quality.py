"""Does each model's 99% VaR hold, for long, short and hedged books, on small and large panels?

    python -m reports.forecast_quality DATA_FOLDER [--choosing]

The folder holds dax28_prices.csv, dji30_logreturns.csv, sp500_prices.csv and their sector files.
The script calls the pipeline's own margins, fits and sampler. Unlike `hkc backtest`, it values all
books on one set of untilted scenarios, which makes eighteen books as cheap as one.
"""

import argparse
from collections.abc import Iterator
from datetime import date
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from pipeline.base.options import ReadOptions
from pipeline.base.process import on_one_thread
from pipeline.market import read_market, read_sectors
from pipeline.market.factors import Levels, RiskFactor
from pipeline.models.catalogue import model_named
from pipeline.models.margins.spec import GARCH_T
from pipeline.models.model import Sample
from pipeline.models.window import FittedWindow, Window, fit_windows
from pipeline.scenarios.source import Sampling
from pipeline.valuation.gains import Valuation
from reports.markdown import Row, markdown

WINDOW, TAIL, SCENARIOS, HEDGED_BOOKS = 1158, 0.01, 8192, 8
# Days between copula fits. Those that weigh all 1158 days alike hardly move in a month.
REFIT = {"hkc": 1, "hkc-tau": 20, "hkc-frank": 20, "student-t": 1, "fhs": 1}
# A Student t copula of more assets than this is fitted every fifth day.
MOST_FOR_DAILY_T = 100
KINDS = ["long", "short", "spread", "neutral"]


class Panel(NamedTuple):
    name: str
    returns: pd.DataFrame
    sectors: pd.Series


def panels(folder: Path, choosing: bool) -> Iterator[Panel]:
    """The headline model was chosen on alternate S&P stocks up to 2012, and on nothing else."""

    def panel(name: str, returns: pd.DataFrame, index: str) -> Panel:
        sectors = read_sectors(folder / f"{index}_sectors.csv")
        return Panel(name, returns, pd.Series({asset: sectors[asset][0] for asset in returns}))

    def complete(file: str, kind: str = "prices") -> pd.DataFrame:
        market = read_market(folder / file, ReadOptions(kind=kind))
        return pd.DataFrame(market.returns, market.dates, market.assets).dropna(axis=1)

    sp500 = complete("sp500_prices.csv").sort_index(axis=1)
    if choosing:
        for step in (6, 2, 1):
            returns = sp500.loc[:"2012"].iloc[:, :: 2 * step]
            yield panel(f"S&P {returns.shape[1]}", returns, "sp500")
        return
    yield panel("DAX 28", complete("dax28_prices.csv"), "dax28")
    yield panel("Dow 30", complete("dji30_logreturns.csv", "log-returns"), "dji30")
    unseen = sp500.iloc[:, 1::2]
    yield panel("S&P 100", unseen.iloc[:, np.arange(100) * unseen.shape[1] // 100], "sp500")
    later = sp500.iloc[len(sp500.loc[:"2012"]) - WINDOW :]
    yield panel(f"S&P {later.shape[1]}", later, "sp500")


def books(sectors: pd.Series) -> pd.DataFrame:
    """Equal weights; one sector against another; random signs, netted within each sector."""
    rng, n = np.random.default_rng(0), len(sectors)
    rows = [("long", np.full(n, 1 / n)), ("short", np.full(n, -1 / n))]
    large = sorted(sectors.value_counts().loc[lambda count: count >= 3].index)
    for _ in range(HEDGED_BOOKS):
        bought, sold = ((sectors == name).to_numpy() for name in rng.choice(large, 2, False))
        rows.append(("spread", bought / bought.sum() - sold / sold.sum()))
        signs = pd.Series(rng.choice([-1.0, 1.0], n), sectors.index)
        netted = (signs - signs.groupby(sectors).transform("mean")).to_numpy()
        rows.append(("neutral", netted / np.abs(netted).sum()))
    return pd.DataFrame([weights for _, weights in rows], [kind for kind, _ in rows])


@on_one_thread
def forecast(panel: Panel, weights: np.ndarray) -> dict[str, np.ndarray]:
    """Each model's VaR, as days x books."""
    returns, assets = np.ascontiguousarray(panel.returns.to_numpy().T), list(panel.returns)
    labels = [(sector,) for sector in panel.sectors]
    refit = REFIT | ({"student-t": 5} if len(assets) > MOST_FOR_DAILY_T else {})
    factors = tuple(map(RiskFactor, assets))
    nothing = Valuation(factors, np.zeros(len(assets)), (), Levels(date.min, {}), date.min)
    fitted, found = {}, {name: [] for name in refit}
    for day in range(returns.shape[1] - WINDOW):
        window = Window(date.min, factors, returns, days=slice(day, day + WINDOW))
        margins = FittedWindow(f"{panel.name} {day}", window, *fit_windows([(window, GARCH_T)]))
        for name, every in refit.items():
            if (model := model_named(name)).has_copula and day % every == 0:
                fitted[name] = model.fit(Sample(margins.scores, window.assets, labels))
            # A new seed each quarter keeps one set of points from colouring the whole study.
            sampling, source = (
                Sampling(day // 63, scenarios=SCENARIOS),
                model.source(margins, fitted.get(name)),
            )
            scenarios = next(source.batches(sampling, nothing)).changes
            gains = weights.astype(scenarios.dtype) @ scenarios
            rank = int(np.ceil(TAIL * gains.shape[1])) - 1
            found[name].append(-np.partition(gains, rank)[:, rank])
    return {name: np.array(var) for name, var in found.items()}


def evaluate(panel: Panel) -> Iterator[dict[str, object]]:
    """One row for each model and kind of book. Ratios of losses are averaged over the books."""
    weights = books(panel.sectors)
    realized = np.expm1(panel.returns.to_numpy()[WINDOW:]) @ weights.to_numpy().T
    var = forecast(panel, weights.to_numpy())
    hits = {name: realized < -v for name, v in var.items()}
    loss = {name: ((TAIL - hits[name]) * (realized + v)).mean(axis=0) for name, v in var.items()}
    for name in var:
        for kind in KINDS:
            chosen = weights.index == kind
            yield {
                "panel": panel.name,
                "first": panel.returns.index[WINDOW].date(),
                "last": panel.returns.index[-1].date(),
                "days": len(realized),
                "book": kind,
                "model": name,
                "hits": hits[name][:, chosen].sum(axis=0).mean(),
                "loss_bp": 1e4 * loss[name][chosen].mean(),
                "loss_to_student_t": (loss[name] / loss["student-t"])[chosen].mean(),
                "loss_to_fhs": (loss[name] / loss["fhs"])[chosen].mean(),
            }


def pooled(table: pd.DataFrame) -> Iterator[Row]:
    yield "Model", *map(str.capitalize, KINDS), "Loss to `student-t`", "Loss to `fhs`"
    for model, rows in table.groupby("model", sort=False):
        totals = rows.groupby("book", sort=False)[["hits", "days"]].sum()
        rates = (f"{rate:.2%}" for rate in totals["hits"] / totals["days"])
        ratios = (f"{ratio:.3f}" for ratio in rows[["loss_to_student_t", "loss_to_fhs"]].mean())
        yield f"`{model}`", *rates, *ratios


def by_panel(table: pd.DataFrame) -> Iterator[Row]:
    yield "Panel", "Book", *(f"`{model}`" for model in REFIT)
    for (panel, book), rows in table.groupby(["panel", "book"], sort=False):
        cells = (f"{row.hits / row.days:.2%} ({row.loss_bp:.3f})" for row in rows.itertuples())
        yield panel * (book == KINDS[0]), book, *cells


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--choosing", action="store_true", help="use the data behind the choice")
    arguments = parser.parse_args()
    result = Path(__file__).with_name(f"forecast_quality{'_choosing' * arguments.choosing}.csv")
    rows: list[dict[str, object]] = []
    for each in panels(arguments.folder, arguments.choosing):
        rows += evaluate(each)
        pd.DataFrame(rows).to_csv(result, index=False, float_format="%.4f")
        print(f"{each.name} is done.", flush=True)
    for form in (pooled, by_panel):
        print(f"\n{markdown(form(pd.DataFrame(rows)))}")
