"""A forecast is for tomorrow only if it is made after today's close."""

from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

import exchange_calendars
import pytest

from flows import execution
from flows.commands.serve import default_cron, schedule_for
from pipeline.base.errors import InputError
from pipeline.runs.calendar import Calendar

LATE = ["XEUR", "XSTU", "XDUS", "XHAM", "24/5", "24/7"]


@pytest.mark.parametrize("exchange", ["XETR", "XNYS", "XTKS", "CMES"])
def test_an_exchange_that_has_closed_by_then_keeps_seven_o_clock(exchange):
    assert default_cron(Calendar(exchange)) == "0 19 * * *"


@pytest.mark.parametrize("exchange", LATE)
def test_a_later_close_moves_the_default_to_an_hour_after_it(exchange):
    calendar = exchange_calendars.get_calendar(exchange, date.today() - timedelta(30), date.today())
    start = calendar.closes.iloc[-3].astimezone(calendar.tz) + timedelta(hours=1)
    assert default_cron(Calendar(exchange)) == f"{start.minute} {start.hour} * * *"


@pytest.mark.parametrize(
    ("exchange", "cron", "is_early"),
    [
        ("XEUR", "0 19 * * *", True),
        ("24/5", "0 19 * * *", True),
        ("XNYS", "30 15 * * 1-5", True),
        ("XEUR", "0 23 * * *", False),
        ("24/5", "0 1 * * *", False),
        ("XNYS", "0 7 * * *", False),  # Before the open, for the day to come.
        ("XNYS", "0 * * * *", False),
    ],
)
def test_a_cron_before_the_close_is_kept_with_a_warning(warnings, exchange, cron, is_early):
    assert schedule_for(Calendar(exchange), cron).cron == cron
    assert [f"runs before {exchange} closes" in text for text in warnings] == [True] * is_early


def test_a_cron_that_is_none_is_refused():
    with pytest.raises(InputError, match="cron cannot be 'evenings'"):
        schedule_for(Calendar("XETR"), "evenings")


@pytest.mark.parametrize(("hour", "is_early"), [(19, True), (23, False)])
def test_a_run_from_a_crontab_warns_too(desk, warnings, monkeypatch, hour, is_early):
    class Clock(datetime):
        @classmethod
        def now(cls, tz=UTC):
            return datetime(2024, 5, 3, hour, tzinfo=ZoneInfo("Europe/Berlin")).astimezone(tz)

    monkeypatch.setattr(execution, "datetime", Clock)
    monkeypatch.setattr("pipeline.runs.daily.datetime", Clock)
    desk.daily(calendar="XEUR", model=["fhs"])
    assert desk.days == ["2024-05-02" if is_early else "2024-05-03"]
    assert any("XEUR trades until 22:00" in text for text in warnings) == is_early
