"""Inputs that break other copula libraries."""

import numpy as np
import pytest

from hkc_core import Clayton, Frank, Gaussian, Gumbel, Joe, fit


def test_gumbel_in_three_dimensions_is_not_a_pair():
    assert Gumbel(20.0, dim=3).logpdf([0.7] * 3) == pytest.approx(6.150924516237037, abs=1e-10)


def test_weak_gumbel_in_100_dimensions(reference):
    u = reference["points"]["100"]["central"]
    assert Gumbel(1.02, dim=100).logpdf(u) == pytest.approx(3.54, abs=0.005)


def test_strong_dependence_does_not_underflow(reference):
    pair = [0.969034207932297, 0.9638122014293545]
    assert Gumbel(244.3966206319112).logpdf(pair) == pytest.approx(-29.757547437476)
    assert Gumbel(63.3, survival=True).logpdf([0.002115107, 0.002104631]) == pytest.approx(8.894364)
    u = reference["points"]["100"]["near_1"]
    assert Joe(38.7, dim=100).logpdf(u) == pytest.approx(1143.326089835)


@pytest.mark.parametrize(
    ("copula", "expected"),
    [(Frank(80.0), 0.491335660243), (Clayton(1e4), 0.499965343842), (Gumbel(3e3), 0.499919921660)],
)
def test_cdf_under_strong_dependence(copula, expected):
    assert copula.cdf([0.5, 0.5]) == pytest.approx(expected, abs=1e-11)


def test_kendall_cdf_does_not_overflow():
    assert Clayton(38.0).kendall_cdf(1e-12) / 1e-12 == pytest.approx(1 + 1 / 38)


def test_tau_is_smooth_where_formulas_change_or_cancel():
    assert Frank(1e-5).tau == pytest.approx(1e-5 / 9, rel=1e-9)
    for theta in 2.0, 3.0:
        assert 0 < Frank(theta + 1e-9).tau - Frank(theta - 1e-9).tau < 1e-9
    assert Joe(2.0).tau == pytest.approx(2 - np.pi**2 / 6, abs=1e-14)


def test_strong_frank_can_be_found_and_sampled():
    assert Frank.from_tau(0.966).tau == pytest.approx(0.966, abs=1e-14)
    u = Frank(98.0).sample(5000, 0)
    assert ((u > 0) & (u < 1)).all()
    assert fit(u, nesting="frank").copula.root.copula.theta == pytest.approx(98, rel=0.05)


@pytest.mark.parametrize(("family", "dim"), [("clayton", 2), ("frank", 3)])
def test_slightly_negative_dependence_gives_the_independence_limit(family, dim):
    u = Gaussian(1.06 * np.eye(dim) - 0.06).sample(3000, 0)
    result = fit(u, nesting=family)
    assert result.converged
    assert result.copula.root.copula.theta == 0
    assert result.loglik == pytest.approx(0, abs=1e-8)
    assert "lower bound" in result.notes[0]


def test_a_row_of_ones_is_refused():
    u = Gumbel(2.0).sample(50, 0)
    u[7] = 1.0
    with pytest.raises(ValueError, match=r"Column 0, row 7: 1\.0 is not strictly between"):
        fit(u, nesting="gumbel")


@pytest.mark.parametrize("family", ["student", "gaussian", "gumbel"])
def test_fewer_rows_than_columns(family):
    u = Gumbel(1.5, dim=20).sample(10, 0)
    result = fit(u, nesting=family)
    assert np.isfinite(result.loglik)
    assert (result.shrinkage > 0) == (family != "gumbel")


@pytest.mark.parametrize("algorithm", ["projection", "conditional-inverse"])
def test_a_level_set_is_not_weighted_by_its_length(algorithm):
    u = Clayton(2.0).sample_level_set(0.1, 40_000, 0, algorithm=algorithm)
    share = (u[:, 0] ** -2 - 1) / 99
    assert np.mean(np.abs(share - 0.5) < 0.25) == pytest.approx(0.5, abs=0.01)
