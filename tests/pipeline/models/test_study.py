"""The forecast study calls the models directly. Its figures must be those of a backtest."""

import numpy as np
import pandas as pd
import pytest

import pipeline
from reports import forecast_runs
from reports.forecast_books import INDEX, WINDOW, Panel, portfolio
from reports.forecast_quality import RIVAL, scores

MODELS = ["hkc", RIVAL, "student-t"]


@pytest.mark.slow
def test_the_study_has_the_bits_of_a_backtest(simulated):
    returns = simulated[0].pct_change().iloc[1 : WINDOW + 4]
    sectors = pd.concat([simulated[1].set_index("asset")["sector"], pd.Series({INDEX: "Index"})])
    panel = Panel(returns.assign(**{INDEX: returns.mean(axis=1)}), sectors)
    books = portfolio(panel).query("book in ['long', 'pair 0', 'hedged 1', 'optimised']")
    thrift = {"refit": "monthly", "tilt": False, "scenarios": 8192, "precision": 0.5}
    run = pipeline.backtest(
        panel.returns,
        sectors.to_dict(),
        books,
        kind="simple-returns",
        days=3,
        model=MODELS,
        level=forecast_runs.LEVELS,
        **thrift,
    )
    study = forecast_runs.backtest("simulated", panel, MODELS)
    both = run.forecasts.merge(study, on=["date", "book", "model", "level"], suffixes=("", "_too"))
    assert len(both) == 3 * 4 * 3 * 2
    assert np.array_equal(both[["var", "es"]], both[["var_too", "es_too"]])
    assert both["realized"].to_numpy() == pytest.approx(both["realized_too"], abs=1e-15)
    assert set(scores(study).query("model == @RIVAL")["loss_ratio"]) == {1}
