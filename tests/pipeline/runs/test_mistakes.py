"""Corrections, changes that look like mistakes, and the state of a folder."""

import json
import sys
from datetime import UTC, datetime
from functools import partial

import pandas as pd
import pytest
from python_calamine import CalamineWorkbook

import pipeline
from flows.commands import status
from pipeline import InputError
from pipeline.store.folder import writing
from tests.flows.desk import Desk, evening, run
from tests.samples import BOOKS


def case(hkc, out, name, *more):
    files = [BOOKS / "prices.csv", "--portfolio", BOOKS / f"{name}.csv", "--out", out]
    common = ["--window", 500, "--level", 0.99, "--direct", "--model", "fhs"]
    code, printed, _ = hkc(["daily", *files, *common, *more])
    assert code == 0
    return printed


def messages(out, kind):
    file = out / "alerts.parquet"
    return pd.read_parquet(file).query("kind == @kind")["message"].tolist() if file.exists() else []


def test_a_book_that_vanishes_is_named(hkc, desk, warnings):
    case(hkc, desk.out, "7_books_day1", "--as-of", "2023-12-28")
    case(hkc, desk.out, "7_books_day2")
    (message,) = messages(desk.out, "change")
    assert "no forecast for Hedge" in message
    assert message in warnings


def test_a_slipped_digit_is_noticed_and_its_correction_is_shown_everywhere(hkc, tmp_path, webhook):
    daily = partial(case, hkc, out := tmp_path / "out")
    flags = "--limit", 50_000, "--alert", webhook.url
    daily("8_corrected", "--as-of", "2023-12-28", *flags)
    (wrong,) = json.loads(daily("8_fat_finger", "--json", *flags))
    assert [("10 times" in text, "times that of" in text) for text in messages(out, "change")] == [
        (True, False),
        (False, True),
    ]
    again = "8_corrected", "--restate", "2023-12-29", *flags
    first, right = f"{wrong['var']:,.0f}", f"{wrong['var'] / 10:,.0f}"
    for printed in (daily(*again), hkc(["status", out])[1]):
        assert any({first, right, "restated"} <= {*line.split()} for line in printed.splitlines())
    (row,) = json.loads(daily(*again, "--json"))
    assert (row["var"], row["current"]) == (wrong["var"], "restated")
    assert [row["restated_var"], row["limit_use"] * 50_000] == pytest.approx(
        [wrong["var"] / 10] * 2
    )
    (correction,) = [body["message"] for body in webhook.received if "correction" in body["title"]]
    assert all(words in correction for words in (first, right, "within its limit"))

    result = pipeline.open_run(out)
    assert result.forecasts["var"].iloc[-1] == wrong["var"]
    assert result.contributions["var"].sum() == pytest.approx(row["restated_var"])
    for day, var in (
        (result.day(), row["restated_var"]),
        (result.day(original=True), wrong["var"]),
    ):
        assert day.risk()["var"].item() == day.recompute()["var"].item() == var
        assert day.verify().identical
    today = CalamineWorkbook.from_path(out / "report.xlsx").get_sheet_by_name("Today").to_python()
    numbers = {round(cell) for cells in today for cell in cells if isinstance(cell, float)}
    assert {round(wrong["var"]), round(row["restated_var"])} <= numbers
    assert f"is {right}, within its limit" in (page := (out / "report.html").read_text())
    assert f"first published as {first}" in page


def test_the_day_after_a_correction_is_compared_with_the_corrected_book(hkc, desk):
    case(hkc, desk.out, "8_corrected", "--as-of", "2023-12-27")
    case(hkc, desk.out, "8_fat_finger", "--as-of", "2023-12-27", "--restate", "2023-12-27")
    case(hkc, desk.out, "8_fat_finger", "--as-of", "2023-12-28")
    assert messages(desk.out, "change") == messages(desk.out, "correction") == []


@pytest.mark.parametrize(
    ("dates", "is_old"),
    [
        (["2024-06-25"], False),
        (["2024-06-14"], True),
        (["2024-03-28", "2024-04-30", "2024-05-31"], False),
        (["2024-02-29", "2024-03-28", "2024-04-30"], True),
    ],
)
def test_dated_holdings_grow_old_by_their_own_rhythm(desk, dates, is_old):
    book = pd.DataFrame({"date": dates, "asset": "SIM_BANK1", "weight": 1})
    book.to_csv(desk.folder / "book.csv", index=False)
    desk.daily(portfolio=str(desk.folder / "book.csv"), model="fhs")
    assert [dates[-1] in text for text in messages(desk.out, "change")] == [True] * is_old


def test_no_forecast_is_back_dated(desk):
    desk.daily(as_of="2024-06-27")
    with pytest.raises(InputError, match="begins with the forecast as of 2024-06-27"):
        desk.daily(as_of="2024-06-20")
    assert desk.days == ["2024-06-27"]


class TestStatus:
    @pytest.fixture
    def ask(self, desk, hkc, monkeypatch):
        def at(now):
            clock = type("Clock", (), {"now": staticmethod(lambda zone: now.astimezone(UTC))})
            monkeypatch.setattr(status, "datetime", clock)
            code, out, _ = hkc(["status", desk.out, "--json"])
            assert hkc(["status", desk.out])[1].startswith(json.loads(out)["state"].upper())
            return code, json.loads(out)

        return at

    def test_it_is_late_by_the_calendar_and_needs_no_lock(self, desk, ask):
        desk.daily(as_of="2024-03-28", calendar="XETR")
        with writing(desk.out):
            code, found = ask(evening("2024-04-01"))  # Easter Monday
        assert (code, found["state"], found["as_of"]) == (0, "sound", "2024-03-28")
        assert found["figures"][0]["var"] == desk.table()["var"][0]
        code, found = ask(evening("2024-04-03"))
        assert (code, found["state"], found["days_late"]) == (3, "late", 2)

    def test_a_breach_and_unsent_alerts_need_attention(self, desk, ask, webhook):
        webhook.up = False
        desk.daily(limit=0.001, alert=[webhook.url])
        code, found = ask(datetime(2024, 6, 29, 12, tzinfo=UTC))
        assert (code, found["state"], len(found["attention"])) == (5, "attention", 2)
        assert [alert["kind"] for alert in found["unsent_alerts"]] == ["limit"]

    def test_a_run_that_was_cut_short_has_failed(self, desk, ask):
        desk.daily()
        with writing(desk.out) as store:
            store.write_manifest(store.manifest().changed(complete=False))
        assert ask(evening("2024-06-28"))[0] == 1

    def test_it_loads_no_numerical_code(self, tmp_path):
        Desk(tmp_path).daily(model="fhs")
        script = "import sys, flows.cli as c; c.exit_code(['status', 'out']); print(*sys.modules)"
        loaded = run([sys.executable, "-c", script], cwd=tmp_path).stdout.split()
        assert "pandas" in loaded
        assert not {"numba", "scipy", "prefect", "hkc_core"} & {*loaded}
