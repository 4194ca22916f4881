"""A stored day is what its folder published, whatever ran there before or after."""

import gc
import json
import shutil
from functools import partial

import pandas as pd
import pytest

import pipeline
from pipeline.models.trees import Tree
from pipeline.report.drivers import Drivers
from pipeline.report.evidence import Evidence

QUICK = {"window": 250, "model": "fhs", "level": 0.99}
SHARES = pd.DataFrame({"asset": ["SIM_BANK1"], "quantity": [1000]})


@pytest.fixture
def prices(simulated):
    return simulated[0].iloc[:300, [0, 1, 3, 4]].copy()


@pytest.fixture(params=["backtest", "daily"])
def into_folder(request, desk):
    function = partial(pipeline.backtest, days=1) if request.param == "backtest" else None
    return partial(function or pipeline.forecast, out=desk.out, **QUICK)


def test_a_rerun_with_the_same_returns_brings_its_own_prices_sectors_and_columns(
    into_folder, prices
):
    before = into_folder(prices).day().with_portfolio(SHARES).risk()["var"].item()
    prices = (4 * prices).assign(NEW=prices["SIM_BANK2"].tail(20))
    run = into_folder(prices, dict.fromkeys(prices, "All"))
    day = run.day()
    assert day.with_portfolio(SHARES).risk()["var"].item() == pytest.approx(4 * before)
    assert set(day.sectors()["sector"]) == set(run.contributions["sector"]) == {"All"}
    assert day.provenance["run"] == run.manifest["run"]
    assert "NEW" in day.provenance["sectors"]


def test_a_backtest_in_money_does_not_inherit_the_unit_of_one_in_weights(prices, desk):
    for unit in ("weight", "value"):
        book = pd.DataFrame({"asset": ["SIM_BANK1"], unit: [1]})
        run = pipeline.backtest(prices, None, book, days=1, out=desk.out, **QUICK)
        assert run.day().in_money == (unit == "value")


def test_an_earlier_day_keeps_the_prices_of_its_own_run(prices, desk):
    first = pipeline.forecast(prices[:-1], out=desk.out, **QUICK).day()
    later = pipeline.forecast(4 * prices, out=desk.out, **QUICK)
    held = later.day(first.as_of).with_portfolio(SHARES).positions
    assert held["SIM_BANK1"] == 1000 * prices["SIM_BANK1"].iloc[-2]


def test_a_level_that_was_added_later_keeps_its_own_positions(prices, desk, warnings):
    forecast = partial(pipeline.forecast, out=desk.out, **QUICK)
    earlier = forecast(prices[:-1], portfolio={"SIM_INDU1": 1}, level=[0.99, 0.95]).day()
    forecast(prices, portfolio={"SIM_BANK1": 1})
    run = forecast(prices, portfolio={"SIM_BANK2": 0.2}, level=[0.99, 0.95])
    day, published = run.day(), run.latest[["level", "var", "es"]]
    pd.testing.assert_frame_equal(day.risk()[["level", "var", "es"]], published)
    assert day.contributions()["asset"].tolist() == ["SIM_BANK1", "SIM_BANK2"]
    assert day.change_since(earlier)["after"][::2].tolist() == published["var"].tolist()
    assert day.verify().identical
    assert any("published from different inputs" in message for message in warnings)


@pytest.mark.parametrize("column", ["var", "es"])
def test_verify_judges_the_published_figure(into_folder, prices, hkc, column):
    folder = into_folder(prices).path
    assert hkc(["verify", folder])[0] == 0
    table = pd.read_parquet(folder / "forecasts.parquet")
    table.assign(**{column: table[column] / 2}).to_parquet(folder / "forecasts.parquet")
    code, _, errors = hkc(["verify", folder])
    assert code == 1
    assert "differ from the published" in errors
    found = pipeline.open_run(folder).day().recompute()
    assert found[column].item() == found[f"recomputed_{column}"].item() / 2


def test_a_day_and_a_what_if_have_the_status_of_the_forecast(prices):
    prices.iloc[-1, 0] = None
    run = pipeline.forecast(prices, **QUICK)
    day = run.day()
    assert day.status == run.latest["status"].item() == "carried: SIM_BANK1"
    assert day.with_portfolio({"SIM_BANK1": 1}).status == "carried: SIM_BANK1"
    assert day.with_portfolio({"SIM_BANK2": 1}).status == "ok"


def test_a_what_if_passes_on_the_portfolios_warnings(prices, desk, hkc, warnings):
    folder = pipeline.forecast(prices, out=desk.out, **QUICK).path
    (book := desk.folder / "book.csv").write_text("asset,weight\nSIM_BANK1,5\n")
    (message,) = json.loads(hkc(["what-if", folder, "--portfolio", book, "--json"])[1])["warnings"]
    assert "add up to 5" in message
    assert message in warnings


@pytest.mark.parametrize("unit", ["weight", "value"])
@pytest.mark.parametrize("name", ["Desk", "value", "quantity"])
def test_a_days_own_positions_are_its_book_again(prices, desk, unit, name):
    book = pd.DataFrame({"book": name, "asset": ["SIM_BANK1", "SIM_INDU1"], unit: [3, -2]})
    day = pipeline.forecast(prices, None, book, **QUICK).day()
    for factor, positions in ((1, day.positions), (2, 2 * day.positions.filter(like="1"))):
        again = day.with_portfolio(positions)
        assert again.in_money == day.in_money
        assert again.risk()["var"].item() == factor * day.risk()["var"].item()


def test_a_run_stays_as_it_was_opened_and_leaves_a_later_report_alone(prices, tmp_path, warnings):
    old = pipeline.forecast(prices[:-1], out=tmp_path, **QUICK)
    own_page = old.write_report().read_bytes()
    old = pipeline.open_run(tmp_path)
    todays_page = pipeline.forecast(prices, out=tmp_path, **QUICK).write_report().read_bytes()
    assert len(old.forecasts) == 1
    assert set(old.contributions["as_of"]) == {prices.index[-2]}
    old.forecasts["var"] *= 100
    old.latest["var"] *= 100
    old.contributions["es"] *= 100
    page = old.write_report()
    assert (tmp_path / "report.html").read_bytes() == todays_page
    assert page.read_bytes().replace(page.stem.encode(), b"report") == own_page
    assert any("A later run" in message for message in warnings)


def test_the_report_of_a_run_without_a_folder_outlives_it(prices):
    page = pipeline.forecast(prices, **QUICK).write_report()
    gc.collect()
    assert page.is_file()
    shutil.rmtree(page.parent)


def test_a_failure_is_an_error_everywhere_until_its_model_is_taken_off(desk, hkc, monkeypatch):
    def fail(*arguments):
        raise ArithmeticError("no convergence")

    monkeypatch.setattr(Tree, "fit", fail)
    models = ["fhs", "student-t"]
    assert hkc(desk.arguments("daily", "--direct", "--model", *models))[0] == 1
    assert hkc(desk.arguments("daily", "--direct", "--model", "fhs"))[0] == 0
    for function in (pipeline.forecast, partial(pipeline.backtest, days=2)):
        with pytest.raises(pipeline.ForecastError, match="no convergence") as caught:
            function(desk.prices, window=100, model=models, level=0.99)
        assert caught.value.run.latest["var"].notna().tolist() == [True, False]


def test_a_book_keeps_the_spelling_under_which_it_was_published(prices, desk):
    for stop, name in ((-2, "EU Equities"), (-1, "EU EQUITIES"), (None, "eu  equities.")):
        book = pd.DataFrame({"book": [name], "asset": "SIM_BANK1", "weight": 1})
        run = pipeline.forecast(prices[:stop], None, book, out=desk.out, **QUICK)
    assert run.forecasts["book"].tolist() == ["EU Equities"] * 3
    assert run.summary[["book", "days"]].to_numpy().tolist() == [["EU Equities", 2]]
    assert run.day(book="EU EQUITIES").book == "EU Equities"


@pytest.mark.parametrize("side", [1, -1])
def test_the_report_stresses_a_book_where_it_loses(prices, simulated, desk, hkc, side):
    book = {"SIM_BANK1": side / 2, "SIM_INDU1": side / 2}
    run = pipeline.forecast(prices, simulated[1], book, out=desk.out, **QUICK | {"model": "hkc"})
    table = Drivers(Evidence(run._results)).stresses.risk
    assert table["quantile"].tolist() == [0.01 if side > 0 else 0.99] * 2
    assert (table["mean_loss"] > run.latest["var"].item() / 2).all()
    assert ("--quantile 0.99" in hkc(["stress", desk.out])[2]) == (side < 0)
