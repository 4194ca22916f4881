"""Markets with different holidays, weeks and closing times."""

import numpy as np
import pandas as pd
import pytest
from exchange_calendars import get_calendar

from pipeline.base.options import ReadOptions
from pipeline.market import read_market
from pipeline.market.calendars import _CALENDARS, _holidays
from pipeline.market.factors import RiskFactor, Tenor
from pipeline.market.lags import lags_among
from pipeline.portfolio import read_portfolio
from pipeline.portfolio.holdings.reader import needs_of


@pytest.fixture(scope="module")
def world(walk):
    """Six stocks in Tokyo and one in New York, blank where another library says they rest."""
    prices = walk(520, ("NY", *"ABCDEF")).set_axis(pd.bdate_range("2018-01-04", periods=520))
    for code, columns in (("XNYS", ["NY"]), ("XTKS", [*"ABCDEF"])):
        sessions = get_calendar(code, "2018-01-01", "2020-01-31").sessions
        prices.loc[~prices.index.isin(sessions), columns] = np.nan
    return prices.dropna(how="all")


def test_every_calendar_has_holidays():
    assert all(len(_holidays(code, 2025, 2025)) >= 5 for code in _CALENDARS)


def test_a_markets_holiday_is_no_gap(read, world):
    market = read(world, strict=True)
    details = market.findings.set_index("asset")["detail"]
    assert set(market.findings["kind"]) == {"closed"}
    assert details["A"] == f"{world['A'].isna().sum()} holidays, like those of Tokyo"
    assert not market.carried[market.dates.year == 2019].any()
    # Tokyo rested for six weekdays in a row, which is more than --max-gap.
    assert (market.table.loc["2019-04-29":"2019-05-06", "A"] == 0).all()
    assert len(market.universe(len(market.dates) - 1, 400)) == 7


def test_a_holiday_that_was_filled_in_is_no_stale_price(read, world):
    assert read(world.ffill()).findings.empty


def test_a_missing_day_is_still_a_gap(read, world):
    prices = world.copy()
    prices.loc["2019-07-16", "A"] = prices.loc["2019-07-15", "NY"] = (
        np.nan
    )  # Tokyo rests on the 15th
    prices.loc["2019-07-15", "B"] = 999.0
    prices.loc["2019-07-15", "C"] = 999.0
    market = read(prices)
    gaps = market.findings.query("kind == 'gap'").set_index("asset")["detail"]
    assert gaps.to_dict() == dict.fromkeys(("NY", "A"), "1 day without a value")


@pytest.mark.parametrize("day", ["2018-02-12", "2018-05-04", "2018-09-03", "2019-05-02"])
def test_a_holiday_is_known_on_the_day(read, world, day):
    whole, part = read(world), read(world[:day])
    assert np.array_equal(part.carried, whole.carried[: len(part.dates)])
    assert part.returns.tobytes() == whole.returns[: len(part.dates)].tobytes()


@pytest.fixture
def with_coins(walk):
    every_day = pd.date_range("2023-01-02", periods=140)
    prices = walk(140, ("A", "B", "COIN", "TOKEN")).set_axis(every_day)
    prices.loc[(every_day.day_of_week > 4) | (every_day == "2023-04-07"), ["A", "B"]] = np.nan
    return prices


@pytest.mark.parametrize("filled", [False, True])
@pytest.mark.parametrize("columns", [["A", "COIN"], ["A", "B", "COIN", "TOKEN"]])
def test_the_weekends_move_belongs_to_monday(read, with_coins, filled, columns):
    prices = with_coins[columns]
    control = prices.dropna()
    if filled and len(columns) == 2:  # One stock may well close unchanged on a weekday.
        control = prices.ffill()[prices.index.day_of_week < 5]
    market = read(prices.ffill() if filled else prices, strict=True)
    assert market.digest == read(control).digest
    returns = read(prices.ffill().pct_change()[1:], kind="simple-returns")
    assert np.allclose(returns.table["COIN"][:60], market.table["COIN"][:60], rtol=0, atol=1e-14)


def test_a_book_of_coins_keeps_its_weekends(read, with_coins, save):
    def market(*assets):
        book = read_portfolio(dict.fromkeys(assets, 1 / len(assets)))
        return read_market(with_coins, ReadOptions(), portfolio=book and needs_of(book))

    assert market("COIN").digest == read(with_coins[["COIN", "TOKEN"]]).digest
    assert len(market("COIN").dates) == 139
    assert "Left out, since they do not: A, B" in market("COIN").describe()
    assert market("COIN", "A").digest == read(with_coins.dropna()).digest


def test_a_week_from_sunday_to_thursday_stays_whole(read, walk):
    dates = pd.bdate_range("2023-01-01", periods=60, freq="C", weekmask="Sun Mon Tue Wed Thu")
    assert read(walk().set_axis(dates).asfreq("D").ffill()).dates.equals(dates[1:].rename("date"))


def test_an_earlier_close_is_found():
    news, own = np.random.default_rng(0).standard_t(4, (2, 1001, 40))
    moves, stocks = news[1:, :1] + own[1:], [RiskFactor(str(at)) for at in range(40)]
    assert lags_among(stocks, moves) == []
    moves[:, 0] = 0.4 * news[1:, 0] + 0.6 * news[:-1, 0] + 0.5 * own[1:, 0]
    (lag,) = lags_among(stocks, moves)
    leader = moves[:, int(lag.leader.name)]
    assert lag.follower == stocks[0]
    assert lag.day_before == pytest.approx(np.corrcoef(moves[1:, 0], leader[:-1])[0, 1])
    assert (
        lags_among([RiskFactor("USD", "zero rate", Tenor(at, "Y")) for at in range(40)], moves)
        == []
    )


def test_real_closes(real_data):
    indices = read_market(real_data / "data/markets/indices_long.csv")
    lag = lags_among(indices.factors, indices.table["2000":].to_numpy())[0]
    assert (lag.follower.name, lag.leader.name) == ("NIKKEI", "SP500")
    assert lag[2:] == pytest.approx((0.19, 0.45), abs=0.04)
    dow = read_market(real_data / "data/dji30_logreturns.csv", ReadOptions(kind="log-returns"))
    assert not any(
        lags_among(dow.factors, dow.returns[at : at + 500]) for at in range(1500, 5000, 250)
    )
