"""What days and books share must not show in their figures."""

import numpy as np
import pandas as pd
import pytest

import pipeline

FIGURES = ["var", "es", "var_se", "es_se", "volatility"]
MODELS = ["hkc", "hkc-frank"]


@pytest.fixture(scope="module")
def books(simulated):
    assets, rng = simulated[0].columns, np.random.default_rng(0)
    weights = {
        "long": rng.dirichlet(np.ones(len(assets))),
        "short": -rng.dirichlet(np.ones(len(assets))),
        "hedged": rng.normal(size=len(assets)) / len(assets),
        "one stock": np.eye(len(assets))[0],
    }
    table = pd.DataFrame(weights, assets.rename("asset")).rename_axis(columns="book")
    return table.stack().reset_index(name="weight")


@pytest.fixture(scope="module")
def run(simulated, books):
    return pipeline.backtest(*simulated, books, model=MODELS, days=25, level=0.99, workers=1)


def figures(run):
    return run.forecasts.set_index(["date", "model", "book"])[FIGURES]


@pytest.mark.parametrize("book", ["hedged", "one stock"])
def test_a_books_bits_depend_on_no_other_book_and_no_earlier_day(run, simulated, books, book):
    own = books[books["book"] == book]
    alone = figures(pipeline.backtest(*simulated, own, model=MODELS, days=1, level=0.99))
    pd.testing.assert_frame_equal(alone, figures(run).loc[alone.index], check_exact=True)


def test_shared_tilts_give_the_figures_of_plain_scenarios(run, simulated, books):
    settings = {"model": MODELS, "days": 1, "level": 0.99, "tilt": False, "scenarios": 2**19}
    plain = figures(pipeline.backtest(*simulated, books, **settings))
    tilted = figures(run).loc[plain.index]
    for name in ("var", "es"):
        error = np.hypot(plain[f"{name}_se"], tilted[f"{name}_se"])
        assert ((tilted[name] - plain[name]).abs() < 4 * error).all()


def test_a_monthly_shape_gives_nearly_the_figures_of_a_daily_one(run, simulated, books):
    daily = pipeline.backtest(*simulated, books, model="hkc", days=25, level=0.99, refit="daily")
    assert (daily.forecasts["fitted_on"] == daily.forecasts["as_of"]).all()
    assert run.forecasts.query("model == 'hkc'")["fitted_on"].nunique() <= 3
    ratio = (figures(run)["var"] / figures(daily)["var"]).dropna()
    assert len(ratio) == 100
    assert ratio.between(0.97, 1.03).all()


def test_a_days_margins_are_its_own_though_the_headline_needs_none(run):
    ours, papers = (run.day(model=model).margins() for model in MODELS)
    pd.testing.assert_frame_equal(ours, papers)
    earlier = run.forecasts["date"].unique()[-3]
    ours, papers = (run.day(earlier, model=model).margins() for model in MODELS)
    pd.testing.assert_frame_equal(ours, papers)
