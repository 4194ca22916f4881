"""A model whose deviation of a book is far from the book's own says so; a sound one does not."""

import numpy as np
import pytest

import pipeline
from pipeline.engine.misfit import _ratio
from tests.samples import BOOKS


def garch(seed, days=3000):
    """Returns with fat tails, and the true deviation of each."""
    rng, variance, path = np.random.default_rng(seed), 1.0, []
    for shock in rng.standard_t(5, days) * 0.6**0.5:
        path.append((gain := shock * variance**0.5, variance**0.5))
        variance = 0.02 + 0.08 * gain**2 + 0.9 * variance
    return np.array(path).T


@pytest.mark.parametrize(("times", "least", "most"), [(1, 0, 0.005), (2.5, 0.9, 1), (0.4, 0.85, 1)])
def test_how_often_it_speaks(times, least, most):
    gains, deviations = garch(0)
    found = [_ratio(times * deviations[t], gains[t - 500 : t], 1.0) for t in range(500, 3000, 2)]
    assert least <= np.mean([ratio is not None for ratio in found]) <= most


@pytest.mark.parametrize("horizon", [1, 5])
@pytest.mark.parametrize("case", ["2_pair", "3_replica"])
def test_the_papers_model_does_not_fit_a_pair(case, horizon, tmp_path):
    files = BOOKS / "prices.csv", BOOKS / "sectors.csv", BOOKS / f"{case}.csv"
    models = ["hkc", "hkc-frank", "historical"]
    run = pipeline.forecast(*files, window=500, level=0.99, model=models, horizon=horizon)
    status = run.latest.set_index("model")["status"]
    assert status.str.contains("misfit").tolist() == [False, True, False]
    assert run.day(model="hkc-frank").with_portfolio(files[2]).status == status["hkc-frank"]
    assert "marked &#39;misfit&#39;" in (run.path / "report.html").read_text()
