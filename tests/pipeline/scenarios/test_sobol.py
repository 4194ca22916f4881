import numpy as np
import pytest
from scipy.stats import qmc

from pipeline.scenarios import sobol
from pipeline.scenarios.sobol import BITS, scrambled


@pytest.mark.parametrize(
    ("dim", "count"), [(1, 1), (3, 2), (32, 128), (2048, 4096), (21201, 4), (5, 2**19)]
)
def test_the_points_are_scipy_s(dim, count):
    theirs = qmc.Sobol(dim, bits=BITS, rng=np.random.default_rng([7, dim])).random(count)
    ours = scrambled(dim, count, np.random.default_rng([7, dim]))
    assert np.array_equal(ours, theirs.T * 2**BITS)


def test_they_are_the_same_without_scipy_s_file(monkeypatch, tmp_path):
    assert sobol._NUMBERS.is_file()
    ours = scrambled(9, 64, np.random.default_rng(1))
    monkeypatch.setattr(sobol, "_NUMBERS", tmp_path / "moved")
    assert np.array_equal(ours, scrambled(9, 64, np.random.default_rng(1)))
