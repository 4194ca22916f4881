"""The part of `Day` that says what a trade, a shock or a crisis would do."""

import logging
from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from typing import Any

import pandas as pd

from pipeline.analysis import marginal
from pipeline.analysis.by_level import ByLevel
from pipeline.analysis.scenario import Scenario, replayed, shocked
from pipeline.analysis.shocks import shock_texts
from pipeline.analysis.stress import Stress, Stressor
from pipeline.analysis.trade import trade_table
from pipeline.base.errors import require
from pipeline.base.process import on_one_thread

_log = logging.getLogger("hkc")


class Suppositions(ByLevel):
    @on_one_thread
    def stress(self, sectors: str | Sequence[str], quantile: float = 0.01) -> Stress:
        """Put sectors at a quantile for one day, and simulate everything else given that.

        Parameters
        ----------
        sectors : str or sequence of str
            Those that are stressed together.
        quantile : float, default 0.01
            Of the one number by which the copula sums up a sector's day. 0.01 is its worst day in a
            hundred, and 0.99 its best.

        Returns
        -------
        Stress
            The book's conditional risk, and each sector's mean loss.

        Raises
        ------
        InputError
            If the model has no sectors, or there is none of that name.

        Examples
        --------
        >>> import pipeline
        >>> files = "data/simulated_prices.csv", "data/simulated_sectors.csv"
        >>> day = pipeline.forecast(*files, model="hkc-tau", level=0.99).day()
        >>> day.stress("Banks").risk[["level", "mean_loss", "var"]].round(2)
           level  mean_loss   var
        0   0.99       0.02  0.03
        """
        require("sectors", sectors, Iterable, "a name or several")
        names = [sectors] if isinstance(sectors, str) else [*map(str, sectors)]
        return Stressor(self._basis).stress(names, quantile)

    @on_one_thread
    def contagion(self, quantile: float = 0.01) -> pd.DataFrame:
        """Stress each sector in turn, and see how far the others follow.

        Parameters
        ----------
        quantile : float, default 0.01
            Of the one number by which the copula sums up a sector's day. 0.01 is its worst day in a
            hundred, and 0.99 its best.

        Returns
        -------
        pandas.DataFrame
            One row for each ``stressed`` sector and each ``sector``, with the book's ``loss`` there
            and its stocks' ``mean_return``.

        Examples
        --------
        >>> import pipeline
        >>> files = "data/simulated_prices.csv", "data/simulated_sectors.csv"
        >>> day = pipeline.forecast(*files, model="hkc-tau", level=0.99).day()
        >>> day.contagion()[["stressed", "sector", "mean_return"]].head(2).round(2)
          stressed    sector  mean_return
        0    Banks     Banks        -0.03
        1    Banks  Industry        -0.02
        """
        return Stressor(self._basis).contagion(quantile)

    @on_one_thread
    def trade(self, trade: Any) -> pd.DataFrame:
        """What a trade would do to the book and to all above it, on common scenarios.

        Parameters
        ----------
        trade : pandas.DataFrame, pandas.Series, mapping or path
            Positions to add, in the form of a portfolio. With a ``book`` column, they go to those
            books.

        Returns
        -------
        pandas.DataFrame
            One row for each ``book`` and ``level``: ``var_before``, ``var`` and ``var_change``, the
            same for ``es``, and ``limit``, ``limit_use_before`` and ``limit_use``.

        Examples
        --------
        >>> import pandas as pd
        >>> import pipeline
        >>> book = pd.Series({"SIM_BANK1": 6e5, "SIM_UTIL1": 4e5}, name="value")
        >>> given = dict(portfolio=book, model="historical", level=0.99)
        >>> day = pipeline.forecast("data/simulated_prices.csv", **given).day()
        >>> sale = pd.Series({"SIM_BANK1": -2e5}, name="value")
        >>> day.trade(sale)[["var_before", "var", "var_change"]].round()
           var_before      var  var_change
        0     45047.0  33883.0    -11164.0
        """
        table, basis = trade_table(self._basis, trade)
        for message in basis.warnings:
            _log.warning("%s", message)
        return table

    @on_one_thread
    def hedges(self) -> pd.DataFrame:
        """The single trades that lower VaR most, in any of the day's factors, held or not.

        Each is sized to leave the least variance, and the ten best by that are valued.

        Returns
        -------
        pandas.DataFrame
            For each ``level``, best first: the ``asset``, the ``amount`` to add, and ``var`` and
            ``es`` afterwards. The amount is a value, or for a zero rate or a spread a DV01.

        Examples
        --------
        >>> import pandas as pd
        >>> import pipeline
        >>> book = pd.Series({"SIM_BANK1": 6e5, "SIM_UTIL1": 4e5}, name="value")
        >>> given = dict(portfolio=book, model="historical", level=0.99)
        >>> day = pipeline.forecast("data/simulated_prices.csv", **given).day()
        >>> day.hedges()[["asset", "amount", "var"]].head(2).round()
               asset    amount      var
        0  SIM_BANK1 -670508.0  12694.0
        1  SIM_UTIL1 -739780.0  31321.0
        """
        return self._by_level(marginal.hedges)

    @on_one_thread
    def replay(self, period: str | date) -> Scenario:
        """Apply a past period's moves to the book, at once and with full revaluation.

        Parameters
        ----------
        period : str or date
            ``FROM`` or ``FROM:TO``, which runs from the close before the first day to that of the
            last; or the name of a crisis. It may lie anywhere in the history that the run was
            given.

        Returns
        -------
        Scenario
            A factor that had no history then is estimated from the others.

        Examples
        --------
        >>> import pipeline
        >>> day = pipeline.forecast("data/simulated_prices.csv", model="historical").day()
        >>> round(day.replay("2020-02-20:2020-03-23").gain, 4)
        -0.0443
        """
        return replayed(self._basis, period)

    @on_one_thread
    def shock(
        self, shocks: str | Sequence[str] | Mapping[str, str], propagate: bool = False
    ) -> Scenario:
        """Move named assets, sectors, currencies or curves, and revalue the book in full.

        Parameters
        ----------
        shocks : str, sequence of str or mapping
            Such as ``"SAP=-10%"``, ``["USD=+5%", "USD:10Y=+50bp"]`` or ``{"Banks": "-20%"}``.
        propagate : bool, default False
            Move all other factors too, by the model's conditional mean.

        Returns
        -------
        Scenario
            The gain, by position too.

        Examples
        --------
        >>> import pandas as pd
        >>> import pipeline
        >>> book = pd.Series({"SIM_BANK1": 6e5, "SIM_UTIL1": 4e5}, name="value")
        >>> given = dict(portfolio=book, model="historical", level=0.99)
        >>> day = pipeline.forecast("data/simulated_prices.csv", **given).day()
        >>> round(day.shock("SIM_BANK1=-10%").gain)
        -60000
        >>> round(day.shock("SIM_BANK1=-10%", propagate=True).gain, -3)
        -67000.0
        """
        require("shocks", shocks, Iterable, 'a text such as "SAP=-10%", or several')
        return shocked(self._basis, shock_texts(shocks), propagate)
