import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from pipeline.report import fits
from pipeline.store.folder import Store


def read(run, named_sectors=True):
    return fits.read_fits(Store(run.path), run.forecasts, named_sectors)


@pytest.mark.parametrize("position", [0, -1])
def test_tau_is_that_of_the_day_s_copula(backtest, position):
    as_of = backtest.forecasts["as_of"].iloc[position]
    found = read(backtest).dependence
    tau = found[found["as_of"] == as_of].set_index(["model", "measure", "sector"])["tau"].to_dict()

    def between(copula):
        matrix = copula.root.copula.tau
        return matrix[np.triu_indices(len(matrix), 1)].mean()

    tree = backtest.day(as_of).copula
    within = {node.name: node.copula.tau for node in tree.root.children}
    expected = {("hkc", fits.WITHIN, name): value for name, value in within.items()} | {
        ("hkc", fits.MEAN_WITHIN, ""): np.mean(list(within.values())),
        ("hkc", fits.BETWEEN, ""): between(tree),
        ("student-t", fits.ALL_PAIRS, ""): between(backtest.day(as_of, "student-t").copula),
    }
    assert tau == pytest.approx(expected, rel=1e-12)


def test_clusters_found_in_the_data_are_not_followed_by_name(broken):
    assert set(read(broken, False).dependence["measure"]) == {fits.MEAN_WITHIN, fits.BETWEEN}


def test_a_long_history_is_thinned_back_from_its_last_day(backtest, monkeypatch):
    events = read(backtest).events
    monkeypatch.setattr(fits, "MOST_DAYS", 25)
    found = read(backtest)
    days = sorted(set(backtest.forecasts["as_of"]))
    assert (found.step, sorted(set(found.dependence["as_of"]))) == (3, days[2::3])
    assert len(events)
    assert found.events.equals(events)


def test_failed_fits_are_counted_by_day(broken):
    events = read(broken).events.set_index("event")
    failed = broken.forecasts["as_of"][broken.forecasts["var"].isna()]
    expected = ["hkc-clayton", "no <fit>", 3, failed.min(), failed.max()]
    assert (
        events.loc["Copula note", ["model", "detail", "days", "first", "last"]].tolist() == expected
    )


def test_a_margin_fallback_is_listed_for_each_model_that_used_it(backtest, copy_of):
    run = copy_of(backtest)
    path = run.path / "stages" / "margins" / "2021-01.parquet"
    table = pq.read_table(path)
    chosen = table["asset"].to_numpy() == "=1+1"
    for name, values in {
        "fallback": chosen,
        "method": np.where(chosen, "typical", "kernel"),
    }.items():
        table = table.set_column(table.column_names.index(name), name, pa.array(values))
    pq.write_table(table, path)
    found = read(run).events.query("event == 'Margin fallback'")
    assert found[["model", "asset", "days"]].to_numpy().tolist() == [
        [model, "=1+1", 21] for model in ("hkc", "fhs", "student-t")
    ]
    assert found["detail"].str.contains("typical").all()
