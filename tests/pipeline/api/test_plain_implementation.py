"""The models on GARCH margins, and `historical`, against arch, scipy and many independent draws.

`test_plain_headline.py` does the same for `hkc` and `normal-covariance`.
"""

import numpy as np
import pandas as pd
import pytest
from arch import arch_model
from scipy import stats

import hkc_core
import pipeline

WINDOW, DRAWS, LEVELS = 600, 160_000, (0.99, 0.95)
ASSETS = ["SIM_BANK1", "SIM_BANK2", "SIM_BANK3", "SIM_INDU1", "SIM_INDU2", "SIM_UTIL1"]
SECTORS = {"Banks": [0, 1, 2], "Industry": [3, 4], "Utilities": [5]}
BOOKS = {"long": np.full(6, 1 / 6), "mixed": np.array([0.5, -0.3, 0.2, -0.4, -0.3, 0.1])}
FITS = {
    "hkc-tau": {"structure": SECTORS, "clusters": "survival-bb1", "method": "tau"},
    "hkc-frank": {"structure": SECTORS, "clusters": "frank"},
    "hkc-clayton-gaussian": {"structure": SECTORS, "clusters": "clayton", "nesting": "gaussian"},
    "hkc-survival-gumbel-frank": {
        "structure": SECTORS,
        "clusters": "survival-gumbel",
        "nesting": "frank",
    },
    "student-t": {},
    "gaussian": {"nesting": "gaussian"},
}
SIMULATED = ["hkc-moments", *FITS, "independence", "vine"]


@pytest.fixture(scope="module")
def prices(simulated):
    return simulated[0][ASSETS].tail(WINDOW + 1)


@pytest.fixture(scope="module")
def run(prices, simulated):
    portfolio = pd.DataFrame(
        [(book, *pair) for book, w in BOOKS.items() for pair in zip(ASSETS, w, strict=True)],
        columns=["book", "asset", "weight"],
    )
    models = [*SIMULATED, "fhs", "historical"]
    return pipeline.forecast(
        prices, simulated[1], portfolio, model=models, level=LEVELS, window=WINDOW
    )


@pytest.fixture(scope="module")
def garch(prices):
    fits = [
        arch_model(100 * np.diff(np.log(prices[a])), dist="t").fit(disp="off", tol=1e-10)
        for a in ASSETS
    ]
    return {
        "mean": np.array([fit.params["mu"] for fit in fits]) / 100,
        "sd": np.sqrt([fit.forecast().variance.iloc[-1, 0] for fit in fits]) / 100,
        "nu": np.array([fit.params["nu"] for fit in fits]),
        "residuals": np.column_stack([fit.std_resid for fit in fits]),
    }


def uniforms(name, u, run):
    rng = np.random.default_rng(0)
    if name == "independence":
        return rng.random((DRAWS, 6))
    if name == "hkc-moments":  # Its estimator has tests of its own.
        return run.day(model="hkc-moments").copula.sample(DRAWS, rng)
    if name == "vine":
        import pyvinecopulib as pv

        names = "indep", "gaussian", "student", "clayton", "gumbel", "frank"
        families = [getattr(pv.families, name) for name in names]
        controls = pv.FitControlsVinecop(family_set=families, selection_criterion="aic")
        return pv.Vinecop.from_data(u, controls=controls).sample(DRAWS // 4, seeds=[1])
    copula = hkc_core.fit(u, **FITS[name]).copula
    root = copula.root.copula
    if name == "student-t":
        return stats.t.cdf(
            stats.multivariate_t(shape=root.corr, df=root.df).rvs(DRAWS, rng), root.df
        )
    if name == "gaussian":
        return stats.norm.cdf(rng.multivariate_normal(np.zeros(6), root.corr, DRAWS))
    return copula.sample(DRAWS, rng)


def var_and_es(gains, level):
    count = round(len(gains) * (1 - level))
    worst = np.sort(gains)[:count]
    return np.array([-worst[-1], -worst.mean()])


@pytest.mark.slow
@pytest.mark.parametrize("name", SIMULATED)
def test_simulated_models_agree_within_sampling_error(name, run, garch):
    law = stats.t(garch["nu"], scale=np.sqrt(1 - 2 / garch["nu"]))
    innovations = law.ppf(uniforms(name, law.cdf(garch["residuals"]), run))
    returns = np.expm1(garch["mean"] + garch["sd"] * innovations)
    for row in run.forecasts[run.forecasts["model"] == name].itertuples():
        gains = returns @ BOOKS[row.book]
        parts = np.array([var_and_es(part, row.level) for part in np.split(gains, 20)])
        error = np.hypot(parts.std(axis=0, ddof=1) / np.sqrt(20), [row.var_se, row.es_se])
        assert (np.abs([row.var, row.es] - var_and_es(gains, row.level)) < 4 * error).all()
        assert (error < 0.04 * row.var).all()  # Or the comparison would show little.


@pytest.mark.parametrize(("name", "tolerance"), [("fhs", 1e-3), ("historical", 1e-12)])
def test_resampling_models_agree(name, tolerance, run, garch, prices):
    if name == "fhs":
        returns = np.expm1(garch["mean"] + garch["sd"] * garch["residuals"])
    else:
        returns = prices.pct_change().dropna().to_numpy()
    rows = run.forecasts[run.forecasts["model"] == name]
    assert len(rows) == 4
    for row in rows.itertuples():
        expected = var_and_es(returns @ BOOKS[row.book], row.level)
        assert [row.var, row.es] == pytest.approx(expected, rel=tolerance)


def test_the_vine_records_its_fewer_scenarios(run):
    assert set(run.forecasts["scenarios"][run.forecasts["model"] == "vine"]) == {8192}
    assert run.manifest["models"]["vine"]["refit"] == "quarterly"
