"""A run's tables for validators and supervisors."""

from functools import cached_property

import pandas as pd

from pipeline.api.tables import Tables


class Supervision(Tables):
    """A part of `Run`. Each table is empty where the run has nothing for it."""

    @cached_property
    def exceptions(self) -> pd.DataFrame:
        """What caused each hit at 97.5% and above, or at the first level.

        Returns
        -------
        pandas.DataFrame
            For each ``date``, ``book`` and ``model``, the positions and factors that lost most,
            with their ``gain``, ``move``, its size in forecast ``deviations``, and what is
            ``suspect``.

        Examples
        --------
        >>> import pipeline
        >>> run = pipeline.backtest("data/simulated_prices.csv", days=30, model="fhs", level=0.9)
        >>> run.exceptions["kind"].unique().tolist()
        ['position', 'factor']
        """
        return self._table("exceptions")

    @cached_property
    def pnl(self) -> pd.DataFrame:
        """The verdicts on the firm's own P&L, from a run with ``pnl``.

        Returns
        -------
        pandas.DataFrame
            One row for each series and kind of ``pnl``, with its counts, ``zone`` and ``verdict``.

        Examples
        --------
        >>> import pipeline
        >>> import pandas as pd
        >>> prices = pd.read_csv("data/simulated_prices.csv", index_col=0, parse_dates=True)
        >>> own = prices.pct_change().mean(axis=1).rename("hypothetical")
        >>> run = pipeline.backtest(prices, days=30, model="historical", level=0.99, pnl=own)
        >>> run.pnl[["pnl", "days", "zone"]]
                    pnl  days   zone
        0  hypothetical    30  green
        """
        return self._table("pnl")

    @cached_property
    def attribution(self) -> pd.DataFrame:
        """FRTB's attribution test of the hypothetical P&L against our revaluation.

        Returns
        -------
        pandas.DataFrame
            One row for each ``book``, with ``spearman``, ``ks`` and ``zone``.

        Examples
        --------
        >>> import pipeline
        >>> import pandas as pd
        >>> prices = pd.read_csv("data/simulated_prices.csv", index_col=0, parse_dates=True)
        >>> own = prices.pct_change().mean(axis=1).rename("hypothetical")
        >>> run = pipeline.backtest(prices, days=30, model="historical", level=0.99, pnl=own)
        >>> run.attribution[["spearman", "zone"]]
           spearman   zone
        0       1.0  green
        """
        return self._table("attribution")

    @cached_property
    def stressed_var(self) -> pd.DataFrame:
        """Stressed VaR and ES, from a run with ``stress_period``.

        Returns
        -------
        pandas.DataFrame
            One row for each ``as_of``, ``book``, ``level`` and ``horizon``, with ``stressed_var``,
            ``stressed_es``, and the period from ``stress_start`` to ``stress_end``.

        Examples
        --------
        >>> import pipeline
        >>> quick = {"model": "historical", "level": 0.99}
        >>> run = pipeline.forecast("data/simulated_prices.csv", stress_period="auto", **quick)
        >>> bool(run.stressed_var["stressed_var"].item() > run.latest["var"].item())
        True
        """
        return self._table("stressed_var")

    @cached_property
    def rules(self) -> pd.DataFrame:
        """The figures of the set of ``rules`` that the run was given.

        Returns
        -------
        pandas.DataFrame
            One row for each ``as_of``, ``book``, ``model`` and ``measure``, with its ``value``,
            ``limit``, ``result``, ``days_in_breach``, and what it ``lacks``.

        Examples
        --------
        >>> import pipeline
        >>> quick = {"model": "historical", "level": 0.99}
        >>> run = pipeline.forecast("data/simulated_prices.csv", rules="ucits", **quick)
        >>> run.rules.set_index("measure").loc["absolute", "result"]
        'within'
        """
        return self._table("rules")
