"""Does the VaR of bonds, currencies and options hold, and are their realised gains real?

    python -m reports.instruments_study MARKETS_FOLDER [--only gains|var]

Every figure comes from the product's own chain of stages, up to its table of forecasts. Finished
pieces are kept in reports/runs/instruments_study; remove that to start again.
"""

import argparse
import logging
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pipeline.runs.backtest import Backtest
from pipeline.runs.request import Request
from pipeline.runs.settings import BacktestSettings
from pipeline.stages.job import Job
from pipeline.stages.workers import Workers
from reports import instruments_books as books
from reports.instruments_books import SIZE, Case
from reports.markdown import markdown

KEPT = Path(__file__).with_name("runs") / "instruments_study"
WINDOW, TAIL, DAYS_IN_PIECE = 1158, 0.01, 500
HEADLINE, RIVAL = "hkc", "book-garch"
# One set of scenarios serves all books. Sampling noise can only add to the headline's loss.
_THRIFT = {"tilt": False, "scenarios": 8192, "precision": 0.5, "refit": "monthly"}


class _ForecastsOnly(Backtest):
    def explain(self, job: Job, last_day: pd.DataFrame) -> None:
        """The study has no use for contributions."""


def backtest(name: str, case: Case, window: int, **settings: Any) -> pd.DataFrame:
    """Every day that has a window, in pieces that each have a seed of their own."""
    KEPT.mkdir(parents=True, exist_ok=True)
    pieces = []
    for seed, first in enumerate(range(window + 5, len(case.days) - 1, DAYS_IN_PIECE)):
        if not (file := KEPT / f"{name} {settings['model']} {seed}.parquet").exists():
            days = case.days[first : first + DAYS_IN_PIECE + 1]
            _piece(case, days, window=window, seed=seed, **settings).to_parquet(file)
        pieces.append(pd.read_parquet(file))
    return pd.concat(pieces, ignore_index=True)


def _piece(case: Case, days: pd.DatetimeIndex, **settings: Any) -> pd.DataFrame:
    def runner(name: str, stage: Callable[[], None]) -> None:
        if name not in ("tests", "report"):
            stage()

    held = case.books[case.books["date"].between(days[0] - pd.Timedelta(days=45), days[-1])]
    prices = None if case.prices is None else case.prices.loc[case.days]
    span = {"days": len(days) - 1, "end": days[-1].date(), "level": 1 - TAIL}
    mode = _ForecastsOnly(BacktestSettings(**span, **case.market, **settings))
    with tempfile.TemporaryDirectory() as out:
        Request(mode, prices, None, held, Path(out)).run(Workers(), runner)
        return pd.read_parquet(Path(out) / "forecasts.parquet")


def scores(forecasts: pd.DataFrame) -> pd.DataFrame:
    """Hits in percent, and the quantile loss over the rival's, on the days that all models have."""
    forecasts = forecasts.drop_duplicates(["date", "book", "model"])
    assert forecasts[["var", "realized"]].notna().all(axis=None), (
        "A forecast or its outcome is missing."
    )
    beyond = forecasts["realized"] + forecasts["var"]
    table = forecasts.assign(hits=100.0 * (beyond < 0), loss=(TAIL - (beyond < 0)) * beyond)
    means = table.pivot_table(["hits", "loss"], "book", "model", "mean", sort=False)
    means["loss"] = means["loss"].div(means["loss"][RIVAL], axis=0)
    return means.assign(days=table.groupby("book")["date"].nunique())


def var_table(folder: Path) -> str:
    cases = {"twelve": books.twelve(folder), "euro": books.euro_bonds(folder)}
    twelve, euro = (
        scores(
            pd.concat(backtest(name, case, WINDOW, model=m, **_THRIFT) for m in (HEADLINE, RIVAL))
        )
        for name, case in cases.items()
    )
    table = pd.concat([twelve, twelve.mean().to_frame("Mean of the twelve").T, euro])
    rows = [
        [
            str(book),
            f"{own['days'].item():,.0f}",
            *(f"{own['hits'][model]:.2f}" for model in (HEADLINE, RIVAL)),
            f"{own['loss'][HEADLINE]:.3f}",
        ]
        for book, own in table.iterrows()
    ]
    return markdown(
        [
            [
                "Book",
                "Days",
                f"Hits of `{HEADLINE}` (%)",
                f"Hits of `{RIVAL}` (%)",
                "Relative loss",
            ],
            *rows,
        ]
    )


def gains_table(folder: Path) -> str:
    pairs = {
        "A ten-year Treasury against IEF": (books.ten_year_note, "etf_adjusted", "IEF"),
        "A rolled short put against PUT": (books.put_write, "cboe_strategy_indices", "PUT"),
    }
    rows = [
        ["Book and series", "Days", "Correlation", "Slope", "Yearly mean", "That of the series"]
    ]
    for name, (case, file, column) in pairs.items():
        found = backtest(column, case(folder), 100, model="historical")
        levels = books.table(folder / f"{file}.csv")[column]
        theirs = (
            levels.reindex(found["date"]).to_numpy() / levels.reindex(found["as_of"]).to_numpy() - 1
        )
        both = pd.DataFrame({"ours": found["realized"] / SIZE, "theirs": theirs}).dropna()
        slope = np.polyfit(both["ours"], both["theirs"], 1)[0]
        fit = f"{both['ours'].corr(both['theirs']):.3f}", f"{slope:.2f}"
        rows.append([name, f"{len(both):,}", *fit, *(f"{252 * x:.1%}" for x in both.mean())])
    return markdown(rows)


def main() -> None:
    tables = {"gains": gains_table, "var": var_table}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", choices=tables)
    arguments = parser.parse_args()
    logging.getLogger("hkc").setLevel(logging.ERROR)
    for name in [arguments.only] if arguments.only else tables:
        print(tables[name](arguments.folder), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
