"""The tables of a run that explain its figures."""

from functools import cached_property

import pandas as pd

from pipeline.analysis.totals import active_weights
from pipeline.api.tables import Tables


class Explanations(Tables):
    @cached_property
    def contributions(self) -> pd.DataFrame:
        """Where the last day's risk comes from.

        Returns
        -------
        pandas.DataFrame
            One row for each series and ``asset``, with its ``position`` and its parts of ``var``
            and ``es``.

        Examples
        --------
        >>> import pipeline
        >>> run = pipeline.forecast("data/simulated_prices.csv", model="fhs", level=0.99)
        >>> run.contributions.set_index("asset")["es"].idxmax()
        'SIM_BANK1'
        """
        return self._table("contributions")

    @cached_property
    def positions(self) -> pd.DataFrame:
        """What each book holds on the last day, and how its value responds to the market.

        Returns
        -------
        pandas.DataFrame
            One row for each ``book`` and ``asset``. ``value`` is in the base currency, as are
            ``vega`` (for 1.00 of volatility) and ``dv01``. ``delta`` and ``gamma`` are in units of
            the underlying, and ``delta_amount`` and ``gamma_amount`` in money.

        Examples
        --------
        >>> import pandas as pd
        >>> import pipeline
        >>> bond = dict(asset="Note", type="bond", quantity=1e6, coupon=0.02, maturity="2031-01-15")
        >>> given = dict(portfolio=pd.DataFrame([bond]), zero_curve="EUR=data/mixed/zeros_eur.csv")
        >>> run = pipeline.forecast(**given, model="fhs", level=0.99)
        >>> run.positions[["asset", "currency", "value", "dv01"]].round()
          asset currency      value   dv01
        0  Note      EUR  1040392.0  635.0
        """
        return self._table("positions")

    @cached_property
    def books(self) -> pd.DataFrame:
        """The tree of books on the last day, with limits and what each adds to its parent.

        Returns
        -------
        pandas.DataFrame
            One row for each series, from the top down, with ``parent``, ``var``, ``limit_use``,
            ``contribution_var``, ``diversification`` and ``tracking_error``.

        Examples
        --------
        >>> import pandas as pd
        >>> import pipeline
        >>> held = dict(book=["A", "B"], asset=["SIM_BANK1", "SIM_UTIL1"], value=[6e5, 4e5])
        >>> given = dict(portfolio=pd.DataFrame(held), model="historical", level=0.99)
        >>> run = pipeline.forecast("data/simulated_prices.csv", total=True, **given)
        >>> run.books[["book", "var", "contribution_var", "diversification"]].round()
            book      var  contribution_var  diversification
        0  total  45047.0               NaN           4999.0
        1      A  36431.0           35107.0              NaN
        2      B  13614.0            9940.0              NaN
        """
        return self._table("books")

    @cached_property
    def active_weights(self) -> pd.DataFrame:
        """How each book differs from its benchmark on the last day.

        Returns
        -------
        pandas.DataFrame
            One row for each series and ``asset``, with ``weight``, ``benchmark_weight``,
            ``active_weight`` and its parts of the relative ``var`` and ``es``.

        Examples
        --------
        >>> import pandas as pd
        >>> import pipeline
        >>> book = pd.Series({"SIM_BANK1": 6e5, "SIM_UTIL1": 4e5}, name="value")
        >>> given = dict(portfolio=book, model="historical", level=0.99)
        >>> run = pipeline.forecast("data/simulated_prices.csv", benchmark="SIM_BANK1", **given)
        >>> run.active_weights[["asset", "weight", "active_weight"]].round(2)
               asset  weight  active_weight
        0  SIM_BANK1     0.6           -0.4
        1  SIM_UTIL1     0.4            0.4
        """
        run = self._results
        return active_weights(run["contributions"], run.desks, run.manifest.in_money)

    @cached_property
    def scenarios(self) -> pd.DataFrame:
        """The last day's books in the crises that the data cover, and in their worst past periods.

        Returns
        -------
        pandas.DataFrame
            One row for each ``book`` and ``scenario``, with its ``kind``, ``start``, ``end``,
            ``gain`` and the share of the book that was ``estimated``.

        Examples
        --------
        >>> import pipeline
        >>> run = pipeline.forecast("data/simulated_prices.csv", model="fhs")
        >>> run.scenarios.query("kind == 'worst day'")[["scenario", "gain"]].head(1).round(3)
             scenario   gain
        4  2020-03-17 -0.043
        """
        return self._table("scenarios")
