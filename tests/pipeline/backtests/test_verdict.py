import numpy as np
import pandas as pd
import pytest
from scipy import stats

from pipeline.backtests import validate
from pipeline.backtests.verdict import CLOSE, SIZES
from reports.backtest_simulation import SKEWED_BOOKS, Innovation, as_table
from reports.backtest_study import skewed_samples, verdict_of


def judged(forecasts):
    return validate(forecasts).summary.loc[0, ["verdict", "explanation"]].tolist()


@pytest.mark.parametrize(
    ("days", "hits", "verdict", "words"),
    [
        (500, [37, 151, 180, 342, 455], "pass", "5 exceptions in 500 days, against 5.0 expected."),
        (500, range(20, 500, 30), "understated", "too many: VaR understates the risk"),
        (500, [], "overstated", "too few: VaR overstates the risk (binomial, p = 0.013)"),
        (500, [100, 101, 103, 104, 108], "clustered", "The exceptions cluster"),
        (500, range(100, 120), "understated", "The exceptions cluster"),
        (500, range(90, 500, 100), "pass", "consistent"),
        (249, [100], "inconclusive", "too short"),
        (20, [3, 9, 17], "understated", "0.20 expected"),
        (1000, [770, 800, 850, 890, 930, 990], "borderline", "is amber (6 exceptions in 250 days)"),
        (250, [20, 60, 110, 150, 190, 240], "borderline", "It is not rejected, but the latest"),
        (250, [20, 110, 190, 240], "pass", "consistent"),
        (100, [20, 60, 90], "borderline", "amber (3 exceptions in 100 days)"),
        (500, [*range(20, 250, 35), 300, 380, 460], "borderline", "nearly too many"),
        (500, [100, 102, 110, 140, 455], "borderline", "may cluster"),
        (2500, [*range(90, 2000, 140), *range(1005, 1240, 26)], "borderline", "was red as late as"),
        (
            500,
            range(10, 250, 16),
            "understated",
            "traffic light is green (0 exceptions in 250 days)",
        ),
    ],
)
def test_verdicts(days, hits, verdict, words, with_hits):
    code, explanation = judged(with_hits(days, hits, level=0.99))
    assert code == verdict
    assert words in explanation


def test_two_distant_hits_are_not_called_a_cluster(with_hits):
    code, explanation = judged(with_hits(500, [250, 500], level=0.9))
    assert code == "overstated"
    assert "cluster" not in explanation


@pytest.mark.parametrize(("missing", "verdict"), [(1, "pass"), (6, "inconclusive")])
def test_missing_days_cannot_buy_a_pass(missing, verdict, with_hits):
    forecasts = with_hits(500, [37, 151, 180, 342, 455], level=0.99)
    forecasts.loc[: missing - 1, "realized"] = np.nan
    assert judged(forecasts)[0] == verdict


@pytest.mark.parametrize("dropped", [[], ["quantiles"]])
def test_a_right_var_with_too_low_an_es(dropped, simulated):
    forecasts = simulated(1000).drop(columns=dropped)
    assert judged(forecasts)[0] == "pass"
    code, explanation = judged(forecasts.assign(es=1.1 * forecasts["var"]))
    assert code == "es_understated"
    assert ("assumed tail" in explanation) == bool(dropped)


def test_the_short_cut_agrees_with_the_full_p_value(with_hits, run):
    """Five hits move apart, so that the p-value crosses the thresholds in small steps."""
    found = []
    for gap in [*range(1, 25, 2), 60, 150]:
        forecasts = with_hits(500, [100, 102, 102 + gap, 110 + gap, 455], level=0.99)
        p = run("haas_independence", forecasts).p_finite
        by_p = "borderline" if p <= CLOSE else "pass"
        found.append("clustered" if p <= SIZES["haas_independence"] else by_p)
        assert judged(forecasts)[0] == found[-1]
    assert set(found) == {"clustered", "borderline", "pass"}


def constant_var(returns, var):
    dates = pd.bdate_range("2022-01-03", periods=len(returns))
    return pd.DataFrame({"date": dates, "realized": returns, "var": var, "level": 0.99})


@pytest.mark.parametrize(("days", "times"), [(250, 10), (250, 4), (100, 10), (60, 10)])
def test_a_var_far_too_high_is_overstated_and_never_passes(days, times):
    rng = np.random.default_rng(days)
    codes = [judged(constant_var(rng.normal(0, 1e4, days), times * 23_300))[0] for _ in range(40)]
    assert codes.count("overstated") >= 36
    assert set(codes) <= {"overstated", "borderline"}


@pytest.mark.parametrize("book", [name for name in SKEWED_BOOKS if "unpaid" not in name])
def test_a_sound_var_of_a_skewed_book_is_not_overstated(book):
    """Only samples without a hit can be mistaken."""
    quiet = [series for series in skewed_samples(book, 250, 1500) if series.count == 0]
    assert len(quiet) > 80
    assert np.mean([verdict_of(series) == "overstated" for series in quiet]) < 0.03


def test_sold_options_that_never_paid_out_are_borderline():
    code, explanation = judged(constant_var(np.full(250, 40.0), 1000))
    assert code == "borderline"
    assert "rare, large losses" in explanation


@pytest.mark.parametrize(("days", "hits"), [(250, 0), (250, 6), (1000, 9), (3, 3)])
def test_the_interval_is_the_exact_one(days, hits, with_hits):
    forecasts = with_hits(days, range(1, hits + 1), level=0.99)
    interval = validate(forecasts).summary.loc[0, ["rate_low", "rate_high"]].tolist()
    assert interval == pytest.approx(stats.binomtest(hits, days).proportion_ci(), abs=1e-9)


@pytest.mark.parametrize(
    ("df", "days", "level", "given"),
    [(5, 250, 0.99, True), (5, 1000, 0.99, False), (1000, 1000, 0.99, False), (4, 500, 0.95, True)],
)
def test_the_understatement_named_is_caught_four_times_in_five(df, days, level, given):
    law, rng = Innovation(df), np.random.default_rng(1)
    returns = law.scale * rng.standard_t(df, (2001, days))
    forecasts = as_table(law.forecasts(returns[0], np.ones(days), level), level=level)
    summary = validate(
        forecasts if given else forecasts[["date", "realized", "var", "level"]]
    ).summary
    too_low = forecasts["var"][0] * (1 - summary.loc[0, "detectable_understatement"])
    hits = (returns[1:] < -too_low).sum(axis=1)
    caught = 2 * stats.binom.sf(hits - 1, days, 1 - level) <= SIZES["binomial"]
    assert caught.mean() == pytest.approx(0.8, abs=0.03 if given else 0.1)
