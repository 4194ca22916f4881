"""The daily run: its day, catching up, holidays, and prices that are late."""

import shutil

import numpy as np
import pandas as pd
import pytest

from flows import execution
from pipeline.base.errors import ForecastError, InputError, LateDataError
from pipeline.models.trees import Tree
from tests.flows.desk import differences, evening, snapshot


@pytest.mark.parametrize(
    ("calendar", "as_of", "expected"),
    [
        ("XETR", "2024-04-30", "2024-05-02"),
        ("xetr", "2024-03-28", "2024-04-02"),
        (None, "2024-05-03", "2024-05-06"),
    ],
)
def test_the_forecast_is_for_the_next_trading_day(desk, calendar, as_of, expected):
    desk.deliver(as_of)
    desk.daily(as_of=as_of, calendar=calendar)
    assert (desk.table()["date"] == expected).all()
    assert desk.table()[["realized", "hit"]].isna().all(axis=None)


def test_missed_days_are_caught_up_and_outcomes_filled_in(desk):
    desk.daily(as_of="2024-04-29")
    desk.daily(as_of="2024-05-03")
    assert desk.days == ["2024-04-29", "2024-04-30", "2024-05-02", "2024-05-03"]
    table = desk.table().query("model == 'hkc'").set_index("date")
    expected = desk.prices.pct_change().mean(axis=1)[table.index[:-1]]
    np.testing.assert_allclose(table["realized"][:-1], expected, rtol=1e-10)
    assert np.isnan(table["realized"].iloc[-1])
    assert desk.table("traffic_light")["days"].max() == 3


def test_running_twice_changes_nothing_and_repeats_the_warnings(desk, warnings):
    desk.daily(as_of="2024-04-29")
    desk.daily(as_of="2024-05-02", seed=1)
    before, said = snapshot(desk.out), warnings.copy()
    times = {path: path.stat().st_mtime_ns for path in desk.out.rglob("*.parquet")}
    warnings.clear()
    desk.daily(as_of="2024-05-02", seed=1)
    assert not differences(desk.out, before)
    assert times == {path: path.stat().st_mtime_ns for path in times}
    assert warnings == said
    assert "seed from 0 to 1" in said[0]


def test_a_scheduled_run_rests_on_a_holiday_without_reading_the_prices(desk):
    desk.daily(evening("2024-04-30"), calendar="XETR")
    before = snapshot(desk.out)
    (desk.folder / "prices.csv").unlink()
    assert "2024-05-01 is not a trading day" in desk.daily(evening("2024-05-01"), calendar="XETR")
    assert not differences(desk.out, before)


def test_a_vendors_row_does_not_turn_a_holiday_into_late_prices(desk):
    desk.prices.loc[pd.Timestamp("2024-05-01")] = desk.prices.loc["2024-04-30"] * [1.1, *[1] * 5]
    desk.prices = desk.prices.sort_index()
    desk.deliver()
    assert "not a trading day" in desk.daily(as_of="2024-05-01", calendar="XETR")


def test_a_holiday_still_publishes_a_session_that_was_missed(desk):
    desk.daily(evening("2024-04-29"), calendar="XETR")
    assert desk.daily(evening("2024-05-01"), calendar="XETR") is None
    assert desk.days[-1] == "2024-04-30"


def test_a_run_before_the_close_is_for_the_previous_session(desk):
    desk.daily(evening("2024-05-03").replace(hour=7), calendar="XETR")
    assert desk.days == ["2024-05-02"]


def test_a_queued_run_that_was_overtaken_does_nothing(desk):
    desk.daily(evening("2024-05-03"), calendar="XETR")
    before = snapshot(desk.out)
    assert "already has" in desk.daily(evening("2024-05-02"), calendar="XETR")
    assert not differences(desk.out, before)


def test_an_older_file_does_not_turn_the_clock_back(desk):
    desk.deliver("2024-05-03")
    desk.daily()
    desk.deliver("2024-05-02")
    with pytest.raises(LateDataError, match=r"end on 2024-05-02, but .* as of 2024-05-03"):
        desk.daily()


@pytest.mark.parametrize("fault", ["no row", "all repeated", "most repeated", "most blank"])
def test_late_or_stale_prices_publish_nothing(desk, fault):
    desk.daily(as_of="2024-05-02")
    before, some = snapshot(desk.out), desk.prices.columns[: 6 if fault == "all repeated" else 4]
    desk.prices.loc["2024-05-03", some] = (
        np.nan if fault == "most blank" else desk.prices.loc["2024-05-02", some]
    )
    desk.deliver("2024-05-02" if fault == "no row" else "2024-05-03")
    with pytest.raises(LateDataError, match=r"prices\.csv.*2024-05-03.*Nothing was published"):
        desk.daily(evening("2024-05-03"), calendar="XETR", retries=0)
    assert not differences(desk.out, before)


@pytest.mark.parametrize(("blank", "held", "max_gap"), [(2, 3, 5), (1, 1, 5), (4, 0, 0)])
def test_the_prices_of_other_assets_do_not_make_up_for_late_ones(desk, blank, held, max_gap):
    assets = desk.prices.columns
    desk.prices.loc["2024-05-03", assets[:blank]] = np.nan
    desk.deliver("2024-05-03")
    (book := desk.folder / "book.csv").write_text(
        "asset,value\n" + "".join(f"{asset},1\n" for asset in assets[:held])
    )
    with pytest.raises(LateDataError, match=f"missing or unchanged for {blank} of {held or 6}"):
        desk.daily(portfolio=str(book) if held else None, max_gap=max_gap)
    assert not desk.out.exists()


@pytest.mark.parametrize(
    ("delivered", "flags", "waits"),
    [
        ("2024-05-02", {"calendar": "XETR"}, [600] * 6),
        ("2024-05-02", {"calendar": "XETR", "retries": 2, "retry_delay": 5}, [5, 5]),
        ("2024-05-02", {"as_of": "2024-05-03"}, []),
        ("2024-05-02", {"as_of": "2024-05-03", "calendar": "XETR"}, []),
        ("2024-05-02", {"as_of": "2024-05-03", "retries": 1}, [600]),
        ("2024-03-01", {"calendar": "XETR"}, []),
    ],
)
def test_how_long_late_prices_are_awaited(desk, monkeypatch, delivered, flags, waits):
    slept = []
    monkeypatch.setattr(execution, "sleep", slept.append)
    desk.deliver(delivered)
    with pytest.raises(LateDataError):
        desk.daily(evening("2024-05-03"), **flags)
    assert slept == waits
    assert not desk.out.exists()


def test_bad_input_is_not_retried(desk, monkeypatch):
    monkeypatch.setattr(execution, "sleep", pytest.fail)
    with pytest.raises(InputError, match="too short"):
        desk.daily(evening("2024-05-03"), calendar="XETR", window=1000, retries=3)


def test_a_session_without_prices_is_reported(desk):
    desk.daily(as_of="2024-05-02", calendar="XETR")
    desk.prices = desk.prices.drop(pd.Timestamp("2024-05-03"))
    desk.deliver()
    desk.daily(as_of="2024-05-06", calendar="XETR")
    assert "no prices for the session of 2024-05-03" in desk.manifest["warnings"][0]
    assert "2024-05-03" in desk.table("alerts").query("kind == 'data'")["message"].iloc[0]


def test_a_file_too_short_to_catch_up_is_refused(desk):
    desk.daily(as_of="2024-05-02")
    desk.prices = desk.prices.tail(101)
    desk.deliver()
    with pytest.raises(InputError, match="as of 2024-05-03 is due too"):
        desk.daily()


def test_a_backtest_seeds_a_daily_folder_but_never_replaces_one(desk):
    desk.backtest(days=5, end="2024-05-02")
    desk.daily(as_of="2024-05-03")
    desk.daily(as_of="2024-05-06")
    assert len(desk.days) == 8
    assert desk.manifest["seeded_until"] == "2024-04-30"
    with pytest.raises(InputError, match="holds published daily forecasts"):
        desk.backtest(days=5)
    with pytest.raises(InputError, match="holds 1-day forecasts"):
        desk.daily(as_of="2024-05-07", horizon=10)


def test_money_never_follows_fractions_in_one_folder(desk):
    desk.daily(as_of="2024-05-02")
    (book := desk.folder / "book.csv").write_text("asset,value\nSIM_BANK1,1000000\n")
    with pytest.raises(InputError, match="holds figures in fractions"):
        desk.daily(as_of="2024-05-03", portfolio=str(book))


def test_one_failed_day_is_isolated_marked_and_shown(desk, monkeypatch):
    desk.configure(refit="daily")
    desk.daily(as_of="2024-05-02")
    fit, outcomes = Tree.fit, iter([False, True, False])

    def fit_or_fail(*arguments):
        if not next(outcomes):
            raise ArithmeticError("no luck")
        return fit(*arguments)

    monkeypatch.setattr(Tree, "fit", fit_or_fail)
    desk.daily(as_of="2024-05-06")
    failed = desk.table().query("var.isna()")
    assert failed[["model", "status"]].to_numpy().tolist() == [["hkc", "failed: no luck"]]
    assert (failed["as_of"] == "2024-05-03").all()
    assert failed["hit"].isna().all()
    assert any("marked 'failed' on 1 day" in text for text in desk.manifest["warnings"])
    with pytest.raises(ForecastError, match="hkc forecast failed: no luck"):
        desk.daily(as_of="2024-05-07")
    assert (desk.table("alerts")["kind"] == "failure").sum() == 2
    assert desk.table().query("model == 'fhs'")["var"].notna().all()


def test_one_stale_asset_is_marked_and_the_forecast_stands(desk):
    desk.prices.loc["2024-04-15":, "SIM_BANK2"] = desk.prices.loc["2024-04-15", "SIM_BANK2"]
    desk.deliver()
    desk.daily(as_of="2024-05-06")
    assert desk.table()["status"].str.contains("stale: SIM_BANK2").all()
    assert (desk.table()["var"] > 0).all()


def test_lost_positions_are_not_replaced_by_todays(desk):
    desk.daily(as_of="2024-05-02")
    shutil.rmtree(desk.out / "stages" / "positions")
    (book := desk.folder / "book.csv").write_text("asset,weight\nSIM_BANK1,1\n")
    desk.daily(as_of="2024-05-03", portfolio=str(book))
    assert desk.table()["realized"].isna().all()
    assert any("2024-05-02 are lost" in text for text in desk.manifest["warnings"])
    desk.daily(as_of="2024-05-03")
    assert desk.table()["realized"].notna().tolist() == [True, True, False, False]
