"""The GJR-t kernel against arch."""

import numpy as np
import pytest
from arch import arch_model

from pipeline.models.margins.estimation import fit_pnl


def simulate(seed, alpha, gamma, beta, days=1000):
    rng, h, gains = np.random.default_rng(seed), 1.0, []
    for z in rng.standard_t(6, days) / 1.5**0.5:
        gains.append(x := h**0.5 * z)
        h = 1 - alpha - gamma / 2 - beta + (alpha + gamma * (x < 0)) * x * x + beta * h
    return np.array(gains) + 0.03


@pytest.mark.parametrize(
    ("alpha", "gamma", "beta"), [(0.01, 0.15, 0.9), (0.15, -0.14, 0.9), (0.1, 0.1, 0.6)]
)
def test_it_finds_the_maximum_of_arch(alpha, gamma, beta):
    gains = simulate(1, alpha, gamma, beta)
    model = arch_model(gains, o=1, dist="t")
    theirs, ours = model.fit(disp="off"), fit_pnl(gains)
    assert (
        model.fix(ours.parameters[[0, 2, 3, 4, 5, 6]]).loglikelihood > theirs.loglikelihood - 0.01
    )
    assert ours.volatility**2 == pytest.approx(theirs.forecast().variance.iloc[-1, 0], rel=0.01)


def test_the_unit_of_the_gains_does_not_matter():
    gains = simulate(2, 0.02, 0.1, 0.9)
    assert fit_pnl(1e9 * gains).volatility == pytest.approx(1e9 * fit_pnl(gains).volatility)


@pytest.mark.parametrize("gain", [0.0, 12.5])
def test_a_certain_gain_stays_as_it_is(gain):
    margin = fit_pnl(np.full(300, gain))
    assert (margin.volatility / margin.volatilities == 1).all()
