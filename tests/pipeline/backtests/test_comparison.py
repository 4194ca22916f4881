import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from arch.bootstrap import MCS

from pipeline.backtests import validate
from pipeline.backtests.comparison import confidence_set, diebold_mariano


def ranking(forecasts, loss="quantile"):
    table = validate(pd.concat(forecasts)).comparison
    return table[table["loss"] == loss].set_index("model")


def pinball(forecasts):
    error = forecasts["realized"] + forecasts["var"]
    return np.maximum(0.05 * error, -0.95 * error)


@pytest.mark.parametrize(("days", "lags"), [(30, 3), (100, 4), (2500, 8)])
def test_diebold_mariano_against_statsmodels(days, lags):
    first, second = np.random.default_rng(days).exponential(size=(2, days))
    fit = sm.OLS(first - second, np.ones(days)).fit(
        cov_type="HAC", cov_kwds={"maxlags": lags, "use_correction": True}, use_t=True
    )
    assert diebold_mariano(first, second) == pytest.approx((fit.tvalues[0], fit.pvalues[0]))


@pytest.mark.parametrize("loss", ["quantile", "fz0"])
def test_the_true_model_wins_and_poor_ones_leave_the_set(loss, simulated):
    shares = {"high": 2.5, "true": 1, "low": 0.6}
    table = ranking([simulated(1000, share=s, model=name) for name, s in shares.items()], loss)
    assert table.index[0] == "true"
    assert table["rank"].tolist() == [1, 2, 3]
    assert table["in_mcs"].tolist() == [True, False, False]
    assert table["against"].fillna("-").tolist() == ["-", "true", "true"]
    assert (table["dm_statistic"].iloc[1:] > 2).all()


def test_each_model_gets_its_own_p_value_from_arch(simulated):
    models = {str(s): simulated(share=s, model=str(s)) for s in (1.2, 0.8, 1.0, 0.9)}
    losses = pd.DataFrame({name: pinball(forecasts) for name, forecasts in models.items()})
    procedure = MCS(losses, size=0.1, reps=2000, seed=0)
    procedure.compute()
    expected = procedure.pvalues["Pvalue"].to_dict()
    assert len(set(expected.values())) > 2
    assert ranking(models.values())["mcs_p"].to_dict() == pytest.approx(expected)


def test_models_are_ranked_on_the_days_that_all_have(simulated):
    early, late = simulated(model="early")[:250], simulated(share=1.1, model="late")[20:].copy()
    late.loc[100, "var"] = np.nan
    table = ranking([early, late])
    assert table["days"].tolist() == [229, 229]
    assert table.loc["early", "mean_loss"] == pytest.approx(pinball(early[20:].drop(100)).mean())


def test_a_model_without_es_is_ranked_by_quantile_loss_only(simulated):
    models = [simulated(model="full"), simulated(share=1.1, model="bare").drop(columns="es")]
    assert len(ranking(models)) == 2
    assert ranking(models, "fz0").index.tolist() == ["full"]


def test_identical_models_share_a_rank(simulated):
    table = ranking([simulated(model="a"), simulated(model="b"), simulated(share=3, model="c")])
    assert table["rank"].tolist() == [1, 1, 3]
    assert table["in_mcs"].tolist() == [True, True, False]
    assert table.loc["b", "note"].startswith("Undefined, because the two losses")


def test_pairs_are_antisymmetric(simulated):
    forecasts = pd.concat([simulated(model="a"), simulated(share=2, model="b")])
    pairs = validate(forecasts).pairwise.query("loss == 'quantile'")
    assert pairs["dm_statistic"].iloc[0] == -pairs["dm_statistic"].iloc[1] < 0


@pytest.mark.parametrize(
    ("rival", "ranked", "reason"),
    [
        (lambda f: f.assign(var=0.025), True, "same amount every day"),
        (
            lambda f: f[:40].assign(var=0.025),
            True,
            "too few exceptions are expected in 40 common days",
        ),
        (lambda f: f.assign(model="a", book="other"), True, "no other model"),
        (lambda f: f.assign(realized=0.012), False, "realized returns differ"),
        (lambda f: f.assign(var=np.nan), False, "no day that every model has"),
    ],
)
def test_comparisons_that_cannot_be_made(rival, ranked, reason, with_hits):
    first = with_hits(100, [], level=0.95, book="book", model="a")
    table = ranking([first, rival(first.assign(model="b"))])
    assert table["note"].str.contains(reason).all()
    assert table[["dm_p", "mcs_p", "in_mcs"]].isna().all(axis=None)
    assert table["rank"].notna().tolist() == [ranked] * 2


@pytest.mark.parametrize(("days", "models", "seed"), [(30, 2, 1), (250, 6, 2), (701, 4, 3)])
def test_the_confidence_set_is_arch_s(days, models, seed):
    losses = np.random.default_rng(seed).exponential(size=(models, days))
    procedure = MCS(losses.T, size=0.1, reps=2000, seed=seed)
    procedure.compute()
    expected = procedure.pvalues["Pvalue"].sort_index().tolist()
    assert confidence_set(losses, seed).tolist() == expected
