import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from arch import arch_model
from arch.data import sp500
from hypothesis import given, settings
from hypothesis import strategies as st

from pipeline.models.margins.estimation import KERNEL, fit_margins
from pipeline.models.margins.garch import derivatives
from pipeline.models.margins.newton import maximize
from pipeline.models.margins.recursion import PARAMETERS, backcast
from pipeline.models.margins.spec import GARCH_T

RETURNS = np.diff(np.log(sp500.load()["Adj Close"].to_numpy()))
PANELS = ["dax28_prices", "dji30_logreturns", "sp500_prices"]
ARCHS_BEST = Path(__file__).with_name("archs_best_logliks.csv")
GARCH = [PARAMETERS.index(name) for name in ("mu", "omega", "alpha", "beta", "nu")]


def fit_one(returns):
    return fit_margins(np.array([returns]), GARCH_T, ["asset"])[0]


def at(series, parameters):
    found = derivatives(series[None], np.array([backcast(series)]), np.array([0]), parameters[None])
    return [part[0] for part in found]


@given(
    st.floats(-0.2, 0.2),
    st.floats(0.01, 1),
    st.floats(0.01, 0.3),
    st.floats(0.1, 0.69),
    st.floats(2.5, 80),
)
@settings(max_examples=15)
def test_likelihood_is_archs_and_its_derivatives_match_differences(mu, omega, alpha, beta, nu):
    series, point = 100 * RETURNS[:333], np.array([mu, omega, alpha, beta, nu])
    loglik, gradient, hessian = at(series, point)
    assert loglik == pytest.approx(arch_model(series, dist="t").fix(point).loglikelihood, abs=1e-8)
    for i, step in enumerate(1e-5 * np.eye(5)):
        up, down = at(series, point + step), at(series, point - step)
        assert (up[0] - down[0]) / 2e-5 == pytest.approx(gradient[i], rel=1e-5, abs=1e-5)
        assert (up[1] - down[1]) / 2e-5 == pytest.approx(hessian[i], rel=1e-4, abs=1e-5)


def test_a_fit_has_the_same_bits_whatever_is_fitted_beside_it():
    windows = np.array([RETURNS[start : start + 400] for start in range(0, 4400, 400)])
    windows[3, 100:160] = 0  # A shorter series, which is padded.
    together = fit_margins(windows, GARCH_T, list("abcdefghijk"))
    for window, margin in zip(windows, together, strict=True):
        assert np.array_equal(fit_one(window).parameters, margin.parameters)


@pytest.mark.parametrize("unit", [1e-3, 1, 100, 1e4])
def test_results_do_not_depend_on_the_unit(unit):
    # In decimals arch itself reports convergence at 2.79%.
    margin, decimal = fit_one(unit * RETURNS[-1000:]), fit_one(RETURNS[-1000:])
    assert margin.volatility / unit == pytest.approx(0.0204, abs=5e-5)
    assert margin.volatility / unit == pytest.approx(decimal.volatility, rel=1e-9)
    assert margin.scores == pytest.approx(decimal.scores, abs=1e-8)


def test_newton_finds_maxima_on_faces_of_the_box_from_where_the_function_is_convex():
    def objective(problems, points):
        x, y = points.T
        hessians = np.zeros((len(x), 2, 2))
        hessians[:, 0, 0], hessians[:, 1, 1] = -np.cos(x), -2
        return np.cos(x) - (y - 2) ** 2, np.column_stack([-np.sin(x), 4 - 2 * y]), hessians

    found = maximize(
        objective, np.array([[[2.8, 0]], [[-1, 1]]]), np.array([-3.0, 0]), np.array([3.0, 1])
    )
    assert found.converged.all()
    assert found.points == pytest.approx(np.array([[0, 1], [0, 1]]), abs=1e-3)


def test_newton_does_not_call_a_nan_converged():
    def objective(problems, points):
        return np.full(1, np.nan), np.full((1, 1), np.nan), np.full((1, 1, 1), np.nan)

    assert not maximize(objective, np.zeros((1, 1, 1)), -np.ones(1), np.ones(1)).converged.any()


def best_feasible_of_arch(model):
    starts, variance = [(0.05, 0.93), (0.2, 0.5), (0.02, 0.975)], np.var(model.y)
    starts = [None, *(np.array([0, variance * (1 - a - b), a, b, 7]) for a, b in starts)]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fits = [model.fit(starting_values=s, disp="off", show_warning=False) for s in starts]
    logliks = []
    # SLSQP may end a little beyond alpha + beta = 1, where the likelihood is higher.
    for fit in fits:
        point = fit.params.to_numpy().copy()
        point[2:4] /= max(point[2:4].sum(), 1)
        logliks.append(model.fix(point).loglikelihood)
    return max(logliks)


def real_windows(folder, panel):
    table = pd.read_csv(folder / "data" / f"{panel}.csv", index_col=0).dropna(axis=1).to_numpy()
    returns = 100 * (table if "logreturns" in panel else np.diff(np.log(table), axis=0))
    rng = np.random.default_rng(0)
    for _ in range(100):
        start, asset = rng.integers(len(returns) - 1158), rng.integers(returns.shape[1])
        margin = fit_one(returns[start : start + 1158, asset])
        yield margin, arch_model(margin.returns[~margin.stale], dist="t", rescale=False)


@pytest.mark.slow
@pytest.mark.parametrize("panel", PANELS)
def test_never_below_archs_best_fit_on_real_windows(real_data, panel):
    """arch's 400 fits are on file. Those of three windows are repeated, to show that it is true."""
    best = pd.read_csv(ARCHS_BEST)[panel]
    for i, (margin, model) in enumerate(real_windows(real_data, panel)):
        assert margin.method == KERNEL
        assert best[i] - model.fix(margin.parameters[GARCH]).loglikelihood < 0.001
        if i % 40 == 0:
            assert best_feasible_of_arch(model) == pytest.approx(best[i], abs=0.01)


if __name__ == "__main__":  # Writes the file, given the folder of market data.
    windows = {panel: real_windows(Path(sys.argv[1]), panel) for panel in PANELS}
    found = {panel: [best_feasible_of_arch(m) for _, m in own] for panel, own in windows.items()}
    pd.DataFrame(found).to_csv(ARCHS_BEST, index=False, float_format="%.5f")
