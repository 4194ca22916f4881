"""The study and the benchmark run, and a small study finds size and power where they belong."""

import pytest
from scipy import integrate, stats

from reports import backtest_benchmark, backtest_study
from reports.backtest_simulation import Innovation


def test_the_simulated_law_has_the_es_it_claims():
    law = stats.t(5, scale=Innovation(5).scale)
    assert law.std() == pytest.approx(1)
    expected = -integrate.quad(law.ppf, 0, 0.025)[0] / 0.025
    assert Innovation(5).shortfall(0.025) == pytest.approx(expected)


def test_correct_forecasts_are_seldom_rejected():
    samples = backtest_study.samples(backtest_study.scaled, 250, 0.95, 300)
    # Three standard errors above 5%. The full study holds each test to 6%.
    assert backtest_study.rejections(samples)["finite"].max() < 8.8


@pytest.mark.parametrize(
    ("alternative", "powerful", "blind"),
    [
        ("20% too low", ["kupiec", "acerbi_szekely_2"], ["haas_independence"]),
        ("thin tails", ["berkowitz_tail"], ["kupiec", "gmm_independence"]),
        ("historical", ["berkowitz_tail"], ["binomial"]),
    ],
)
def test_wrong_forecasts_are_rejected_for_the_right_reason(alternative, powerful, blind):
    samples = backtest_study.samples(backtest_study.ALTERNATIVES[alternative], 500, 0.95, 40)
    power = backtest_study.rejections(samples)["finite"]
    assert power[powerful].min() > 50
    assert power[blind].max() < 25


def test_most_correct_forecasts_pass_and_most_wrong_ones_do_not():
    def verdicts(model, count):
        return backtest_study.verdicts(backtest_study.samples(model, 500, 0.99, count))

    correct = verdicts(backtest_study.scaled, 300)
    assert correct["pass"] > 75
    assert correct["any rejection"] < 8.8
    assert verdicts(backtest_study.ALTERNATIVES["20% too low"], 40)["pass"] < 40


def test_the_benchmark_runs():
    assert len(backtest_benchmark.measure(30, 2, "var", ["summary"])) == 3
