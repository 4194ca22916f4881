"""`hkc scenario`: the books under a past period's moves, or under a shock."""

from pathlib import Path

import pandas as pd

from flows import console
from flows.console import formats_of
from pipeline.analysis.day import Day
from pipeline.analysis.scenario import Scenario
from pipeline.api.functions import open_run
from pipeline.base.errors import InputError

_MOST_POSITIONS = 10


def days_of(
    folder: Path, as_of: str | None, model: str | None, book: str | None, portfolio: str | None
) -> list[Day]:
    """One for each book that has a forecast, unless a book or other positions are named."""
    run = open_run(folder)
    if portfolio is not None:
        return [run.day(as_of, model).with_portfolio(portfolio, book)]
    first, table = run.day(as_of, model, book), run.forecasts.dropna(subset="var")
    for warning in first.warnings:
        console.remark(f"Warning: {warning}")
    of_day = table[(table["as_of"] == pd.Timestamp(first.as_of)) & (table["model"] == first.model)]
    return [first] if book else [run.day(as_of, model, name) for name in of_day["book"].unique()]


def run_scenario(
    days: list[Day], replays: list[str], shocks: list[str], propagate: bool, json: bool
) -> None:
    found = [(day, day.replay(period)) for period in replays for day in days]
    found += [(day, day.shock(shocks, propagate)) for day in days if shocks]
    rows = [
        {
            "book": day.book,
            "scenario": scenario.name,
            "gain": scenario.gain,
            "estimated": scenario.estimated,
        }
        for day, scenario in found
    ]
    if json:
        pairs = zip(rows, found, strict=True)
        console.show_json([row | {"positions": scenario.positions} for row, (_, scenario) in pairs])
        return
    _show(pd.DataFrame(rows), f"The positions as of {days[0].as_of}", days[0].in_money)
    if len(found) == 1:
        _show_positions(*found[0])


def run_stored(folder: Path, book: str | None, json: bool) -> None:
    """The crises and the worst periods that the last run replayed."""
    run = open_run(folder)
    if "scenarios.parquet" not in run.manifest["outputs"]:
        raise InputError("The last run stored no replays. Give --replay or --shock.")
    table = run.scenarios
    if book is not None:
        table = table[table["book"] == run.day(book=book).book]
    if json:
        console.show_json(table)
    elif table.empty:
        raise InputError("No past period was replayed. Give --replay or --shock.")
    else:
        title = f"The positions as of {table['as_of'].iloc[0]:%Y-%m-%d}"
        shown = table[["book", "kind", "scenario", "gain", "estimated"]]
        _show(shown, title, run.manifest["in_money"])


def _show(table: pd.DataFrame, title: str, in_money: bool) -> None:
    if not (estimated := table["estimated"].any()):
        table = table.drop(columns="estimated")
    console.show_table(table, title, formats_of(table, in_money))
    if estimated:
        console.say("Estimated: the share of the book whose moves follow from those of the rest.")


def _show_positions(day: Day, scenario: Scenario) -> None:
    table = scenario.positions
    table = table.loc[table["gain"].abs().nlargest(_MOST_POSITIONS).index].sort_values("gain")
    title = "By position" if len(table) == len(scenario.positions) else "The largest parts"
    console.show_table(table, title, formats_of(table, day.in_money))
