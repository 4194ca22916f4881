"""The chain as a whole: no look-ahead, the same bits by every route, and reuse."""

import gc

import numpy as np
import pandas as pd
import pytest
from arch import arch_model

import pipeline
from pipeline import InputError
from pipeline.models.trees import Tree
from pipeline.runs.stages import copulas, margins
from tests import plain_headline

QUICK = {"window": 250, "scenarios": 2048, "precision": 0.5, "level": 0.95}
FIGURES = ["as_of", "model", "level", "var", "es", "var_se", "es_se", "key"]


@pytest.fixture
def prices(simulated):
    return simulated[0].iloc[:300, [0, 1, 3, 4, 6]].copy()


@pytest.fixture
def sectors(simulated):
    return simulated[1]


@pytest.fixture
def fitted_days(monkeypatch):
    """The as_of of every fit that is really made, by stage."""
    days = {"margins": [], "copulas": []}
    fit_margins, fit_copula = margins.fit_windows, copulas.compute

    def spy_on_margins(tasks):
        days["margins"] += [window.as_of for window, _ in tasks]
        return fit_margins(tasks)

    def spy_on_copulas(name, model, fitted, groups):
        days["copulas"].append(fitted.window.as_of)
        return fit_copula(name, model, fitted, groups)

    monkeypatch.setattr(margins, "fit_windows", spy_on_margins)
    monkeypatch.setattr(copulas, "compute", spy_on_copulas)
    return days


def test_forecasts_meet_the_next_days_return(prices, sectors):
    weights = pd.Series([0.5, -0.2, 0.3, 0.0, 0.4], prices.columns)
    table = pipeline.backtest(prices, sectors, weights, days=40, model="fhs", **QUICK).forecasts
    assert table["date"].tolist() == prices.index[-40:].tolist()
    assert table["as_of"].tolist() == prices.index[-41:-1].tolist()
    assert table["realized"].to_numpy() == pytest.approx((prices.pct_change() @ weights).tail(40))
    assert table["hit"].any()
    assert (table["hit"] == (table["realized"] < -table["var"])).all()
    assert (table["hit"] == (table["pit"] < 0.05)).mean() > 0.9


def test_a_return_beyond_every_scenario_has_the_pit_of_half_a_scenario(prices):
    prices.iloc[-2:] *= 0.7
    prices.iloc[-1] *= 1.9
    table = pipeline.backtest(prices, days=2, model="historical", **QUICK).forecasts
    assert table["pit"].tolist() == pytest.approx([0.5 / 251, 250.5 / 251])


@pytest.mark.parametrize("with_sectors", [True, False])
def test_changing_a_days_price_leaves_that_days_var_unchanged(prices, sectors, with_sectors):
    day, changed, sectors = prices.index[-3], prices.copy(), sectors if with_sectors else None
    changed.loc[day] *= [0.8, 0.9, 0.85, 0.9, 0.95]
    before, after = (
        pipeline.backtest(p, sectors, days=5, **QUICK).forecasts for p in (prices, changed)
    )
    known = before["date"] <= day
    pd.testing.assert_frame_equal(before[known][FIGURES], after[known][FIGURES], check_exact=True)
    assert after["hit"][after["date"] == day].all()
    assert (after["var"] != before["var"])[~known].all()


@pytest.mark.parametrize("refit", ["daily", "weekly", "monthly", "quarterly"])
def test_a_daily_run_gives_the_bits_of_the_backtest(prices, refit):
    history = pipeline.backtest(prices, days=12, refit=refit, **QUICK).forecasts
    as_of = prices.index[-4]
    today = pipeline.forecast(prices[:as_of], refit=refit, **QUICK).forecasts
    same_day = history[history["as_of"] == as_of].reset_index(drop=True)
    pd.testing.assert_frame_equal(today[FIGURES], same_day[FIGURES], check_exact=True)


@pytest.mark.slow
def test_workers_give_the_same_bits(prices, sectors):
    one, two = (pipeline.backtest(prices, sectors, days=30, workers=n, **QUICK) for n in (1, 2))
    for name in ("forecasts", "tests", "contributions"):
        assert (one.path / f"{name}.parquet").read_bytes() == (
            two.path / f"{name}.parquet"
        ).read_bytes()


def test_sparser_refits_fall_on_the_periods_first_day_and_margins_stay_daily(prices, sectors):
    table = pipeline.backtest(
        prices, sectors, days=30, model="hkc", refit="monthly", **QUICK
    ).forecasts
    first_days = prices.index.to_series().groupby(prices.index.to_period("M")).transform("min")
    assert table["fitted_on"].tolist() == first_days[table["as_of"]].tolist()
    assert table["var"].is_unique


def test_an_asset_that_enters_within_a_period_brings_a_refit(prices, sectors):
    prices.iloc[:42, 0] = np.nan
    table = pipeline.backtest(
        prices, sectors, days=12, model="hkc", refit="quarterly", **QUICK
    ).forecasts
    assert table["fitted_on"].iloc[-1] == prices.index[292]
    assert table["fitted_on"].nunique() == 2


def test_a_new_portfolio_or_level_reuses_the_fits(prices, sectors, tmp_path, fitted_days):
    first = pipeline.backtest(prices, sectors, days=4, out=tmp_path, **QUICK).forecasts
    # Two copulas on each of four days, and the headline's on the first of the month.
    assert (len(fitted_days["margins"]), len(fitted_days["copulas"])) == (4 + 1, 8 + 1)
    more_levels = pipeline.backtest(
        prices, sectors, days=4, out=tmp_path, **QUICK | {"level": [95, 99]}
    )
    assert more_levels.forecasts.query("level == 0.95")["var"].tolist() == first["var"].tolist()
    other = pipeline.backtest(prices, sectors, {"SIM_BANK1": 1}, days=4, out=tmp_path, **QUICK)
    assert (other.forecasts["var"] != first["var"]).all()
    assert (len(fitted_days["margins"]), len(fitted_days["copulas"])) == (4 + 1, 8 + 1)


def test_a_revised_price_redoes_just_the_windows_that_hold_it(
    prices, sectors, tmp_path, fitted_days
):
    pipeline.backtest(prices, sectors, days=8, model="hkc-moments", out=tmp_path, **QUICK)
    for days in fitted_days.values():
        days.clear()
    prices.iloc[-4, 2] *= 1.01
    pipeline.backtest(prices, sectors, days=8, model="hkc-moments", out=tmp_path, **QUICK)
    assert fitted_days["margins"] == fitted_days["copulas"] == list(prices.index[-4:-1].date)


def test_a_revised_price_moves_the_headline_between_its_fits(prices, sectors, tmp_path):
    settings = {"days": 8, "model": "hkc", **QUICK}
    before = pipeline.backtest(prices, sectors, out=tmp_path, **settings).forecasts["var"]
    prices.iloc[-4, 2] *= 1.01
    after = pipeline.backtest(prices, sectors, out=tmp_path, **settings).forecasts["var"]
    assert (after != before).tolist() == [False] * 5 + [True] * 3
    assert (
        after.tolist() == pipeline.backtest(prices, sectors, **settings).forecasts["var"].tolist()
    )


def test_prices_and_returns_give_the_same_forecasts(prices, sectors):
    kinds = {
        "prices": prices,
        "log-returns": np.log(prices).diff()[1:],
        "simple-returns": prices.pct_change()[1:],
    }
    found = [
        pipeline.forecast(data, sectors, kind=kind, **QUICK).forecasts["var"]
        for kind, data in kinds.items()
    ]
    assert np.array(found[1:]) == pytest.approx(np.array([found[0]] * 2), rel=1e-4)


def test_the_order_of_the_columns_changes_nothing(prices, sectors):
    found = [
        pipeline.forecast(p, sectors, **QUICK).forecasts for p in (prices, prices.iloc[:, ::-1])
    ]
    pd.testing.assert_frame_equal(*found, check_exact=True)


def test_suspect_data_and_proxies_are_warned_of(prices, sectors):
    prices.iloc[200:, 0] /= 2
    prices.iloc[:100, 1] = np.nan
    portfolio = pd.DataFrame({"asset": ["SIM_BANK2"], "weight": [1], "proxy": ["SIM_BANK1"]})
    run = pipeline.forecast(prices, sectors, portfolio, **QUICK)
    assert set(run.forecasts["status"]) == {"short history: SIM_BANK2; proxy; proxied: 100.0%"}
    warnings = " ".join(run.manifest["warnings"])
    assert "1 possible split" in warnings
    assert "SIM_BANK2 has a short history, which is completed from SIM_BANK1" in warnings


def test_sectors_may_be_a_mapping_and_odd_weights_are_warned_of(prices):
    labels = dict(zip(prices, "AABBC", strict=True))
    run = pipeline.backtest(
        prices, labels, {"SIM_BANK1": 5}, days=np.int64(1), model="fhs", **QUICK
    )
    assert run.manifest["sectors"] == {asset: [label] for asset, label in labels.items()}
    assert any("add up to 5" in warning for warning in run.manifest["warnings"])


def test_a_book_valued_at_an_earlier_price_is_marked_until_its_outcome_is_unknown(prices):
    prices.iloc[-3:, 0] = np.nan
    books = pd.DataFrame({"book": ["Gone", "Sound"], "asset": prices.columns[:2], "weight": 1})
    run = pipeline.backtest(prices, None, books, days=3, model="fhs", max_gap=2, **QUICK)
    gone, sound = (rows for _, rows in run.forecasts.groupby("book"))
    assert gone["status"].tolist() == ["ok", "carried: SIM_BANK1", "carried: SIM_BANK1"]
    assert gone["realized"].isna().tolist() == [False, False, True]
    assert set(sound["status"]) == {"ok"}
    assert any("SIM_BANK1 had no return while held" in text for text in run.manifest["warnings"])


@pytest.mark.parametrize("days", [1, 3])
def test_an_outcome_that_is_missing_on_the_last_day_is_counted(prices, days):
    prices.iloc[-1, 0] = np.nan
    run = pipeline.backtest(prices, days=days, model="fhs", max_gap=0, **QUICK)
    assert run.summary[["days", "missing"]].to_numpy().tolist() == [[days - 1, 1]]


def test_findings_are_those_known_on_the_day(prices):
    prices.iloc[-3, 0] *= 1.7
    run = pipeline.forecast(prices, as_of=prices.index[-3], model="fhs", **QUICK)
    assert run.findings["kind"].tolist() == ["jump"]


def test_a_single_series_is_data_too(prices):
    table = pipeline.forecast(prices["SIM_BANK1"], **QUICK).contributions
    assert set(table["asset"]) == {"SIM_BANK1"}


def test_a_stale_asset_is_named_and_keeps_its_risk(prices, sectors):
    frozen = prices.copy()
    frozen.iloc[-40:, 0] = frozen.iloc[-41, 0]
    live = pipeline.forecast(prices[:-40], sectors, {"SIM_BANK1": 1}, **QUICK).forecasts
    stale = pipeline.forecast(frozen, sectors, {"SIM_BANK1": 1}, **QUICK).forecasts
    assert set(stale["status"]) == {"stale: SIM_BANK1"}
    assert stale["var"].to_numpy() == pytest.approx(live["var"], rel=0.2)


def test_var_is_negative_when_all_returns_are_gains(prices):
    gains = 0.01 + 0.001 * np.log(prices).diff()[1:]
    table = pipeline.backtest(gains, kind="log-returns", days=3, **QUICK).forecasts
    assert (table["var"] < 0).all()
    assert (table["es"] > table["var"]).all()


def test_a_window_that_cannot_be_fitted_is_isolated_and_shown(prices, sectors, monkeypatch):
    fit, calls = Tree.fit, iter(range(100))

    def fail_on_the_second_day(*arguments):
        if next(calls) == 1:
            raise ArithmeticError("no convergence")
        return fit(*arguments)

    monkeypatch.setattr(Tree, "fit", fail_on_the_second_day)
    run = pipeline.backtest(prices, sectors, days=4, model=["hkc", "fhs"], refit="daily", **QUICK)
    failed = run.forecasts[run.forecasts["status"] != "ok"]
    assert failed[["model", "status"]].to_numpy().tolist() == [["hkc", "failed: no convergence"]]
    assert failed[["var", "hit"]].isna().all(axis=None)
    assert run.summary["missing"].tolist() == [1, 0]
    assert any("no convergence" in warning for warning in run.manifest["warnings"])


def test_ten_day_periods_do_not_overlap(prices, sectors):
    run = pipeline.backtest(prices, sectors, days=45, horizon=10, model="hkc", **QUICK)
    table, ends = run.forecasts, prices.iloc[-41::10]
    assert table["as_of"].tolist() == ends.index[:-1].tolist()
    assert table["date"].tolist() == ends.index[1:].tolist()
    assert table["realized"].to_numpy() == pytest.approx(ends.pct_change()[1:].mean(axis=1))
    one_day = pipeline.forecast(prices[:-10], sectors, model="hkc", **QUICK).forecasts["var"].item()
    assert table["var_sqrt_time"].iloc[-1] == pytest.approx(np.sqrt(10) * one_day)


def market_deviation(returns):
    """Under `hkc`, equal weights in all stocks are the market, which has a filter of its own."""
    market = returns.to_numpy().mean(axis=1, keepdims=True)
    return np.sqrt(plain_headline.market_variances(market)[1].variance.item())


def independent_var(returns):
    """At 95%, of equal weights in stocks that each follow a GARCH(1,1)-t of their own."""
    rng, draws = np.random.default_rng(0), []
    for _, own in returns.items():
        fit = arch_model(100 * np.log1p(own), dist="t").fit(disp="off")
        nu, variance = fit.params["nu"], fit.forecast().variance.iloc[-1, 0]
        moves = fit.params["mu"] + np.sqrt(variance * (1 - 2 / nu)) * rng.standard_t(nu, 400_000)
        draws.append(np.expm1(moves / 100))
    return -np.quantile(np.mean(draws, axis=0), 0.05)


@pytest.mark.parametrize("columns", [[0], [0, 1], [0, 2]], ids=["one", "one sector", "two alone"])
def test_every_model_runs_on_the_smallest_universes(prices, sectors, columns):
    models = ["hkc", "hkc-tau", "hkc-frank", "hkc-aic", "student-t", "vine", "independence", "fhs"]
    prices, settings = prices.iloc[:, columns], QUICK | {"scenarios": 8192}
    table = pipeline.forecast(prices, sectors, model=models, **settings).forecasts
    assert set(table["status"]) == {"ok"}
    var, returns = table.set_index("model")["var"], prices.pct_change().tail(QUICK["window"])
    assert var["independence"] == pytest.approx(independent_var(returns), rel=0.02)
    assert table["volatility"].iloc[0] == pytest.approx(market_deviation(returns), rel=0.05)
    # These share their margins, so they differ only in the shape of one pair's dependence.
    others = var.drop(["hkc", "independence"]).to_numpy()
    assert others == pytest.approx(np.median(others), rel=0.05)


def test_more_assets_than_days(simulated):
    rng = np.random.default_rng(0)
    returns = 0.01 * (rng.standard_normal((100, 1)) + rng.standard_normal((100, 120)))
    data = pd.DataFrame(returns, simulated[0].index[:100]).add_prefix("A")
    models = ["hkc", "student-t", "gaussian"]
    run = pipeline.forecast(data, kind="log-returns", model=models, **QUICK | {"window": 100})
    # The headline has today's volatility, and the others about that of the whole window.
    deviations = [market_deviation(np.expm1(data)), *[returns.mean(axis=1).std()] * 2]
    assert run.forecasts["var"].to_numpy() == pytest.approx(1.645 * np.array(deviations), rel=0.04)


def test_other_margins_apply_to_every_filtered_model(prices, sectors):
    run = pipeline.forecast(
        prices, sectors, margins="gjr-empirical", model=["hkc", "historical"], **QUICK
    )
    assert set(run.day().margins()["margins"]) == {"gjr-empirical"}
    assert run.manifest["models"]["historical"]["margins"] == "none-empirical"


@pytest.mark.parametrize(("keep", "days"), [(False, 1), (True, 3)])
def test_only_the_last_pit_window_is_kept_unless_asked(prices, keep, days):
    run = pipeline.backtest(prices, days=3, model="fhs", keep_pit=keep, **QUICK)
    pit = pd.read_parquet(run.path / "stages" / "pit")
    assert np.stack(pit["pit"]).shape == (5 * days, 250)
    assert np.stack(pit["pit"]).mean() == pytest.approx(0.5, abs=0.02)


def test_a_temporary_folder_lives_as_long_as_anything_that_reads_it(prices):
    run = pipeline.forecast(prices, model="fhs", **QUICK)
    path, day = run.path, run.day()
    del run
    gc.collect()
    assert day.risk()["var"].item() > 0
    del day
    gc.collect()
    assert not path.exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"days": 60}, "DataFrame: the history is too short: 299 returns"),
        ({"end": "31.1.2019"}, "end must be a date"),
        ({"days": 0}, "days"),
        ({"days": 2.5}, "days cannot be 2.5"),
        ({"sectors": ["Banks"] * 5}, "A list cannot be read"),
        ({"end": "1900-01-02", "strict": True}, "too short: 0 returns"),
        ({"workers": 0}, "workers"),
        ({"portfolio": {"SIM_BANKK1": 1}}, "'SIM_BANKK1' is not an asset"),
        ({"windows": 300}, "Did you mean 'window'"),
    ],
)
def test_bad_input_is_refused_with_its_cause(prices, arguments, message):
    with pytest.raises(InputError, match=message):
        pipeline.backtest(prices, **QUICK | arguments)


@pytest.mark.slow
def test_the_papers_backtest_refits_its_models_on_each_day(real_data):
    files = (real_data / "data" / f"dax28_{name}.csv" for name in ("prices", "sectors"))
    run = pipeline.backtest(*files)
    table = run.forecasts
    assert len(table) == 500 * 4 * 4
    assert (table["fitted_on"] == table["as_of"])[table["model"] != "hkc"].all()
    assert set(table["status"]) == {"ok", "stale: BAYN.DE"}
    assert (table["var_se"] / table["var"])[table["level"] == 0.99].max() <= 0.003
    assert {"kupiec", "markov", "weibull", "conditional_coverage", "haas", "gmm_2", "gmm_5"} <= set(
        run.tests["test"]
    )
    assert (run.path / "report.html").stat().st_size > 0
