"""The reports: one HTML page and one workbook, with the same tables. See docs/reports.md."""

from pathlib import Path
from typing import TYPE_CHECKING

from pipeline.backtests.traffic_light import WINDOW
from pipeline.report.backtest import backtest_report
from pipeline.report.daily import daily_report
from pipeline.report.document import Report
from pipeline.report.evidence import Evidence
from pipeline.report.page import render_page
from pipeline.report.workbook import render_workbook
from pipeline.stages import tests
from pipeline.store.files import write_bytes
from pipeline.workers import one_thread

if TYPE_CHECKING:
    from pipeline.results import Run


def write_reports(run: "Run", history: bool = False) -> Path:
    """With `history`, a daily folder also gets the backtest report of all that it has stored."""
    with one_thread():
        if run.manifest["kind"] != "daily":
            return _write(backtest_report(Evidence(run, run)), run.path / "report")
        if history:
            whole = tests.validation_of(run._store, run.manifest["settings"]["seed"])
            _write(backtest_report(Evidence(run, whole)), run.path / "backtest")
        return _write(daily_report(Evidence(run, run, WINDOW)), run.path / "report")


def _write(report: Report, stem: Path) -> Path:
    page, workbook = stem.with_suffix(".html"), stem.with_suffix(".xlsx")
    write_bytes(workbook, render_workbook(report))
    write_bytes(page, render_page(report, workbook.name))
    return page
