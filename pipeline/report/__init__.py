"""The reports: one HTML page and one workbook, with the same tables. See docs/reports.md."""

from pathlib import Path

from pipeline.analysis.results import DailyResults, Results
from pipeline.backtests.traffic_light import WINDOW
from pipeline.base.process import on_one_thread
from pipeline.report.backtest_report import backtest_report
from pipeline.report.daily_report import daily_report
from pipeline.report.document import Report
from pipeline.report.evidence import Evidence, WholeHistory
from pipeline.report.page import render_page
from pipeline.report.workbook import write_workbook
from pipeline.store.files import write_bytes


@on_one_thread
def write_reports(run: Results, history: bool = False, suffix: str = "") -> Path:
    """With `history`, a daily folder also gets the backtest report of all that it has stored."""
    report, backtest = (run.store.path / f"{name}{suffix}" for name in ("report", "backtest"))
    if not isinstance(run, DailyResults):
        return _write(backtest_report(Evidence(run)), report)
    of_latest = " These are the latest run's; earlier forecasts keep their own in the folder."
    if history:
        _write(backtest_report(WholeHistory(run, scope=of_latest)), backtest)
    return _write(daily_report(Evidence(run.last_year(), WINDOW, of_latest)), report)


def _write(report: Report, stem: Path) -> Path:
    page, workbook = stem.with_suffix(".html"), stem.with_suffix(".xlsx")
    write_workbook(report, workbook)
    write_bytes(page, render_page(report, workbook.name))
    return page
