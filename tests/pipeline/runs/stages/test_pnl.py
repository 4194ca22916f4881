import numpy as np
import pandas as pd
import pytest

from pipeline import InputError


@pytest.fixture(scope="module")
def pnl(gains):
    noise = np.random.default_rng(0).normal(0, 300, len(gains))
    return pd.DataFrame({"actual": gains + 100, "hypothetical": gains + noise}).reset_index()


@pytest.mark.usefixtures("reports")
def test_each_kind_is_backtested_and_the_larger_count_decides(prices, pnl, backtest):
    pnl = pnl.copy()
    pnl.loc[pnl.index[-200::30], "actual"] -= 5e4
    run = backtest(prices, days=250, pnl=pnl.drop(pnl.index[[-100, -101]]))
    days = run.forecasts.merge(pnl.drop(pnl.index[[-100, -101]]))
    counts = [(days[kind] < -days["var"]).sum() + 2 for kind in ("actual", "hypothetical")]
    latest = run.traffic_light.iloc[-1]
    assert latest[["actual_exceptions", "hypothetical_exceptions"]].tolist() == counts
    assert latest[["exceptions", "zone"]].tolist() == [counts[0], "red"]
    assert run.summary[["zone", "zone_basis"]].iloc[0].tolist() == ["red", "actual"]
    assert run.attribution[["days", "zone"]].iloc[0].tolist() == [248, "green"]
    unexplained = run.exceptions.query("kind == 'pnl' and name == 'actual'")["gain"]
    assert np.isclose(unexplained, -49_900).sum() == 7
    assert "P&amp;L attribution test" in (run.path / "report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("mistake", "words"),
    [
        (lambda t: t.assign(actual=-t["actual"]), "the actual P&L of portfolio has the other sign"),
        (lambda t: t.assign(hypothetical=t["hypothetical"] / 1e3), "hypothetical.*in thousands"),
        (lambda t: t.assign(actual=t["actual"].shift()), "a day late"),
        (lambda t: t[:100], "none of the days tested"),
        (lambda t: t.assign(book="Other"), "its books are Other"),
        (lambda t: t.rename(columns={"actual": "Actual (USD)"}), "is in USD, and the VaR in EUR"),
    ],
)
def test_a_wrong_file_is_refused_before_any_fit(mistake, words, prices, pnl, backtest, tmp_path):
    with pytest.raises(InputError, match=words):
        backtest(prices, days=30, pnl=mistake(pnl), base_currency="EUR", out=tmp_path)
    assert not (tmp_path / "stages" / "margins").exists()


def test_money_needs_a_nav_for_a_book_in_weights(prices, pnl, book, backtest):
    weights = {asset: value / 6e5 for asset, value in book.items()}
    with pytest.raises(InputError, match="The portfolio is in weights"):
        backtest(prices, portfolio=weights, days=10, pnl=pnl)
    books = pd.DataFrame({"book": ["portfolio"], "nav": [6e5]})
    table = backtest(prices, portfolio=weights, days=10, pnl=pnl, books=books).forecasts
    np.testing.assert_allclose(table["actual_pnl"] - table["realized"], 100 / 6e5)


def test_a_parent_has_its_childrens_sum(prices, pnl, portfolio, backtest):
    two = pd.concat([portfolio.assign(book=name) for name in ("One", "Two")])
    with pytest.raises(InputError, match="add a column 'book'"):
        backtest(prices, portfolio=two, days=10, pnl=pnl)
    both = pd.concat([pnl.assign(book="ONE"), pnl.assign(book="two").drop(pnl.index[-5])])
    table = backtest(prices, portfolio=two, days=10, pnl=both, total=True).forecasts
    total = table.query("book == 'total'")
    expected = [200] * 5 + [np.nan] + [200] * 4
    np.testing.assert_allclose(total["actual_pnl"] - total["realized"], expected)


def test_daily_files_add_up_and_may_correct(prices, pnl, backtest, forecast, tmp_path):
    backtest(prices[:-3], days=40, pnl=pnl, out=tmp_path)
    late = forecast(prices[:-2], pnl=pnl[-4:-3], out=tmp_path)  # The day's own comes tomorrow.
    assert late.pnl[["days", "missing", "awaited"]].iloc[0].tolist() == [40, 0, 1]
    loss = pnl[-3:-2].assign(actual=-1e5)
    run = forecast(prices[:-1], pnl=loss, out=tmp_path)
    assert run.forecasts["actual_pnl"].count() == 41
    messages = pd.read_parquet(tmp_path / "alerts.parquet")["message"]
    assert messages.str.contains("lost 100,000 in its actual P&L").sum() == 1
    run = forecast(prices, pnl=pnl[-3:], out=tmp_path)
    assert f"actual P&L was corrected for {loss['date'].item().date()}" in str(
        run.manifest["warnings"]
    )
    np.testing.assert_array_equal(run.forecasts["actual_pnl"].dropna(), pnl["actual"][-43:])


def test_a_weekends_pnl_is_not_dropped_silently(prices, pnl, backtest):
    saturday = pd.DataFrame({"date": [prices.index[-6] + pd.offsets.Week(weekday=5)], "actual": -9})
    run = backtest(prices, days=10, pnl=pd.concat([pnl, saturday]))
    assert "is not tested: no forecast is for such a day" in str(run.manifest["warnings"])
