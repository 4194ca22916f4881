"""Which files are written, that they never vary, and what happens in a damaged folder."""

import os
import re
import shutil
import subprocess
import sys

import pandas as pd
import pytest

import pipeline
from pipeline.analysis.basis import Basis
from pipeline.report.evidence import Evidence

FILES = ("report.html", "report.xlsx")


def test_another_process_writes_the_same_bytes(backtest, daily, tmp_path):
    copies = [
        shutil.copytree(run.path, tmp_path / run.manifest["kind"]) for run in (backtest, daily)
    ]
    for path in (copy / name for copy in copies for name in FILES):
        path.unlink()
    script = (
        "import sys, pipeline\n"
        "for folder in sys.argv[1:]: pipeline.open_run(folder).write_report()\n"
        "assert 'plotly' not in sys.modules"
    )
    environment = os.environ | {"PYTHONHASHSEED": "1", "TZ": "Asia/Tokyo"}
    subprocess.run([sys.executable, "-c", script, *copies], env=environment, check=True)
    for run, copy in zip((backtest, daily), copies, strict=True):
        for name in FILES:
            same = (copy / name).read_bytes() == (run.path / name).read_bytes()
            assert same, name


def test_the_history_is_reported_only_on_request(daily, broken, sheets):
    assert not list(daily.path.glob("backtest.*"))
    sheet = sheets(broken.path / "backtest.xlsx")["Forecasts"]
    assert sheet["As of"].nunique() == broken.forecasts["as_of"].nunique() == 13


def test_a_daily_record_is_its_last_periods_and_the_new_forecast(daily):
    dates = sorted(set(daily.forecasts["date"]))
    assert sorted(set(Evidence(daily._results, 20).forecasts["date"])) == dates[-21:]


def test_lost_stages_are_named_and_stop_nothing(daily, copy_of, sheets):
    run = copy_of(daily)
    shutil.rmtree(run.path / "stages" / "copulas")
    run.write_report(history=True)
    today, history = (sheets(run.path / name) for name in ("report.xlsx", "backtest.xlsx"))
    assert "Stress" not in today
    assert today["About"]["Value"].str.match("Stress is missing.*copulas stage").any()
    lost = history["Fallbacks"].query("Event == 'Not checked'")
    assert lost.set_index("Model")["Days"].to_dict() == {"hkc": 63, "student-t": 63}


def test_a_split_that_does_not_give_the_published_figures_is_withheld(daily, copy_of, sheets):
    run = copy_of(daily)
    run._results.current["var"] *= 1.001
    run._results.last_year = lambda: run._results
    run.write_report()
    found = sheets(run.path / "report.xlsx")
    assert "Change" not in found
    assert found["About"]["Value"].str.contains("no longer give the published figures").any()


def test_a_fault_in_the_analysis_is_an_error(first_day, copy_of, monkeypatch):
    monkeypatch.setattr(Basis, "sectors_alone", lambda day: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        copy_of(first_day).write_report()


def test_of_many_books_the_first_screen_has_the_top_and_the_troubled(simulated):
    names = [f"Book {number:02}" for number in range(20)]
    books = pd.DataFrame({"book": names, "asset": "SIM_BANK1", "value": range(1000, 21_000, 1000)})
    given = {"model": "historical", "level": 0.99, "window": 100, "total": True}
    limits = pd.DataFrame({"book": names, "limit": [1] * 5 + [1e6] * 15})
    run = pipeline.forecast(simulated[0], None, books, books=limits, **given)
    first_screen = (run.path / "report.html").read_text().partition('class="panel lead"')[0]
    shown = re.findall(r">(total|Book \d+)</td>", first_screen)
    assert shown == ["total", *names[:5], *names[-6:]]
    assert "5 books are over their limits (historical at 99%): Book 04, Book 03" in first_screen
