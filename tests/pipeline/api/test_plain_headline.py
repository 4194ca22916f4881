"""The headline model against `tests/plain_headline.py`, which shares no code with it.

The covariance and the clusters involve no sampling, so they must agree closely. VaR and ES must
agree within four standard errors of the two simulations, and an allowance for one error that the
product does not report: it measures steps 5 and 6 on 8,192 fixed draws. Against three million
plain draws, that moved a broad book's 99% ES by up to 1.5%, and no other book's by 0.5%.
"""

from functools import cached_property

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pipeline
from tests import plain_headline as plain

DRAWS, PARTS = 400_000, 40
SECTORS = [[0, 1, 2], [3, 4, 5], [6, 7]]
BOOKS = {
    "long": np.full(8, 1 / 8),
    "short": np.full(8, -1 / 8),
    "one stock": np.array([1.0, 0, 0, 0, 0, 0, 0, 0]),
    "pair": np.array([1.0, -1, 0, 0, 0, 0, 0, 0]),
    "banks against utilities": np.array([2, 2, 2, 0, 0, 0, -3, -3]) / 6,
}
ALLOWANCE = {"long": 0.015, "short": 0.015}
# The day, the first trading day of its month, on which the tree is fitted, and the window.
CASES = {"crisis": ("2020-04-01", "2020-04-01", 500), "calm": ("2024-07-05", "2024-07-01", 1158)}


class Case:
    def __init__(self, prices, sectors, as_of, fitted_on, window):
        held = pd.DataFrame(BOOKS, prices.columns).rename_axis(index="asset", columns="book")
        self._given = (prices, sectors, held.stack().rename("value").reset_index())
        self._settings = {"as_of": as_of, "window": window, "level": [0.99, 0.95]}
        returns, self._rng = prices.pct_change(), np.random.default_rng(0)
        self.scale = plain.Scale(returns[:as_of].tail(window).to_numpy())
        self.tree = plain.Tree(
            returns[:fitted_on].tail(window).to_numpy(), SECTORS, DRAWS, self._rng
        )

    def forecast(self, **settings):
        return pipeline.forecast(*self._given, **self._settings, **settings)

    @cached_property
    def run(self):
        return self.forecast(model="hkc", horizon=[1, 10], scenarios=2**17)

    @cached_property
    def returns(self):
        tomorrow = plain.one_day(self.scale, self.tree)
        return {1: tomorrow, 10: plain.several_days(self.scale, tomorrow, 10, self._rng)}


@pytest.fixture(scope="module", params=CASES)
def case(request, simulated):
    return Case(*simulated, *CASES[request.param])


def measures(pnl, level):
    worst = np.sort(pnl)[: round(len(pnl) * (1 - level))]
    return np.array([-worst[-1], -worst.mean()])


def test_the_betas_between_stocks_are_those_of_the_plain_covariance(case, simulated):
    """A propagated shock is a regression under the covariance. A small one is the same in logs."""
    day, assets, covariance = case.run.day(), simulated[0].columns, case.scale.covariance
    for i, asset in enumerate(assets):
        moves = day.shock(f"{asset}=+0.00001%", propagate=True).moves.set_index("factor")["change"]
        betas = moves[assets].to_numpy() / moves[asset]
        assert betas == pytest.approx(covariance[i] / covariance[i, i], rel=1e-5)


def test_normal_scenarios_have_the_plain_covariance(case):
    """Sobol points in the direction of the loss leave an error of about 0.05%."""
    rows = case.forecast(model="normal-covariance", scenarios=2**17).forecasts
    assert len(rows) == 2 * len(BOOKS)
    for row in rows.itertuples():
        deviation = np.sqrt(BOOKS[row.book] @ case.scale.covariance @ BOOKS[row.book])
        z = stats.norm.ppf(row.level)
        expected = deviation * np.array([z, stats.norm.pdf(z) / (1 - row.level)])
        assert [row.var, row.es] == pytest.approx(expected, rel=0.005)


def test_the_tree_is_the_plain_one(case):
    """The plain nesting copula rests on simulated loadings and Kendall functions."""
    root = case.run.day().copula.root
    found = [(node.copula.theta, node.copula.delta) for node in root.children]
    expected = [(cluster.theta, cluster.delta) for cluster in case.tree.clusters]
    assert np.array(found) == pytest.approx(np.array(expected), rel=1e-4)
    assert root.copula.corr == pytest.approx(case.tree.corr, abs=0.005)
    assert root.copula.df == pytest.approx(case.tree.df, rel=0.03)


@pytest.mark.parametrize("horizon", [1, 10])
def test_var_and_es_are_the_plain_ones(case, horizon):
    rows = case.run.forecasts.query("horizon == @horizon")
    assert len(rows) == 2 * len(BOOKS)
    for row in rows.itertuples():
        pnl = case.returns[horizon] @ BOOKS[row.book]
        expected = measures(pnl, row.level)
        parts = [measures(part, row.level) for part in np.split(pnl, PARTS)]
        error = np.hypot(stats.sem(parts), [row.var_se, row.es_se]) / expected
        gap = np.abs([row.var, row.es] / expected - 1)
        assert (gap < np.hypot(4 * error, ALLOWANCE.get(row.book, 0.005))).all(), (row, gap, error)
        assert (error < 0.012).all()  # Or the comparison would show little.
        assert row.volatility == pytest.approx(pnl.std(), rel=0.01)
