"""The tables of a run that judge its forecasts."""

from functools import cached_property

import pandas as pd

from pipeline.api.tables import Tables


class Verdicts(Tables):
    @cached_property
    def summary(self) -> pd.DataFrame:
        """Whether each series has held.

        Returns
        -------
        pandas.DataFrame
            One row for each series, with its ``hits``, ``zone``, losses, ``verdict`` and
            ``explanation``.

        Examples
        --------
        >>> import pipeline
        >>> run = pipeline.backtest("data/simulated_prices.csv", days=5, model="fhs", level=0.99)
        >>> run.summary[["model", "days", "hits", "zone"]]
          model  days  hits   zone
        0   fhs     5     0  green
        """
        return self._table("summary")

    @cached_property
    def tests(self) -> pd.DataFrame:
        """Every backtest of every series.

        Returns
        -------
        pandas.DataFrame
            One row for each series and ``test``, with its ``statistic`` and its p-values
            ``p_asymptotic`` and ``p_finite``.

        Examples
        --------
        >>> import pipeline
        >>> run = pipeline.backtest("data/simulated_prices.csv", days=5, model="fhs", level=0.99)
        >>> run.tests.set_index("test").loc[["kupiec"], ["statistic", "df"]].round(2)
                statistic  df
        test
        kupiec        0.1   1
        """
        return self._table("tests")

    @cached_property
    def traffic_light(self) -> pd.DataFrame:
        """The Basel traffic light, day by day.

        Returns
        -------
        pandas.DataFrame
            One row for each series and ``date``, with the ``hits`` in the 250 days up to it, and
            the ``zone``.

        Examples
        --------
        >>> import pipeline
        >>> run = pipeline.backtest("data/simulated_prices.csv", days=5, model="fhs", level=0.99)
        >>> run.traffic_light[["date", "days", "hits", "zone"]].tail(1)
                date  days  hits   zone
        4 2024-07-05     5     0  green
        """
        return self._table("traffic_light")

    @cached_property
    def comparison(self) -> pd.DataFrame:
        """The models ranked by their losses.

        Returns
        -------
        pandas.DataFrame
            One row for each series and ``loss``, with its ``rank``, and ``in_mcs`` if it is in the
            model confidence set.

        Examples
        --------
        >>> import pipeline
        >>> data, models = "data/simulated_prices.csv", ["fhs", "historical"]
        >>> run = pipeline.backtest(data, days=30, window=250, model=models, level=0.95)
        >>> run.comparison.query("loss == 'quantile'")[["model", "rank"]]
                model  rank
        0  historical     1
        1         fhs     2
        """
        return self._table("comparison")

    @cached_property
    def pairwise(self) -> pd.DataFrame:
        """The Diebold-Mariano test of each model against each other.

        Returns
        -------
        pandas.DataFrame
            One row for each series, ``loss`` and model that it is set ``against``. A negative
            ``dm_statistic`` favours ``model``.

        Examples
        --------
        >>> import pipeline
        >>> data, models = "data/simulated_prices.csv", ["fhs", "historical"]
        >>> run = pipeline.backtest(data, days=30, window=250, model=models, level=0.95)
        >>> run.pairwise.query("loss == 'quantile'")[["model", "against"]]
                model     against
        0         fhs  historical
        1  historical         fhs
        """
        return self._table("pairwise")
