"""Every version must open, explain and continue the stores of all released formats."""

import json
import re
import shutil
from pathlib import Path

import duckdb
import pandas as pd
import pyarrow.parquet as pq
import pytest

from pipeline import forecast, open_run
from pipeline.store.folder import FORMAT_VERSION

HERE = Path(__file__).parent
NAMES = [f"v{version}" for version in range(1, FORMAT_VERSION + 1)]


@pytest.fixture(params=NAMES)
def store(request, tmp_path):
    return Path(shutil.copytree(HERE / request.param, tmp_path / request.param))


def continued(store):
    prices, sectors = (HERE / f"{store.name}_{kind}.csv" for kind in ("prices", "sectors"))
    return forecast(prices, sectors, out=store, model=["hkc", "fhs"], level=0.99, window=100)


def test_pandas_and_duckdb_read_every_table(store):
    for table in [*store.glob("*.parquet"), *store.glob("stages/*")]:
        pattern = table / "*.parquet" if table.is_dir() else table
        in_pandas, in_duckdb = pd.read_parquet(table), duckdb.read_parquet(str(pattern))
        assert in_duckdb.columns == in_pandas.columns.tolist()
        assert len(in_duckdb.fetchall()) == len(in_pandas)
    query = f"select var from '{store}/forecasts.parquet'"
    assert [var for (var,) in duckdb.sql(query).fetchall()] == open_run(store).forecasts[
        "var"
    ].tolist()


def test_each_figure_is_traced_and_recomputed(store):
    run = open_run(store)
    assert len(run.forecasts) == 10
    assert len(run.restatements) == 1
    for row in run.forecasts.itertuples():
        day = run.day(row.as_of, row.model)
        assert day.provenance["settings"]["window"] == 100
        # A later version may draw other scenarios, and end a fit a little elsewhere.
        tolerance = 6 * row.var_se + 0.005 * row.var
        assert day.risk()["var"][0] == pytest.approx(row.var, abs=tolerance)
        assert day.recompute()["recomputed_var"][0] == pytest.approx(row.var, abs=tolerance)


def test_a_daily_run_continues_it_and_leaves_its_figures(store):
    before = open_run(store).forecasts
    after = continued(store).forecasts
    assert after["as_of"].nunique() == before["as_of"].nunique() + 2
    figures = ["date", "as_of", "model", "var", "es", "key"]
    pd.testing.assert_frame_equal(after[figures][: len(before)], before[figures], check_exact=True)
    assert after["realized"][: len(before)].notna().all()
    assert (store / "report.html").exists()


def test_it_holds_no_path_of_the_machine_that_wrote_it(store):
    for record in store.rglob("*.json"):
        assert not re.search(r"[\s\"'(](/\w+/|[A-Z]:\\)", record.read_text()), record


def test_the_manual_names_every_table_and_column(store):
    manual = (HERE.parents[1] / "docs" / "store.md").read_text()
    names = set(continued(store).manifest)
    names |= set(json.loads(next(store.glob("runs/*.json")).read_text()))
    for table in [*store.glob("*.parquet"), *store.glob("stages/*/*.parquet")]:
        names.add(table.name if table.parent == store else f"stages/{table.parent.name}")
        names |= set(pq.read_schema(table).names)
    assert not sorted(name for name in names if f"`{name}`" not in manual)


class TestTheFirstReleasesHeadline:
    @pytest.fixture
    def daily(self, tmp_path):
        folder = shutil.copytree(HERE / "v1", tmp_path / "v1")
        prices = pd.read_csv(HERE / "v1_prices.csv", index_col=0, parse_dates=True)

        def run(stop=None, out=folder, model="hkc", **options):
            given = {"model": model, "level": 0.99, "window": 100, "out": out} | options
            return forecast(prices[:stop], HERE / "v1_sectors.csv", **given)

        return run

    @staticmethod
    def var(run):
        return run.latest.set_index("model")["var"].iloc[-1]

    def test_it_goes_on_under_its_name_even_after_a_pause(self, daily):
        daily(-1, model="fhs")
        run = daily()
        assert self.var(run) == self.var(daily(out=None, model="hkc-moments"))
        assert self.var(run) != self.var(daily(out=None))
        assert sum("--upgrade-model" in line for line in run.manifest["warnings"]) == 1
        assert run.day().verify().identical

    @pytest.mark.parametrize("is_published", [False, True])
    def test_it_is_upgraded_once_and_for_good(self, daily, is_published):
        before = (daily(-1) if is_published else daily(-2)).forecasts
        upgraded = daily(-1, upgrade_model=True)
        assert "hkc was upgraded" in (upgraded.path / "report.html").read_text()
        run = daily()
        assert self.var(run) == self.var(daily(out=None))
        assert run.forecasts["var"][: len(before)].tolist() == before["var"].tolist()
        (change,) = run.manifest["model_changes"]
        last = before["as_of"].max()
        assert (change["was"], change["after"]) == ("hkc-moments", f"{last:%Y-%m-%d}")
        assert not any("--upgrade-model" in line for line in run.manifest["warnings"])
        assert run.day(last, "hkc", original=True).verify().agrees
