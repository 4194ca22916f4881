"""Does the VaR of bonds, currencies and options hold, and are their realised gains real?

    python -m reports.instruments_study MARKETS_FOLDER [--only gains|var] [--parts N]

Every figure comes from the product's own chain of stages, up to its table of forecasts. The VaR is
tested in six parts, each of every sixth day and with a seed of its own; fewer parts are quicker.
Finished parts are kept in reports/runs/instruments_study. Remove that to start again.
"""

import argparse
import logging
import shutil
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pipeline.market import Market
from pipeline.runs.backtest import Backtest
from pipeline.runs.request import Request
from pipeline.runs.settings import BacktestSettings
from pipeline.stages.job import Job
from pipeline.stages.workers import Workers
from pipeline.store.folder import Store
from reports import instruments_books as books
from reports.instruments_books import SIZE, Case
from reports.markdown import markdown

KEPT = Path(__file__).with_name("runs") / "instruments_study"
WINDOW, TAIL = 1158, 0.01
_ORDER = 0, 3, 1, 4, 2, 5
HEADLINE, RIVAL = "hkc", "book-garch"
# One set of scenarios serves all books. Sampling noise can only add to the headline's loss.
_THRIFT = {"tilt": False, "scenarios": 8192, "precision": 0.5, "refit": "quarterly"}


@dataclass(frozen=True)
class _Part(Backtest):
    days: slice

    def rows(self, market: Market, last_row: int, store: Store) -> list[int]:
        return super().rows(market, last_row, store)[self.days]

    def explain(self, job: Job, last_day: pd.DataFrame) -> None:
        """The study has no use for contributions."""


def backtest(name: str, case: Case, days: slice, window: int, **settings: Any) -> pd.DataFrame:
    """These of the days that have a window."""

    def runner(name: str, stage: Callable[[], None]) -> None:
        if name not in ("tests", "report"):
            stage()

    if not (file := KEPT / f"{name}.parquet").exists():
        tested = case.days[window + 5 :]
        held = case.books[case.books["date"] >= tested[0] - pd.Timedelta(days=100)]
        prices = None if case.prices is None else case.prices.loc[case.days]
        span = {"days": len(tested) - 1, "end": tested[-1].date(), "window": window}
        mode = _Part(BacktestSettings(level=1 - TAIL, **span, **case.market, **settings), days)
        KEPT.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory() as out:
            Request(mode, prices, None, held, Path(out)).run(Workers(), runner)
            shutil.copy(Path(out) / "forecasts.parquet", file)
    return pd.read_parquet(file)


def scores(forecasts: pd.DataFrame) -> pd.DataFrame:
    """Hits in percent, and the quantile loss over the rival's."""
    assert forecasts[["var", "realized"]].notna().all(axis=None), (
        "A forecast or its outcome is missing."
    )
    beyond = forecasts["realized"] + forecasts["var"]
    table = forecasts.assign(hits=100.0 * (beyond < 0), loss=(TAIL - (beyond < 0)) * beyond)
    means = table.pivot_table(["hits", "loss"], "book", "model", "mean", sort=False)
    means["loss"] = means["loss"].div(means["loss"][RIVAL], axis=0)
    return means.assign(days=table.groupby("book")["date"].nunique())


def var_table(folder: Path, parts: int) -> str:
    cases = {"twelve": books.twelve(folder), "euro": books.euro_bonds(folder)}
    found: dict[str, list[pd.DataFrame]] = {name: [] for name in cases}
    for part, name in product(_ORDER[:parts], cases):
        days, settings = slice(part, None, len(_ORDER)), {"model": [HEADLINE, RIVAL], "seed": part}
        found[name].append(
            backtest(f"{name} {part}", cases[name], days, WINDOW, **settings, **_THRIFT)
        )
    twelve, euro = (scores(pd.concat(own, ignore_index=True)) for own in found.values())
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
        found = backtest(column, case(folder), slice(None), 100, model="historical")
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
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", choices=["gains", "var"])
    parser.add_argument("--parts", type=int, default=len(_ORDER))
    arguments = parser.parse_args()
    logging.getLogger("hkc").setLevel(logging.ERROR)
    if arguments.only != "var":
        print(gains_table(arguments.folder), end="\n\n", flush=True)
    if arguments.only != "gains":
        print(var_table(arguments.folder, arguments.parts))


if __name__ == "__main__":
    main()
