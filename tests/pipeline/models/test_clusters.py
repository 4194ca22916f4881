import numpy as np
import pandas as pd
import pytest

import pipeline
from hkc_core.structure import Cluster
from pipeline.models.clusters import structure_of

QUICK = {"window": 600, "scenarios": 1024, "precision": 0.5, "model": "hkc-frank"}


def members(day):
    copula = day.copula
    return {name: {copula.columns[i] for i in node.columns} for name, node in copula.nodes.items()}


def test_groups_of_one_collapse_and_names_stay_distinct():
    labels = [("root", "x"), ("B", "x"), ("root", "x"), (), ("root", "y"), ("B", "x"), ("C",)]
    inner = Cluster("root / x", (0, 2))
    expected = Cluster("root", (Cluster("root'", (inner, 4)), Cluster("B / x", (1, 5)), 3, 6))
    assert structure_of(labels) == expected


def test_without_a_sector_file_the_window_gives_the_true_sectors(simulated):
    prices, sectors = simulated
    found = members(pipeline.forecast(prices, **QUICK).day())
    del found["root"]
    assert sorted(map(sorted, found.values())) == sorted(
        sectors.groupby("sector")["asset"].agg(sorted)
    )


def test_the_number_of_clusters_and_levels_can_be_set(simulated):
    day = pipeline.forecast(simulated[0], clusters=[2, 3], linkage="kendall", **QUICK).day()
    assert len(day.copula.root.children) == 2
    assert sorted(map(len, members(day).values())) == [2, 3, 3, 6, 8]


def test_sector_and_industry_give_a_deeper_tree(simulated):
    prices, sectors = simulated
    sector = np.where(sectors["sector"] == "Utilities", "Defensive", "Cyclical")
    deeper = pd.DataFrame(
        {"asset": sectors["asset"], "sector": sector, "industry": sectors["sector"]}
    )
    for model in ("hkc", "hkc-frank"):
        found = members(pipeline.forecast(prices, deeper, **QUICK | {"model": model}).day())
        assert found["Cyclical"] == found["Cyclical / Banks"] | found["Cyclical / Industry"]
        assert found["Defensive / Utilities"] == {"SIM_UTIL1", "SIM_UTIL2"}


def test_an_asset_without_a_sector_stands_alone_with_a_warning(simulated):
    run = pipeline.forecast(simulated[0], simulated[1][1:], **QUICK)
    assert 0 in run.day().copula.root.children
    assert any("SIM_BANK1" in warning for warning in run.manifest["warnings"])


@pytest.mark.parametrize(
    ("models", "size", "warned"),
    [("hkc-frank", 10, True), ("hkc-frank", 9, False), ("hkc,hkc-frank", 10, False)],
)
def test_a_headline_fitted_by_likelihood_warns_of_a_large_cluster(models, size, warned):
    rng = np.random.default_rng(0)
    returns = 0.01 * (rng.normal(size=(120, 12)) + rng.normal(size=(120, 1)))
    data = pd.DataFrame(returns, pd.bdate_range("2020-01-01", periods=120)).add_prefix("S")
    sectors = {asset: "large" if at < size else "small" for at, asset in enumerate(data)}
    options = {"kind": "log-returns", "window": 100, "scenarios": 1024, "precision": 0.5}
    run = pipeline.backtest(data, sectors, days=1, model=models, **options)
    assert any("cluster of 10 assets" in text for text in run.manifest["warnings"]) == warned
