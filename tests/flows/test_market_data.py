"""Whole runs on faulty prices, and on exchange rates and curves."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
from exchange_calendars import get_calendar
from pandas.tseries.holiday import USFederalHolidayCalendar

import pipeline
from tests.samples import ROOT

FILES = ROOT / "tests" / "cases" / "files"
PLAIN = ["--model", "historical", "--level", ".99", "--direct", "--workers", "1"]


@pytest.fixture
def run(desk, hkc, tmp_path):
    """The exit code, the errors and the forecasts."""

    def call(command, *arguments, out="out"):
        code, _, errors = hkc([command, *arguments, *PLAIN, "--out", tmp_path / out])
        table = tmp_path / out / "forecasts.parquet"
        return code, errors, pd.read_parquet(table) if table.exists() else None

    return call


def test_a_price_below_zero_is_named_on_its_day(run):
    file = FILES / "03_negative_one.csv"
    code, errors, table = run("daily", file, "--as-of", "2024-06-27", "--window", 250)
    assert code == 1
    assert "CRUDE closed at -30 on 2024-06-27" in errors
    assert table["var"].isna().all()
    code, _, table = run("daily", file, "--window", 250)
    assert code == 0
    assert table["status"].iloc[-1] == "left out: CRUDE at -30 on 2024-06-27"


def test_a_price_of_zero_makes_no_holiday(run, tmp_path):
    file = tmp_path / "zero.csv"
    file.write_text((FILES / "03_negative_one.csv").read_text().replace("-30.0", "0"))
    code, errors, _ = run("daily", file, "--as-of", "2024-06-27", "--window", 250)
    assert code == 3
    assert "CRUDE has the price 0" in errors


def test_a_price_below_zero_is_a_loss_beyond_all(run, warnings):
    files = FILES / "03_negative_two.csv", "--portfolio", FILES / "03_book.csv"
    code, _, table = run("backtest", *files, "--days", 3, "--window", 250)
    day = table.set_index("date").loc["2024-06-27"]
    assert (code, day["hit"]) == (0, True)
    assert day["realized"] == pytest.approx((-30 / 27.46 - 1 + 60.97 / 62.2 - 1) / 2)
    assert round(day["realized"], 3) == -1.056
    assert table["status"].iloc[-1].startswith("failed: CRUDE closed at -30")
    assert any("may understate" in warning for warning in warnings)


def test_a_quantity_gains_the_difference_of_prices_on_both_sides_of_zero(run, tmp_path):
    (book := tmp_path / "book.csv").write_text("asset,quantity,book\nCRUDE,10,Oil\nSTOCK,1,Other")
    file = FILES / "03_negative_two.csv"
    table = run("backtest", file, "--portfolio", book, "--days", 2, "--window", 250)[2]
    oil, other = (table[table["book"] == name] for name in ("Oil", "Other"))
    assert oil["realized"].tolist() == pytest.approx([10 * (-30 - 27.46), 10 * (26.94 + 30)])
    assert other["status"].tolist() == ["ok", "ok"]


@pytest.mark.parametrize("file", ["04_weekend_filled.csv", "04_weekend_prices.csv"])
def test_an_unheld_coin_gives_stocks_no_weekends(run, file):
    options = "--portfolio", FILES / "04_book.csv", "--strict", "--window", 700, "--days", 10
    own, control = (
        run("backtest", FILES / name, *options, out=name)[2][["date", "var", "es", "realized"]]
        for name in (file, "04_weekend_control.csv")
    )
    assert own.equals(control)
    assert own["date"].dt.day_of_week.max() == 4
    prices = pd.read_csv(FILES / "04_weekend_control.csv", index_col=0)[["ALFA", "BRAV"]]
    gains = prices.pct_change().mean(axis=1)[-701:-1].sort_values()
    assert own["es"].iloc[-1] == pytest.approx(-gains[:7].mean())


def test_pence_and_pounds(run, warnings, tmp_path):
    options = "--portfolio", FILES / "05_book.csv", "--window", 250
    run("daily", FILES / "05_pence_flip.csv", *options)
    assert any("pence and pounds: ALFA.L on 2024-06-26" in warning for warning in warnings)
    (fix := tmp_path / "fix.csv").write_text("date,asset,action,value\n2024-06-26,ALFA.L,scale,100")
    fixed = run(
        "daily", FILES / "05_pence_flip.csv", *options, "--corrections", fix, "--strict", out="a"
    )
    control = run("daily", FILES / "05_pence_control.csv", *options, out="b")
    assert fixed[2]["var"].tolist() == pytest.approx(control[2]["var"].tolist(), rel=1e-12)


class World:
    """A euro investor's stock, dollars and dollar bond, up to Columbus Day 2023."""

    def __init__(self, folder):
        self.folder, rng = folder, np.random.default_rng(0)
        days = pd.bdate_range("2022-01-03", "2023-10-09", name="date")

        def walk(**starts):
            steps = rng.normal(0, 0.005, (len(days), len(starts)))
            return pd.DataFrame(np.exp(steps.cumsum(axis=0)) * [*starts.values()], days, [*starts])

        self.prices, self.fx = walk(A=50, B=70), walk(EURUSD=1.1, EURTRY=20)
        self.curve = walk(**{"3M": 4, "1Y": 4, "2Y": 4, "5Y": 4, "10Y": 4, "30Y": 4})
        self.curve = self.curve.drop(USFederalHolidayCalendar().holidays(days[0], days[-1]))
        (folder / "book.csv").write_text(
            "asset,type,quantity,value,currency,coupon,maturity\n"
            "A,stock,100,,EUR,,\nDollars,cash,,5000,USD,,\nNote,bond,10000,,USD,4%,2030-02-15\n"
        )

    @property
    def arguments(self):
        for name in ("prices", "fx", "curve"):
            getattr(self, name).to_csv(self.folder / f"{name}.csv")
        return [
            *("--fx", self.folder / "fx.csv", self.folder / "prices.csv"),
            *("--par-curve", f"USD={self.folder / 'curve.csv'}", "--base-currency", "EUR"),
            *("--portfolio", self.folder / "book.csv", "--window", 250),
        ]


@pytest.fixture
def world(tmp_path):
    (folder := tmp_path / "world").mkdir()
    return World(folder)


def test_a_holiday_of_the_bond_market_is_not_waited_for(run, world):
    code, _, table = run("daily", *world.arguments, "--strict")
    assert (code, table["status"].tolist()) == (0, ["ok"])


def test_late_exchange_rates_are_waited_for_unless_the_gap_is_accepted(run, world, tmp_path):
    world.fx = world.fx[:-1]
    code, errors, table = run("daily", *world.arguments)
    assert (code, table) == (3, None)
    assert (
        "fx.csv: there are no values of 2023-10-09 for fx:USD. The last are of 2023-10-06" in errors
    )
    (fix := tmp_path / "fix.csv").write_text("date,asset,action,value\n2023-10-09,fx,accept,")
    code, _, table = run("daily", *world.arguments, "--corrections", fix, "--strict")
    assert (code, table["status"].tolist()) == (0, ["carried: fx:USD"])


def test_a_curve_that_repeats_its_last_row_is_late_but_a_flat_one_is_not(run, world):
    world.curve.iloc[-1] = world.curve.iloc[-2]
    code, errors, _ = run("daily", *world.arguments, "--as-of", "2023-10-06")
    assert code == 3
    assert "curve.csv: the values of 2023-10-06 are stale" in errors
    world.curve.iloc[-100:] = world.curve.iloc[-100]
    assert run("daily", *world.arguments, "--as-of", "2023-10-06")[0] == 0


def test_a_holiday_in_tokyo_is_not_waited_for(run, tmp_path):
    days = pd.bdate_range("2022-01-03", "2023-11-24")
    prices = pd.DataFrame(100 + np.random.default_rng(0).random((len(days), 8)), days).add_prefix(
        "S"
    )
    prices.loc[~days.isin(get_calendar("XTKS", days[0], "2023-12-01").sessions), "S2":] = np.nan
    prices.iloc[-1, 2:] = np.nan
    for name, table in {"blank": prices, "filled": prices.ffill()}.items():
        table.to_csv(file := tmp_path / f"{name}.csv")
        code, _, own = run("daily", file, "--window", 250, "--as-of", "2023-11-23", out=name)
        assert (code, own["status"].tolist()) == (0, ["ok"])
        assert run("daily", file, "--window", 250, out=name)[0] == 3


def test_only_what_is_held_stops_a_strict_run(run, world):
    world.fx.iloc[300:, 1] *= 1.5
    assert run("daily", *world.arguments, "--strict")[0] == 0
    world.fx.iloc[300:, 0] *= 1.5
    code, errors, _ = run("daily", *world.arguments, "--strict")
    assert code == 2
    assert "fx:EURUSD" in errors
    assert "EURTRY" not in errors


def test_a_revised_yield_is_named_and_the_currency_stays(run, world, warnings):
    run("daily", *world.arguments, "--as-of", "2023-10-05")
    world.curve.loc["2023-09-01", "5Y"] += 0.01
    world.fx.iloc[300, 1] *= 1.01
    assert run("daily", *world.arguments)[0] == 0
    (revised,) = {warning for warning in warnings if warning.startswith("Revised")}
    assert "2 past moves, first that of zero:USD:5Y on 2023-09-01" in revised
    code, errors, _ = run("daily", *["USD" if own == "EUR" else own for own in world.arguments])
    assert code == 2
    assert "holds figures in EUR" in errors


def test_a_configuration_python_and_the_folder_alone_give_one_figure(run, hkc, world, tmp_path):
    expected = run("daily", *world.arguments)[2]["var"].tolist()
    (config := world.folder / "hkc.toml").write_text(
        'data = "prices.csv"\nportfolio = "book.csv"\nfx = "fx.csv"\nbase_currency = "EUR"\n'
        'par_curve = { USD = "curve.csv" }\nwindow = 250\n'
    )
    assert run("daily", "--config", config, out="toml")[2]["var"].tolist() == expected
    book = pd.read_csv(world.folder / "book.csv")
    frames = {"fx": world.fx, "par_curve": {"USD": world.curve}, "base_currency": "EUR"}
    own = pipeline.forecast(
        world.prices, None, book, model="historical", level=0.99, window=250, **frames
    )
    assert own.forecasts["var"].tolist() == expected
    assert {"data", "Exchange rates", "USD curve"} < own.manifest["inputs"].keys()
    file = shutil.move(world.folder / "book.csv", tmp_path)
    shutil.rmtree(world.folder)
    assert "to the last bit" in hkc(["verify", tmp_path / "out"])[1]
    again = json.loads(hkc(["what-if", tmp_path / "out", "--portfolio", file, "--json"])[1])
    assert again["risk"][0]["var"] == pytest.approx(expected[0], rel=1e-12)


def test_bonds_alone_need_no_prices(run, world):
    bond = world.folder / "bond.csv"
    bond.write_text("asset,type,quantity,coupon,maturity\nNote,bond,10000,4%,2030-02-15\n")
    options = [*world.arguments[3:5], "--window", 250]
    code, _, table = run("backtest", *options, "--portfolio", bond, "--days", 30)
    assert code == 0
    assert table["date"].tolist() == world.curve.index[-30:].tolist()
    assert "--portfolio" in run("backtest", *options)[1]
    daily = "daily", *options, "--portfolio", bond, "--calendar", "XNYS", "--as-of"
    assert run(*daily, "2023-10-09", out="daily")[::2] == (0, None)
    assert run(*daily, "2023-10-10", out="daily")[0] == 3


def test_closes_at_different_times_are_named_if_both_are_held(run, tmp_path, warnings):
    news, own = np.random.default_rng(0).normal(0, 0.01, (2, 401))
    moves = {"NY": news[1:], "TOKYO": 0.3 * news[1:] + 0.7 * news[:-1] + own[1:]}
    prices = np.exp(pd.DataFrame(moves, pd.bdate_range("2022-01-03", periods=400)).cumsum())
    prices.to_csv(file := tmp_path / "prices.csv")
    (book := tmp_path / "book.csv").write_text("asset,weight\nTOKYO,1")
    run("daily", file, "--window", 350, "--portfolio", book, out="one")
    assert not any("simultaneous" in warning for warning in warnings)
    run("daily", file, "--window", 350)
    assert any("not simultaneous: TOKYO correlates" in warning for warning in warnings)


def test_a_long_holiday_is_no_stale_price_but_a_frozen_one_is(run, tmp_path):
    days = pd.bdate_range("2018-01-04", "2019-05-17")
    prices = pd.DataFrame(100 + np.random.default_rng(0).random((len(days), 3)), days, [*"ABC"])
    prices.loc[~days.isin(get_calendar("XTKS", days[0], days[-1]).sessions), "A"] = np.nan
    prices.iloc[-6:, 1] = 100.0
    prices.to_csv(file := tmp_path / "prices.csv")
    table = run("backtest", file, "--window", 250, "--days", 20)[2]
    assert not table["status"].str.contains("stale").any()
    assert "stale: B" in run("daily", file, "--window", 250, out="daily")[2]["status"].iloc[0]
