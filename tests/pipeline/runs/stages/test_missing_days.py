"""Sessions without a forecast, in whole runs."""

import numpy as np
import pandas as pd
import pytest

from pipeline import InputError
from pipeline.base.exchanges import sessions_between


@pytest.fixture(scope="module")
def sessions(prices):
    return sessions_between("XNYS", prices.index[0].date(), prices.index[-1].date())


@pytest.mark.usefixtures("reports")
def test_a_session_without_prices_turns_the_light(prices, sessions, backtest, forecast, tmp_path):
    gappy = prices.loc[sessions.delete([-2, -3])]
    with pytest.raises(InputError, match="Unknown calendar"):
        backtest(gappy, days=5, calendar="XNYZ", out=tmp_path)
    assert backtest(gappy, days=5, calendar="XNYS").summary.loc[0, "missing"] == 2
    backtest(gappy[:-1], days=5, out=tmp_path)
    run = forecast(gappy, calendar="XNYS", as_of=gappy.index[-1], out=tmp_path)
    assert run.summary.loc[0, ["days", "missing"]].tolist() == [6, 2]
    alerts = pd.read_parquet(tmp_path / "alerts.parquet").query("kind == 'zone'")
    assert "2 missing days in 7 days" in alerts["message"].iloc[-1]
    assert "2 missing days in 8 days" in (tmp_path / "report.html").read_text("utf-8")


def test_the_holidays_of_a_bond_market_are_not_missing(sessions, backtest):
    columbus = (sessions.month == 10) & (sessions.day_of_week == 0) & ((sessions.day - 1) // 7 == 1)
    days = sessions[~columbus & (sessions < "2018-10-12") & (sessions != "2018-10-03")]
    rates = 3 + np.random.default_rng(0).normal(0, 0.03, (len(days), 2)).cumsum(axis=0)
    curve = {"USD": pd.DataFrame(rates, days, ["1Y", "10Y"])}
    bond = {"asset": "T", "type": "bond", "quantity": 1e6, "coupon": 0.03, "maturity": "2025-01-15"}
    portfolio = pd.DataFrame([bond | {"currency": "USD"}])
    run = backtest(None, portfolio=portfolio, zero_curve=curve, days=8, calendar="XNYS")
    light = run.traffic_light.set_index("date")["missing"]
    assert light.iloc[-1] == 1 == light["2018-10-03"]
