"""The list of backtests. A new one is a function from a series to an outcome, and an entry here."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import pandas as pd

from pipeline.backtests import berkowitz, coverage, durations, dynamic_quantile, expected_shortfall
from pipeline.backtests.outcome import Outcome, Undefined
from pipeline.backtests.series import Series
from pipeline.base import tables
from pipeline.base.names import counted


@dataclass(frozen=True)
class StatisticalTest:
    name: str
    function: Callable[[Series], Outcome]
    title: str
    checks: str
    label: str | None = None
    needs: tuple[str, ...] = ()

    def applies_to(self, series: Series) -> bool:
        return all(column in series.columns for column in self.needs)

    def run(self, series: Series) -> Outcome:
        if self.name not in series.outcomes:
            series.outcomes[self.name] = self._outcome(series)
        return series.outcomes[self.name]

    def _outcome(self, series: Series) -> Outcome:
        usable = series.having(*self.needs)
        try:
            if len(usable) == 0:
                inputs = " and ".join((", ".join(("realized", *self.needs)), "var"))
                raise Undefined(f"no day has {inputs}")
            outcome = self.function(usable)
        except Undefined as reason:
            outcome = Outcome(note=reason.note)
        if 0 < len(usable) < len(series):
            left_out = f"Left out for missing values: {counted(len(series) - len(usable), 'day')}."
            outcome = replace(outcome, note=f"{outcome.note} {left_out}".strip())
        return outcome


_ALL = (
    StatisticalTest(
        "kupiec",
        coverage.kupiec,
        "Kupiec",
        "Is the number of exceptions right?",
        label="UC",
    ),
    StatisticalTest(
        "markov",
        coverage.markov,
        "Christoffersen, independence",
        "Does an exception change the chance of an exception on the next day?",
        label="IND1",
    ),
    StatisticalTest(
        "weibull",
        durations.weibull,
        "Christoffersen-Pelletier",
        "Does the chance of an exception depend on the time since the last one?",
        label="IND2",
    ),
    StatisticalTest(
        "conditional_coverage",
        coverage.conditional_coverage,
        "Christoffersen, conditional coverage",
        "Is the chance of an exception right both after an exception and after a quiet day?",
        label="CC1",
    ),
    StatisticalTest(
        "haas",
        durations.haas,
        "Haas",
        "Do the number of exceptions and each wait for an exception fit the level?",
        label="CC2",
    ),
    StatisticalTest(
        "gmm_2",
        durations.gmm(2),
        "GMM, two moments",
        "Do the mean and the spread of the times between exceptions fit the level?",
        label="CC3",
    ),
    StatisticalTest(
        "gmm_5",
        durations.gmm(5),
        "GMM, five moments",
        "Does the whole distribution of the times between exceptions fit the level?",
        label="CC4",
    ),
    StatisticalTest(
        "binomial",
        coverage.binomial,
        "Binomial",
        "Are there too many exceptions (a positive statistic) or too few?",
    ),
    StatisticalTest(
        "first_failure",
        durations.first_failure,
        "Time until first failure",
        "Does the wait for the first exception fit the level?",
    ),
    StatisticalTest(
        "gmm_1",
        durations.gmm(1),
        "GMM, one moment",
        "Does the mean time between exceptions fit the level?",
    ),
    StatisticalTest(
        "haas_independence",
        durations.haas_independence,
        "Haas, independence",
        "Do the exceptions come in clusters, whatever their number?",
    ),
    StatisticalTest(
        "gmm_independence",
        durations.gmm_independence,
        "GMM, independence",
        "Are the exceptions spaced as chance would space them, whatever their number?",
    ),
    StatisticalTest(
        "dynamic_quantile",
        dynamic_quantile.dynamic_quantile,
        "Engle-Manganelli (DQ)",
        "Could the last four days' exceptions, or VaR itself, have predicted an exception?",
    ),
    StatisticalTest(
        "acerbi_szekely_1",
        expected_shortfall.acerbi_szekely_1,
        "Acerbi-Szekely, Z1",
        "Are the losses on the days of exceptions larger than ES?",
        needs=("es",),
    ),
    StatisticalTest(
        "acerbi_szekely_2",
        expected_shortfall.acerbi_szekely_2,
        "Acerbi-Szekely, Z2",
        "Do the size and the number of exceptions together show that ES is too low?",
        needs=("es",),
    ),
    StatisticalTest(
        "mcneil_frey",
        expected_shortfall.mcneil_frey,
        "McNeil-Frey",
        "Do losses beyond VaR exceed ES on average, given their own spread?",
        needs=("es",),
    ),
    StatisticalTest(
        "du_escanciano",
        expected_shortfall.du_escanciano_unconditional,
        "Du-Escanciano, unconditional",
        "Do returns fall as often and as far into the forecast tail as they should?",
        needs=("pit",),
    ),
    StatisticalTest(
        "du_escanciano_conditional",
        expected_shortfall.du_escanciano_conditional,
        "Du-Escanciano, conditional",
        "Does a return far in the tail predict another within five days?",
        needs=("pit",),
    ),
    StatisticalTest(
        "berkowitz",
        berkowitz.berkowitz,
        "Berkowitz",
        "Is the whole forecast distribution right in its centre, width and timing?",
        needs=("pit",),
    ),
    StatisticalTest(
        "berkowitz_tail",
        berkowitz.berkowitz_tail,
        "Berkowitz, tail",
        "Is the forecast distribution right beyond VaR?",
        needs=("pit",),
    ),
)
BACKTESTS = {test.name: test for test in _ALL}


def describe_tests() -> pd.DataFrame:
    """List the backtests, with the question that each asks of a series of forecasts.

    Returns
    -------
    pandas.DataFrame
        One row for each ``test``, with its ``title``, its ``label`` in Brechmann's paper if it has
        one, and what it ``checks``.

    Examples
    --------
    >>> from pipeline.backtests import describe_tests
    >>> describe_tests().set_index("test").loc["kupiec", "checks"]
    'Is the number of exceptions right?'
    """
    rows = [
        {"test": test.name, "title": test.title, "label": test.label, "checks": test.checks}
        for test in BACKTESTS.values()
    ]
    return tables.build(rows, tables.DESCRIPTIONS)
