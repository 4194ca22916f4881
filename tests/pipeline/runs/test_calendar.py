"""Some exchanges fix their holidays late, so their calendars end."""

from datetime import date, timedelta
from functools import cache

import exchange_calendars
import pytest

from pipeline.base.errors import InputError
from pipeline.runs.calendar import Calendar
from tests.flows.desk import Desk


@cache
def last_sessions(exchange):
    end = exchange_calendars.get_calendar(exchange).bound_max()
    return exchange_calendars.get_calendar(exchange, end - timedelta(days=500), end).sessions


@pytest.fixture
def shanghai(desk):
    """Its prices reach the calendar's last session."""
    desk = Desk(desk.folder)
    desk.prices.index = last_sessions("XSHG")[-len(desk.prices) :].rename("date")
    desk.configure(calendar="XSHG", model=["fhs"], horizon=10)
    desk.deliver()
    return desk


@pytest.mark.parametrize("exchange", ["XSHG", "XBOM", "XSES"])
def test_every_known_session_is_used_and_none_is_guessed(exchange):
    sessions, calendar = last_sessions(exchange).date, Calendar(exchange)
    assert calendar.is_session(sessions[-1])
    assert calendar.after(sessions[-11], 10) == sessions[-1]
    for day in (sessions[-10], sessions[-1], sessions[-1] + timedelta(days=800)):
        with pytest.raises(InputError, match=r"known only until.*Upgrade the package"):
            calendar.after(day, 10)


def test_the_end_is_announced_weeks_ahead_and_alerted_once(shanghai, webhook, warnings):
    sessions = last_sessions("XSHG").date
    shanghai.daily(as_of=sessions[-60], alert=webhook.url, out=shanghai.folder / "earlier")
    assert not any("known only until" in text for text in warnings)
    for day in sessions[-30:-28]:
        shanghai.daily(as_of=day, alert=webhook.url)
        assert f"runs will fail after that of {sessions[-11]}" in str(shanghai.manifest["warnings"])
    assert sum("known only until" in body["message"] for body in webhook.received) == 1


def test_a_forecast_beyond_the_end_is_refused_with_a_remedy_that_works(shanghai, hkc):
    day = last_sessions("XSHG")[-8].date()
    code, _, errors = hkc(shanghai.arguments("daily", "--direct", "--as-of", day))
    assert code == 2
    assert "leave out the calendar" in errors
    assert not (shanghai.out / "forecasts.parquet").exists()
    shanghai.configure(model=["fhs"], horizon=10)
    shanghai.daily(as_of=day)
    assert shanghai.days == [str(day)]


def test_a_calendar_without_an_end_serves_the_longest_horizon():
    calendar, day = Calendar("XNYS"), date(2024, 12, 31)
    sessions = exchange_calendars.get_calendar("XNYS", "2025-01-01", "2026-12-31").sessions
    assert calendar.after(day, 250) == sessions[249].date()
    assert calendar.ending(day, 250) is None


def test_new_york_was_closed_for_a_day_of_mourning():
    assert Calendar("XNYS").after(date(2025, 1, 8), 1) == date(2025, 1, 10)
