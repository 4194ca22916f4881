"""Thirty trading days in the life of a scheduled run."""

import pandas as pd
import pytest
from scipy import stats

from flows import execution
from pipeline.base.errors import LateDataError
from tests.flows.desk import evening

FIRST, LAST, HOLIDAY = "2024-04-15", "2024-05-27", "2024-05-01"
OUTAGE = ("2024-04-22", "2024-04-23", "2024-04-24")
LATE, TOO_LATE, REVISED_ON, REVISED_PRICE = "2024-05-07", "2024-05-09", "2024-05-16", "2024-05-13"
LIMIT = 0.06
FIGURES = ["date", "var", "es", "var_se", "es_se", "status", "key"]


def backtest_of(desk, name):
    desk.deliver()
    desk.backtest(out=desk.folder / name, days=35, end="2024-05-28")
    return pd.read_parquet(desk.folder / name / "forecasts.parquet").set_index(["as_of", "model"])


@pytest.mark.slow
def test_the_replay_gives_the_backtests_forecasts_and_each_alert_once(desk, webhook, monkeypatch):
    for day in (OUTAGE[1], "2024-05-21"):
        desk.crash(day)
    original = backtest_of(desk, "original")
    desk.configure(calendar="XETR", alert=webhook.url, limit=LIMIT, retries=2)
    desk.deliver(FIRST)
    desk.backtest(days=5)

    for day in pd.bdate_range(FIRST, LAST).strftime("%Y-%m-%d"):
        if day == REVISED_ON:
            desk.prices.loc[REVISED_PRICE, "SIM_INDU1"] *= 1.02
        if day in OUTAGE:
            continue
        if day == TOO_LATE:
            monkeypatch.setattr(execution, "sleep", lambda seconds: None)
            with pytest.raises(LateDataError):
                desk.daily(evening(day))
            assert desk.days[-1] < day
            continue
        if day == LATE:
            monkeypatch.setattr(execution, "sleep", lambda seconds: desk.deliver(LATE))
        else:
            desk.deliver(day)
        assert (desk.daily(evening(day)) is not None) == (day == HOLIDAY)
        assert desk.days[-1] == day or day == HOLIDAY

    revised = backtest_of(desk, "revised")
    published = desk.table().set_index(["as_of", "model"])
    as_of = published.index.get_level_values("as_of")
    assert as_of[as_of >= FIRST].nunique() == 30
    known = pd.concat([original[as_of < REVISED_ON], revised[as_of >= REVISED_ON]])
    assert not known["var"].equals(original["var"])
    assert not known["var"].equals(revised["var"])
    pd.testing.assert_frame_equal(published[FIGURES], known[FIGURES], check_exact=True)
    realized = original["realized"].where(published["date"] < REVISED_ON, revised["realized"])
    pd.testing.assert_series_equal(published["realized"][:-2], realized[:-2], check_exact=True)

    headline = known.xs("hkc", level="model").assign(realized=realized.xs("hkc", level="model"))
    expected = [f"failure, {TOO_LATE}", f"data, {REVISED_ON}", *alerts_for(headline)]
    assert {title.split(",")[0] for title in expected} >= {"exceedance", "zone", "limit"}
    assert sorted(webhook.titles) == sorted(expected)


def alerts_for(forecasts):
    hits, zone = 0, "green"
    for as_of in forecasts.index[forecasts["var"] >= 2 * forecasts["var"].shift()]:
        if as_of >= pd.Timestamp(FIRST):
            yield f"change, {as_of.date()}"
    for days, (as_of, row) in enumerate(forecasts.iterrows(), start=1):
        is_live, day = as_of >= pd.Timestamp(FIRST), row["date"].date().isoformat()
        if is_live and row["var"] > LIMIT:
            yield f"limit, {day}"
        if day > LAST:
            return
        hits += (hit := row["realized"] < -row["var"])
        chance, before = stats.binom.cdf(hits, days, 0.01), zone
        zone = "green" if chance < 0.95 or not hits else "amber" if chance < 0.9999 else "red"
        if is_live and hit:
            yield f"exceedance, {day}"
        if is_live and zone != before:
            yield f"zone, {day}"
