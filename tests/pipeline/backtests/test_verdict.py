import numpy as np
import pytest

from pipeline.backtests import validate
from pipeline.backtests.verdict import SIZES


def judged(forecasts):
    return validate(forecasts).summary.loc[0, ["verdict", "explanation"]].tolist()


@pytest.mark.parametrize(
    ("days", "hits", "verdict", "words"),
    [
        (500, [37, 151, 180, 342, 455], "pass", "5 hits in 500 days, against 5.0 expected."),
        (500, range(20, 500, 30), "understated", "too many: VaR understates the risk"),
        (500, [], "overstated", "too few: VaR overstates the risk (binomial, p = 0.013)"),
        (500, [100, 101, 103, 104, 108], "clustered", "The hits cluster"),
        (500, range(100, 120), "understated", "The hits cluster"),
        (500, range(90, 500, 100), "pass", "consistent"),
        (249, [100], "inconclusive", "too short"),
        (20, [3, 9, 17], "understated", "0.20 expected"),
        (1000, [770, 800, 850, 890, 930, 990], "pass", "The latest traffic light is amber."),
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


@pytest.mark.parametrize(("missing", "verdict"), [(1, "pass"), (10, "inconclusive")])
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
    """Five hits move apart, so that the p-value crosses the threshold in small steps."""
    rejected = []
    for gap in range(1, 25):
        forecasts = with_hits(500, [100, 102, 102 + gap, 110 + gap, 455], level=0.99)
        rejected.append(run("haas_independence", forecasts).p_finite <= SIZES["haas_independence"])
        assert (judged(forecasts)[0] == "clustered") == rejected[-1]
    assert any(rejected)
    assert not all(rejected)
