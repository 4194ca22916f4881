"""Each alert arrives once, and none costs a forecast."""

import logging

import numpy as np
import pytest

from pipeline.base.errors import BusyError, InputError, LateDataError
from pipeline.runs.mode import Mode
from pipeline.runs.stages import publication
from pipeline.store.folder import writing
from pipeline.store.views import Views
from tests.flows.desk import Webhook, snapshot

CRASH = ["change, 2024-05-03", "exceedance, 2024-05-03", "zone, 2024-05-03"]


@pytest.fixture
def crashed(desk, webhook):
    """The forecast for 3 May is published, and that day's prices will exceed it."""
    desk.crash("2024-05-03")
    desk.deliver()
    desk.configure(alert=webhook.url)
    desk.daily(as_of="2024-05-02")
    assert not webhook.received
    return desk


def test_an_exceedance_names_the_loss_and_the_var(crashed, webhook):
    crashed.daily(as_of="2024-05-03")
    row = crashed.table().iloc[0]
    assert webhook.titles == CRASH
    assert f"lost {-row.realized:.3%}, against a 99% VaR (hkc) of {row['var']:.3%}" in str(
        webhook.received[1]
    )
    assert crashed.table("alerts")["status"].tolist() == ["sent"] * 3


def test_history_from_a_backtest_raises_none(desk, webhook):
    desk.crash("2024-04-25")
    desk.prices.loc["2024-04-22", "SIM_BANK1"] = np.nan
    desk.deliver()
    desk.backtest(days=10, end="2024-05-02")
    assert desk.table()["hit"].any()
    assert "gap" in set(desk.table("findings")["kind"])
    desk.daily(as_of="2024-05-02", alert=webhook.url, limit=1e-6)
    assert webhook.titles == ["limit, 2024-05-03"]


def test_a_new_limit_or_headline_does_not_reach_into_the_past(crashed, webhook):
    crashed.daily(as_of="2024-05-06")
    crashed.daily(as_of="2024-05-06", limit=1e-6)
    crashed.daily(as_of="2024-05-06", limit=2e-6, model=["fhs", "hkc"])
    assert webhook.titles == [*CRASH, "limit, 2024-05-07"]


def test_a_data_fault_is_one_alert_for_as_long_as_it_lasts(desk, webhook):
    desk.configure(alert=webhook.url)
    desk.prices.loc["2024-05-03":"2024-05-07", ["SIM_BANK1", "SIM_INDU2"]] = np.nan
    desk.deliver()
    for day in ("2024-05-02", "2024-05-03", "2024-05-06"):
        desk.daily(as_of=day)
    (fault,) = [body["message"] for body in webhook.received if "data" in body["title"]]
    assert "SIM_BANK1" in fault
    assert "SIM_INDU2" in fault


def test_a_gap_in_the_newest_row_is_not_raised_again_as_it_closes(desk, webhook):
    desk.configure(alert=webhook.url)
    desk.prices.loc["2024-05-03", "SIM_BANK1"] = np.nan
    for day in ("2024-05-02", "2024-05-03", "2024-05-06"):
        desk.deliver(day)
        desk.daily(as_of=day)
    assert [title for title in webhook.titles if "data" in title] == ["data, 2024-05-03"]


def test_a_dead_webhook_loses_nothing_and_holds_up_no_other(crashed, webhook, warnings):
    with Webhook() as flaky:
        flaky.up, urls = False, [flaky.url, webhook.url]
        crashed.daily(as_of="2024-05-03", alert=urls)
        assert crashed.days[-1] == "2024-05-03"
        assert "Alert URL 1 did not take an alert. 3 wait for the next run." in warnings
        crashed.daily(as_of="2024-05-03", alert=[])
        assert warnings[-1] == "3 alerts wait for a run that has an alert URL."
        flaky.up = True
        for _ in range(2):
            crashed.daily(as_of="2024-05-03", alert=urls[::-1])
        assert flaky.titles == webhook.titles == CRASH


def test_a_url_that_is_added_later_gets_no_old_alerts(crashed, webhook, warnings):
    crashed.daily(as_of="2024-05-03", alert=[])
    assert any("against a 99% VaR" in text for text in warnings)
    crashed.daily(as_of="2024-05-03")
    assert not webhook.received


@pytest.mark.parametrize(
    ("owner", "step"), [(publication, "finish"), (Views, "write"), (Mode, "report")]
)
def test_a_crash_around_publication_neither_loses_nor_repeats_one(
    crashed, webhook, monkeypatch, owner, step
):
    def interrupt(*args, **kwargs):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):  # noqa: PT012
        patch.setattr(owner, step, interrupt)
        crashed.daily(as_of="2024-05-03")
    crashed.daily(as_of="2024-05-06")
    assert webhook.titles == CRASH


def test_a_failure_is_one_alert_however_often_it_is_repeated(desk, webhook, monkeypatch):
    monkeypatch.setenv("HKC_ALERT_URLS", f"{webhook.url} {webhook.url}")
    desk.deliver("2024-05-02")
    for _ in range(2):
        with pytest.raises(LateDataError):
            desk.daily(as_of="2024-05-03", retries=1, retry_delay=0)
    assert webhook.titles == ["failure, 2024-05-03"]
    assert "no new prices" in webhook.received[0]["message"]
    desk.daily(as_of="2024-05-02")
    assert len(webhook.received) == 1


def test_a_failure_is_sent_even_if_the_folder_is_the_cause(desk, webhook):
    with writing(desk.out), pytest.raises(BusyError):
        desk.daily(as_of="2024-05-03", alert=webhook.url)
    with pytest.raises(InputError, match="did not write"):
        desk.daily(as_of="2024-05-06", alert=webhook.url, out=desk.folder)
    assert webhook.titles == ["failure, 2024-05-03", "failure, 2024-05-06"]


def test_secrets_reach_neither_logs_nor_the_folder(crashed, webhook, warnings, caplog):
    caplog.set_level(logging.DEBUG)
    with Webhook() as dead:
        dead.up = False
        crashed.daily(as_of="2024-05-03", alert=[webhook.url, dead.url, f"no://{Webhook.SECRET}"])
    assert webhook.titles == CRASH
    assert "Alert URL 3 is not one that Apprise understands. Correct it." in warnings
    stored = str(snapshot(crashed.out)) + crashed.table("alerts").to_csv()
    assert Webhook.SECRET not in caplog.text + str(warnings) + stored


@pytest.mark.parametrize("option", ["alert", "dask"])
def test_a_malformed_secret_is_not_quoted(desk, option):
    with pytest.raises(InputError, match=f"{option} must be") as error:
        desk.daily(**{option: [{"url": Webhook.SECRET}]})
    assert Webhook.SECRET not in str(error.value)
