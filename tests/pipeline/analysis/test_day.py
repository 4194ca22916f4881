import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pipeline
from pipeline import InputError
from pipeline.analysis import trace
from pipeline.engine.valuation import Valuation
from pipeline.models import window

MODELS = ["hkc", "hkc-moments", "hkc-clayton-frank", "student-t", "fhs"]
SETTINGS = {"window": 500, "level": [0.99, 0.95], "model": MODELS}
HEDGED = {"SIM_BANK1": 0.6, "SIM_BANK2": -0.4, "SIM_INDU1": 0.5, "SIM_UTIL1": -0.3}
IN_MONEY = pd.DataFrame({"asset": ["SIM_BANK1"], "value": [1e6]})


@pytest.fixture(scope="module")
def run(simulated):
    return pipeline.backtest(*simulated, days=2, **SETTINGS)


@pytest.fixture
def no_fitting(monkeypatch):
    monkeypatch.delattr(window, "fit_margins")
    monkeypatch.delattr(trace, "fit_copula")


@pytest.mark.parametrize("model", MODELS)
def test_a_stored_day_gives_its_published_figures_and_contributions_sum_to_them(run, model):
    published = run.latest[run.latest["model"] == model][["var", "es"]].to_numpy()
    assert np.array_equal(run.day(model=model).risk()[["var", "es"]], published)
    for table in (run.contributions.query("model == @model"), run.day(model=model).sectors()):
        sums = table.groupby("level", sort=False)[["var", "es"]].sum()
        assert sums.to_numpy() == pytest.approx(published, rel=1e-12)
        assert set(table["sector"]) == {"Banks", "Industry", "Utilities"}


@pytest.mark.parametrize("model", MODELS)
def test_a_figure_is_recomputed_from_the_folder_alone(run, model):
    table = pipeline.open_run(run.path).day(model=model).recompute()
    assert np.array_equal(table[["var", "es"]], table[["recomputed_var", "recomputed_es"]])


def test_what_if_equals_a_run_with_that_portfolio(run, simulated, request):
    expected = pipeline.forecast(simulated[0][:-1], simulated[1], HEDGED, **SETTINGS).forecasts
    request.getfixturevalue("no_fitting")
    found = pd.concat(run.day(model=model).with_portfolio(HEDGED).risk() for model in MODELS)
    assert np.array_equal(found[["var", "es"]], expected[["var", "es"]])


def test_what_if_values_quantities_at_the_days_close(run, simulated):
    day = run.day().with_portfolio(pd.DataFrame({"asset": ["SIM_BANK2"], "quantity": [300]}))
    assert day.in_money
    assert day.positions["SIM_BANK2"] == 300 * simulated[0]["SIM_BANK2"].iloc[-2]


def test_a_sector_alone_is_the_book_without_the_others(run):
    day = run.day()
    banks = day.sectors().query("sector == 'Banks'")
    alone = day.with_portfolio(day.positions.filter(like="BANK")).risk()
    assert banks["standalone_var"].tolist() == alone["var"].tolist()
    assert (banks["diversification"] > 0).all()


@pytest.mark.parametrize("model", ["hkc", "fhs"])
def test_the_parts_of_a_change_sum_to_it(run, model):
    earlier, later = (run.day(as_of, model) for as_of in run.forecasts["as_of"].unique())
    change = later.change_since(earlier)
    published = run.forecasts.query("model == @model and level == 0.99")["var"].tolist()
    assert change.loc[0, ["before", "after"]].tolist() == published
    assert (change["volatility"] + change["dependence"]).to_numpy() == pytest.approx(
        change["after"] - change["before"]
    )
    assert (change["positions"] == 0).all()


def test_a_change_of_positions_alone_is_put_down_to_positions(run):
    day = run.day()
    change = day.with_portfolio(2 * day.positions).change_since(day)
    assert change["positions"].to_numpy() == pytest.approx(change["before"], rel=1e-6)
    assert np.abs(change[["volatility", "dependence", "universe"]].to_numpy()).max() < 1e-15


def test_with_an_unchanged_copula_a_change_is_put_down_to_volatility(simulated):
    run = pipeline.backtest(*simulated, days=2, window=500, model="hkc-moments", refit="quarterly")
    earlier, later = (run.day(as_of) for as_of in run.forecasts["as_of"].unique())
    change = later.change_since(earlier)
    assert change["volatility"].to_numpy() == pytest.approx(change["after"] - change["before"])


@pytest.mark.slow
@pytest.mark.parametrize("model", ["hkc-moments", "hkc-clayton-frank"])
def test_stress_agrees_with_filtering_a_large_plain_sample(run, model):
    day = run.day(model=model)
    u = day.copula.sample(600_000, 0)
    v, fitted = day.copula.aggregate(u), day.margins()
    nu, mean, sd = (fitted[name].to_numpy() for name in ("nu", "mean", "volatility"))
    for sectors, quantile, width in ((["Banks"], 0.05, 0.008), (["Banks", "Utilities"], 0.2, 0.04)):
        kept = np.all([np.abs(v[sector] - quantile) < width for sector in sectors], axis=0)
        losses = -np.expm1(mean + sd * np.sqrt(1 - 2 / nu) * stats.t.ppf(u[kept], nu)) / 8
        stress, total = day.stress(sectors, quantile), losses.sum(axis=1)
        by_sector = pd.DataFrame(losses.T).groupby(fitted["sector"]).sum().T
        error = by_sector.sem() * 4 + 0.01 * total.mean()  # The band is not a point.
        assert ((stress.losses.set_index("sector")["loss"] - by_sector.mean()).abs() < error).all()
        risk = stress.risk.set_index("level").loc[0.95]
        assert stats.binomtest((total > risk["var"]).sum(), len(total), 0.05).pvalue > 1e-3
        assert total[total > np.quantile(total, 0.95)].mean() == pytest.approx(risk["es"], rel=0.05)


def test_contagion_is_each_sectors_stress_in_turn(run):
    contagion = run.day().contagion()
    banks = contagion[contagion["stressed"] == "Banks"]
    assert banks["loss"].tolist() == run.day().stress("banks").losses["loss"].tolist()
    matrix = contagion.pivot(index="stressed", columns="sector", values="mean_return")
    assert (matrix.idxmin() == matrix.columns).all()


def test_a_sector_named_twice_is_stressed_once(run):
    assert run.day().stress(["Banks", "banks"]).sectors == ("Banks",)


def test_an_asset_without_a_sector_stays_apart_from_a_sector_of_its_name(simulated):
    sectors = simulated[1].query("asset != 'SIM_UTIL2'").replace({"Banks": "SIM_UTIL2"})
    day = pipeline.forecast(simulated[0], sectors, window=300, model="hkc").day()
    for table in (day.stress("Industry").losses, day.sectors().query("level == 0.99")):
        held = table.set_index("sector")["position"]
        assert held[["SIM_UTIL2", "SIM_UTIL2 (asset)"]].tolist() == [3 / 8, 1 / 8]


def test_other_positions_have_a_status_of_their_own(simulated):
    prices = simulated[0].copy()
    prices.loc[: prices.index[-100], "SIM_BANK1"] = np.nan
    prices.loc[prices.index[-8] :, "SIM_UTIL1"] = prices["SIM_UTIL1"].iloc[-8]
    day = pipeline.forecast(prices, window=300, model="fhs").day()
    by_proxy = pd.DataFrame({"asset": ["SIM_BANK1"], "weight": [1], "proxy": ["SIM_BANK2"]})
    assert day.status == "stale: SIM_UTIL1"
    assert day.with_portfolio({"SIM_BANK2": 1}).status == "ok"
    assert "(short history: SIM_BANK1; proxy; proxied: 100.0%)" in repr(
        day.with_portfolio(by_proxy)
    )


def test_a_longer_horizon_is_named_and_not_compared_with_one_day(run, simulated):
    day = pipeline.forecast(*simulated, window=300, model="fhs", horizon=10).day()
    assert day.title.endswith("over 10 days")
    with pytest.raises(InputError, match="horizons differ"):
        day.change_since(run.day(model="fhs"))


def test_the_historical_model_has_no_margins_to_show_or_exchange(run, simulated):
    day = pipeline.forecast(*simulated, window=300, model="historical").day()
    assert day.margins()[["volatility", "nu", "p_uniform"]].isna().all(axis=None)
    with pytest.raises(InputError, match="no margins"):
        day.change_since(run.day(model="fhs"))


@pytest.mark.parametrize(
    ("question", "message"),
    [
        (lambda run: run.day().stress("Oil"), "Choose from Banks, Industry, Utilities"),
        (lambda run: run.day().stress("Banks", 1), "0.01"),
        (lambda run: run.day(model="student-t").stress("Banks"), "no sectors to stress"),
        (lambda run: run.day(model="fhs").copula, "not a tree"),
        (lambda run: run.day(model="vine"), "no model 'vine'"),
        (lambda run: run.day("2001-01-01"), "no forecast as of 2001-01-01"),
        (lambda run: run.day().with_portfolio({"OIL": 1}), "'OIL' is not an asset"),
        (lambda run: run.day().with_portfolio(HEDGED).recompute(), "not stored"),
        (lambda run: run.day().with_portfolio(IN_MONEY).change_since(run.day()), "in money"),
    ],
)
def test_a_question_that_has_no_answer_says_why(run, question, message):
    with pytest.raises(InputError, match=message):
        question(run)


@pytest.mark.parametrize(("model", "horizon"), [("fhs", 1), ("historical", 1), ("fhs", 10)])
def test_a_positions_contribution_is_the_slope_of_the_books_es(simulated, model, horizon):
    settings = {"window": 500, "level": 0.95, "model": model, "horizon": horizon, "precision": 0.5}
    run = pipeline.forecast(*simulated, HEDGED, **settings)
    day, published = run.day(), run.contributions.set_index("asset")["es"]
    for asset, weight in HEDGED.items():
        up, down = (day.with_portfolio(HEDGED | {asset: weight * x}).risk() for x in (1.001, 0.999))
        slope = (up["es"] - down["es"]).item() / 0.002
        assert published[asset] == pytest.approx(slope, abs=0.005 * published.sum())


def test_contributions_that_miss_the_total_are_refused(run, monkeypatch):
    sound = Valuation.weighted_pnl_in
    monkeypatch.setattr(Valuation, "weighted_pnl_in", lambda *given: 0.999 * sound(*given))
    with pytest.raises(pipeline.ForecastError, match="do not add up"):
        run.day().contributions()
