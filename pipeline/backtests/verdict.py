"""One verdict for a series, in plain words.

Twenty tests at 5% each would reject most correct models. The verdict asks three questions, and
their sizes add up to 5%: a correct model is rejected at most that often.
"""

from dataclasses import replace

from pipeline.backtests.coverage import chance_of_at_least
from pipeline.backtests.outcome import counted
from pipeline.backtests.series import Series
from pipeline.backtests.suite import BACKTESTS

SIZES = {"binomial": 0.03, "haas_independence": 0.01, "acerbi_szekely_1": 0.01}
# The Basel sample: 250 days at 99%. With less, the absence of a finding says little.
_FEWEST_DAYS, FEWEST_EXPECTED_HITS = 250, 2.5
_FIRST_LOOK = 999


def judge(series: Series) -> tuple[str, str]:
    """A code for the first finding, and an explanation that lists them all."""
    usable = series.having()
    if len(usable) == 0:
        return "undefined", "Undefined, because no day has both a return and a VaR."
    expected = len(usable) * series.tail_probability
    sentences = [
        f"{counted(usable.count, 'hit')} in {counted(len(usable), 'day')}, "
        f"against {expected:,.{1 if expected >= 1 else 2}f} expected."
    ]
    if missing := len(series) - len(usable):
        sentences.append(f"Left out for a missing return or VaR: {counted(missing, 'day')}.")
    findings = _findings(usable) or _no_finding(usable, missing)
    return next(iter(findings)), " ".join([*sentences, *findings.values()])


def _findings(series: Series) -> dict[str, str]:
    findings = {}
    if p := _rejection("binomial", series):
        if series.count > len(series) * series.tail_probability:
            findings["understated"] = f"That is too many: VaR understates the risk ({p})."
        else:
            findings["overstated"] = f"That is too few: VaR overstates the risk ({p})."
    # With far too few hits, Haas's statistic measures the long waits and not their bunching.
    can_cluster = series.count >= 2 and "overstated" not in findings
    if can_cluster and (p := _rejection("haas_independence", series)):
        findings["clustered"] = f"The hits cluster: VaR follows changes in risk too slowly ({p})."
    if "es" in series.columns and (p := _rejection("acerbi_szekely_1", series)):
        p += "" if series.having("es").complete("quantiles") else ", for an assumed tail"
        findings["es_understated"] = f"Losses beyond VaR are too large: ES understates them ({p})."
    return findings


def _no_finding(series: Series, missing: int) -> dict[str, str]:
    n, a = len(series), series.tail_probability
    if n < _FEWEST_DAYS or n * a < FEWEST_EXPECTED_HITS:
        return {"inconclusive": "No fault shows, but the sample is too short to tell."}
    if 2 * chance_of_at_least(series.count + missing, n + missing, a) <= SIZES["binomial"]:
        return {"inconclusive": "No fault shows, but the missing days could hide one."}
    return {"pass": "The hits are consistent with a correct model."}


def _rejection(name: str, series: Series) -> str | None:
    """The p-value as text, if the test rejects."""
    test, size = BACKTESTS[name], SIZES[name]
    # The first draws are part of the full run. Most series have so many extreme ones among them
    # that the full run cannot reject, which saves nine tenths of the work.
    first_look = replace(series, draws=min(_FIRST_LOOK, series.draws))
    if test.run(first_look).p_finite * (first_look.draws + 1) > size * (series.draws + 1) + 0.5:
        return None
    p = test.run(series).p_finite
    if p <= size:
        return f"{name}, " + ("p < 0.001" if p < 0.001 else f"p = {p:.3f}")
    return None
