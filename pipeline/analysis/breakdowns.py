"""The part of `Day` that says where its risk lies."""

import numpy as np
import pandas as pd

from pipeline.analysis import marginal
from pipeline.analysis.basis import Basis
from pipeline.analysis.by_level import ByLevel
from pipeline.analysis.positions import Positions
from pipeline.base.process import on_one_thread
from pipeline.models.margins.recursion import PARAMETERS
from pipeline.models.margins.spec import UNFILTERED
from pipeline.models.window import pit_of


class Breakdowns(ByLevel):
    def margins(self) -> pd.DataFrame:
        """Each asset's own model, and how well it fits the window.

        Returns
        -------
        pandas.DataFrame
            One row for each ``asset``, with its parameters, the next day's ``volatility``, and the
            p-values of three checks.

        Examples
        --------
        >>> import pipeline
        >>> day = pipeline.forecast("data/simulated_prices.csv", model="fhs", level=0.99).day()
        >>> day.margins()[["asset", "volatility"]].head(1).round(3)
               asset  volatility
        0  SIM_BANK1       0.016
        """
        engine, fitted = self._basis.engine, self._basis.trace.own_margins
        checks = pd.DataFrame(pit_of(fitted)).filter(regex="^p_")
        table = pd.DataFrame(fitted.fits).astype({"stale_days": np.int32}).join(checks)
        table.insert(1, "sector", self._basis.factor_sectors)
        if engine.model.margins == UNFILTERED:  # The PIT is then uniform by construction.
            table[[*PARAMETERS, "mean", "volatility", "p_uniform"]] = np.nan
        return table

    @on_one_thread
    def contributions(self) -> pd.DataFrame:
        """Each position's Euler contribution: its mean loss where the book loses its VaR, or more.

        Returns
        -------
        pandas.DataFrame
            One row for each ``level`` and ``asset``, with its ``sector``, ``type`` and
            ``currency``. Its ``var`` and ``es`` sum to the book's.

        Examples
        --------
        >>> import pipeline
        >>> day = pipeline.forecast("data/simulated_prices.csv", model="fhs", level=0.99).day()
        >>> day.contributions()[["asset", "position", "es"]].head(1).round(3)
               asset  position     es
        0  SIM_BANK1     0.125  0.005
        """
        return self._by_level(Basis.contributions)

    @on_one_thread
    def sectors(self) -> pd.DataFrame:
        """Each sector's contribution, and its risk alone.

        Returns
        -------
        pandas.DataFrame
            One row for each ``level`` and ``sector``. ``diversification`` is its ``standalone_var``
            less its ``var``.

        Examples
        --------
        >>> import pipeline
        >>> files = "data/simulated_prices.csv", "data/simulated_sectors.csv"
        >>> day = pipeline.forecast(*files, model="hkc-tau", level=0.99).day()
        >>> day.sectors()[["sector", "var", "standalone_var"]].round(3)
              sector    var  standalone_var
        0      Banks  0.012           0.013
        1   Industry  0.009           0.010
        2  Utilities  0.003           0.005
        """
        return self._by_level(Basis.by_sector)

    @on_one_thread
    def factor_classes(self) -> pd.DataFrame:
        """VaR and ES by the class of the factors that cause them.

        Returns
        -------
        pandas.DataFrame
            One row for each ``level`` and ``factor_class``; for exchange rates and zero rates, for
            each ``currency``. With ``time`` (carry and decay) and ``interaction``, its ``var`` and
            ``es`` sum to the book's.

        Examples
        --------
        >>> import pandas as pd
        >>> import pipeline
        >>> bond = dict(asset="Note", type="bond", quantity=1e6, coupon=0.02, maturity="2031-01-15")
        >>> given = dict(portfolio=pd.DataFrame([bond]), zero_curve="EUR=data/mixed/zeros_eur.csv")
        >>> run = pipeline.forecast(**given, model="fhs", level=0.99)
        >>> run.day().factor_classes()[["factor_class", "var"]].round()
          factor_class     var
        0    zero rate  6833.0
        1         time  -155.0
        2  interaction     0.0
        """
        return self._by_level(Basis.by_class)

    @on_one_thread
    def sensitivities(self) -> pd.DataFrame:
        """Each position's value, and its derivatives.

        Returns
        -------
        pandas.DataFrame
            One row for each position, with the columns of `Run.positions`.

        Examples
        --------
        >>> import pandas as pd
        >>> import pipeline
        >>> bond = dict(asset="Note", type="bond", quantity=1e6, coupon=0.02, maturity="2031-01-15")
        >>> given = dict(portfolio=pd.DataFrame([bond]), zero_curve="EUR=data/mixed/zeros_eur.csv")
        >>> run = pipeline.forecast(**given, model="fhs", level=0.99)
        >>> run.day().sensitivities()[["asset", "value", "dv01"]].round()
          asset      value   dv01
        0  Note  1040392.0  635.0
        """
        return Positions(self._basis).table

    @on_one_thread
    def dv01(self) -> pd.DataFrame:
        """The book's gain when one zero rate falls by a basis point.

        Returns
        -------
        pandas.DataFrame
            One row for each ``currency`` and ``tenor``, with its ``years`` and ``dv01``.

        Examples
        --------
        >>> import pandas as pd
        >>> import pipeline
        >>> bond = dict(asset="Note", type="bond", quantity=1e6, coupon=0.02, maturity="2031-01-15")
        >>> given = dict(portfolio=pd.DataFrame([bond]), zero_curve="EUR=data/mixed/zeros_eur.csv")
        >>> run = pipeline.forecast(**given, model="fhs", level=0.99)
        >>> run.day().dv01().set_index("tenor")["dv01"].round().to_dict()
        {'3M': 0.0, '1Y': 2.0, '2Y': 10.0, '5Y': 438.0, '10Y': 185.0, '30Y': 0.0}
        """
        return Positions(self._basis).dv01

    @on_one_thread
    def marginals(self) -> pd.DataFrame:
        """What a little more of each position does to VaR, and what closing it does.

        Returns
        -------
        pandas.DataFrame
            One row for each ``level`` and ``asset``. ``marginal_var`` is for one unit of what
            ``per`` names, its value or its quantity. ``var_without`` is the VaR of the rest.

        Examples
        --------
        >>> import pandas as pd
        >>> import pipeline
        >>> book = pd.Series({"SIM_BANK1": 6e5, "SIM_UTIL1": 4e5}, name="value")
        >>> given = dict(portfolio=book, model="historical", level=0.99)
        >>> day = pipeline.forecast("data/simulated_prices.csv", **given).day()
        >>> day.marginals()[["asset", "marginal_var"]].round(3)
               asset  marginal_var
        0  SIM_BANK1         0.059
        1  SIM_UTIL1         0.025
        """
        return self._by_level(marginal.marginals)
