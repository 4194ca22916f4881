import numpy as np
from scipy import special

from pipeline.engine import distribution


def test_the_probability_of_a_return_against_interpolation_row_by_row():
    rng = np.random.default_rng(0)
    steps = rng.exponential(size=(300, 129)) * (rng.random((300, 129)) < 0.7)  # With jumps.
    quantiles = np.vstack([steps.cumsum(axis=1), np.zeros((3, 129))])
    returns = np.concatenate([rng.uniform(-80, 170, 200), quantiles[200:300, 40], [-1, 0, 1]])
    grid = np.array([-8, *distribution.SCORES, 8])
    scores = [
        (np.interp(x, row, grid) - np.interp(-x, -row[::-1], grid)) / 2
        for row, x in zip(distribution.extended(quantiles), returns, strict=True)
    ]
    found = distribution.probability_of(quantiles, returns)
    np.testing.assert_allclose(found, special.ndtr(scores), rtol=1e-13)
    assert found[-2] == 0.5


def test_a_quantile_against_interpolation():
    quantiles = np.random.default_rng(1).exponential(size=(1, 129)).cumsum(axis=1)
    scores = np.array([-np.inf, -9, -8, -5.5, -4, -3.99, -0.01, 0, 1.3, 4, 4.5, np.inf])
    expected = np.interp(scores, [-8, *distribution.SCORES, 8], distribution.extended(quantiles)[0])
    found = distribution.quantile_at(quantiles, np.zeros(len(scores), int), special.ndtr(scores))
    np.testing.assert_allclose(found, expected, rtol=1e-9)
