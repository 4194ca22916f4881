import numpy as np
import pandas as pd
import pytest


@pytest.fixture(scope="module")
def crashed(prices):
    """A falls by 12% for good. Four days later, B has a false price for one day."""
    prices = prices.copy()
    prices.iloc[-20:, 0] *= 0.88 * prices.iloc[-21, 0] / prices.iloc[-20, 0]
    prices.iloc[-16, 1] *= 0.4
    return prices


@pytest.mark.parametrize("model", ["historical", "fhs", "hkc", "book-garch"])
@pytest.mark.usefixtures("reports")
def test_the_position_that_lost_and_how_far_it_moved(model, crashed, book, portfolio, backtest):
    books = pd.concat([portfolio.assign(book="All"), portfolio[:1].assign(book="Only A")])
    run = backtest(crashed[:-19], portfolio=books, days=1, model=model)
    lines = run.exceptions.set_index(["book", "kind", "name"]).sort_index()
    gains = crashed.pct_change().iloc[-20][[*book]] * pd.Series(book)
    for kind in ("position", "factor"):
        assert lines.loc[("All", kind), "gain"].to_dict() == pytest.approx(dict(gains))
    assert run.exceptions["name"][0] == "A"
    # A book of one stock is as many deviations off as that stock.
    alone = run.forecasts.set_index("book").loc["Only A"]
    deviations = lines.loc[("Only A", "factor", "A"), "deviations"]
    assert deviations == pytest.approx(alone["realized"] / alone["volatility"], rel=0.03)
    assert "A \N{MINUS SIGN}12.0%" in (run.path / "report.html").read_text("utf-8")


def test_a_daily_run_learns_that_a_price_was_false(crashed, backtest, forecast, tmp_path):
    backtest(crashed[:-17], days=5, out=tmp_path)
    for end in (-15, -14, None):
        daily = forecast(crashed[:end], out=tmp_path)
    table = daily.exceptions
    assert set(table.loc[table["date"] == crashed.index[-16], "suspect"]) == {"", "B: spike"}
    pd.testing.assert_frame_equal(table, backtest(crashed, days=22).exceptions)
    assert set(table["date"]) == set(daily.forecasts.dropna(subset="hit").query("hit")["date"])


def test_positions_and_factors_each_add_up_with_instruments(crashed, backtest):
    expiry, spot = crashed.index[-1] + pd.Timedelta(days=30), crashed["A"].iloc[-21]
    puts = pd.DataFrame({"strike": spot * np.linspace(0.9, 1, 14), "quantity": -500})
    puts = puts.assign(type="put", underlying="A", expiry=expiry, volatility=0.2, currency="USD")
    puts["asset"] = "put " + puts.index.astype(str)
    flat = pd.DataFrame({"1Y": 0.0, "2Y": 0.0}, crashed.index)
    market = {"fx": crashed["D"].rename("USDEUR") / 100, "zero_curve": {"USD": flat}}
    market |= {"base_currency": "EUR", "rate_unit": "percent"}
    run = backtest(crashed[:-19], portfolio=puts, days=1, **market)
    lines = run.exceptions.set_index(["kind", "name"])["gain"]
    assert lines.groupby("kind").sum().tolist() == pytest.approx([run.forecasts["realized"][0]] * 2)
    assert lines["position"].index[[0, -1]].tolist() == ["put 13", "(others)"]
    assert {"A", "fx:USD", "(time)", "(joint moves)"} <= set(lines["factor"].index)
    assert lines["factor", "(time)"] > 0
