"""Each dependency does its real work once. `.ci/smoke` runs this under other versions."""

import json
import sqlite3
from contextlib import closing
from datetime import date

import numpy as np
import pandas as pd
import pytest

import pipeline
from pipeline.runs.calendar import Calendar
from tests.flows.desk import HKC, Desk, Webhook, environment, run

MODELS = ["hkc", "hkc-frank", "student-t", "fhs", "vine"]


def hkc(*arguments, **variables):
    result = run([*HKC, *map(str, arguments)], environment(**variables))
    assert result.returncode == 0, result.stderr
    assert "Traceback" not in result.stderr
    return result.stdout


@pytest.fixture(scope="module")
def desk(tmp_path_factory):
    """After a backtest through a private Prefect server."""
    desk = Desk(tmp_path_factory.mktemp("desk"))
    desk.configure(model=MODELS)
    flags = "--days", 30, "--end", "2024-06-27"
    hkc(*desk.arguments("backtest", *flags), PREFECT_HOME=desk.folder / "prefect")
    return desk


def test_the_command_describes_itself():
    assert hkc("--version")[0].isdigit()
    assert "--as-of" in hkc("daily", "--help")


def test_a_backtest_gives_sound_figures_and_its_reports(desk):
    table = desk.table()
    assert len(table) == 30 * len(MODELS)
    var = table.groupby("model")["var"].mean()
    deviation = desk.prices.pct_change().mean(axis=1).tail(130).std()
    assert np.allclose(var, 2.5 * deviation, rtol=0.4)
    assert "hkc-frank" in (desk.out / "report.html").read_text()
    assert pd.read_excel(desk.out / "report.xlsx", None, engine="calamine")
    assert pipeline.open_run(desk.out).plot_var().data


def test_a_daily_run_reads_a_database_and_alerts(desk):
    with closing(sqlite3.connect(file := desk.folder / "market.db")) as database:
        desk.prices.to_sql("closes", database)
    flags = "--direct", "--calendar", "XETR", "--as-of", "2024-06-28", "--limit", 1e-6, "--json"
    with Webhook() as webhook:
        variables = {"HKC_DATABASE_URL": f"sqlite:///{file}", "HKC_ALERT_URLS": webhook.url}
        shown = hkc(*desk.arguments("daily", "sql:SELECT * FROM closes", *flags), **variables)
    assert {row["date"] for row in json.loads(shown)} == {"2024-07-01"}
    assert "limit, 2024-07-01" in webhook.titles


def test_dask_computes():
    from distributed import LocalCluster
    from pydantic import SecretStr

    from flows.cluster import dask_workers

    options = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=1, processes=False, **options) as cluster,
        dask_workers(SecretStr(cluster.scheduler_address)) as workers,
    ):
        assert workers.executor.submit(pow, 2, 5).result() == 32


def test_the_calendars_know_recent_closures():
    assert Calendar("XNYS").after(date(2025, 1, 8), 1) == date(2025, 1, 10)
    assert Calendar("XSHG").after(date(2026, 9, 30), 1) == date(2026, 10, 8)
