"""The result of a backtest or a daily run."""

import logging
from datetime import date
from functools import cached_property
from numbers import Integral
from pathlib import Path

import pandas as pd

from pipeline.analysis.day import Day
from pipeline.analysis.results import Results
from pipeline.analysis.totals import active_weights
from pipeline.api.plots import Plots
from pipeline.api.supervision import Supervision
from pipeline.base.days import parse_day
from pipeline.base.errors import require
from pipeline.report import write_reports
from pipeline.report.notebook import overview, overview_html

_log = logging.getLogger("hkc")


class Run(Supervision, Plots):
    """The results of `backtest`, `forecast` or `open_run`.

    A series is one ``book``, ``model`` and ``level``. VaR and ES are positive losses: fractions of
    the portfolio's value for weights, and else money. The tables are yours to change, and the
    manual's page on the run folder lists their columns.

    Attributes
    ----------
    manifest : dict
        The settings, the hashes of the inputs, the versions and the warnings.

    Examples
    --------
    >>> import pipeline
    >>> run = pipeline.backtest("data/simulated_prices.csv", days=5, model="fhs", level=0.99)
    >>> run.manifest["settings"]["window"], len(run.forecasts)
    (1158, 5)
    """

    def __init__(self, _results: Results) -> None:
        self._results, self.manifest = _results, _results.manifest.as_json()

    @property
    def path(self) -> Path:
        """The run folder.

        Returns
        -------
        pathlib.Path
            Without ``out``, it is removed once nothing reads it any more.

        Examples
        --------
        >>> import pipeline
        >>> run = pipeline.forecast("data/simulated_prices.csv", model="fhs", level=0.99)
        >>> (run.path / "forecasts.parquet").exists()
        True
        """
        return self._results.store.path

    @cached_property
    def forecasts(self) -> pd.DataFrame:
        """Every forecast, with what then happened.

        Returns
        -------
        pandas.DataFrame
            One row for each ``date`` and series, with ``var``, ``es``, ``realized``, ``hit`` and
            ``status``.

        Examples
        --------
        >>> import pipeline
        >>> run = pipeline.backtest("data/simulated_prices.csv", days=5, model="fhs", level=0.99)
        >>> run.forecasts.set_index("date")[["var", "realized", "hit"]].tail(1).round(3)
                      var  realized    hit
        date
        2024-07-05  0.025     0.007  False
        """
        return self._table("forecasts")

    @cached_property
    def latest(self) -> pd.DataFrame:
        """The forecasts for the run's own last day.

        Returns
        -------
        pandas.DataFrame
            Those rows of `forecasts`, as published. Beside them are ``restated_var`` and
            ``restated_es``, which of the two is ``current``, and the ``limit`` with its
            ``limit_use`` by that.

        Examples
        --------
        >>> import pipeline
        >>> run = pipeline.forecast("data/simulated_prices.csv", model="fhs", level=0.99)
        >>> run.latest[["as_of", "date", "status", "current"]]
               as_of       date status    current
        0 2024-07-05 2024-07-08     ok  published
        """
        return self._results.published.copy()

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
        return active_weights(self._results["contributions"], self._results.manifest)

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

    @cached_property
    def findings(self) -> pd.DataFrame:
        """What the checks found in the market data, and what was done about it.

        Returns
        -------
        pandas.DataFrame
            One row for each finding, with its ``kind``, ``asset``, ``start``, ``end``, ``detail``
            and ``action``.

        Examples
        --------
        >>> import pandas as pd
        >>> import pipeline
        >>> prices = pd.read_csv("data/simulated_prices.csv", index_col=0)
        >>> prices.loc["2024-01-02":, "SIM_BANK1"] /= 2
        >>> pipeline.forecast(prices, model="fhs").findings[["kind", "asset", "start"]]
            kind      asset      start
        0  split  SIM_BANK1 2024-01-02
        """
        return self._table("findings")

    @cached_property
    def restatements(self) -> pd.DataFrame:
        """New figures for published forecasts, from runs with ``restate``.

        Returns
        -------
        pandas.DataFrame
            The columns of `forecasts`, with ``original_var``, ``original_es`` and what ``changed``.
            Empty if there are none.

        Examples
        --------
        >>> import pipeline
        >>> data, same = "data/simulated_prices.csv", dict(model="fhs", level=0.99, out="results")
        >>> _ = pipeline.forecast(data, **same)
        >>> run = pipeline.forecast(data, window=500, restate="2024-07-05", **same)
        >>> run.restatements["changed"].item()
        'window from 1158 to 500'
        """
        return self._table("restatements")

    def day(
        self,
        as_of: date | str | None = None,
        model: str | None = None,
        book: str | None = None,
        *,
        horizon: int | None = None,
        original: bool = False,
    ) -> Day:
        """One model and one book on a stored day, ready for questions.

        Parameters
        ----------
        as_of : date or str, optional
            The last day of data behind the forecast. By default, the run's own.
        model : str, optional
            By default, the headline model.
        book : str, optional
            By default, the first.
        horizon : int, optional
            By default, the shortest.
        original : bool, default False
            Take the day as it was first published, even if it has been restated.

        Returns
        -------
        Day
            Restored from the folder, without fitting anything.

        Raises
        ------
        InputError
            If there is no such forecast.

        Examples
        --------
        >>> import pipeline
        >>> run = pipeline.backtest("data/simulated_prices.csv", days=5, model="fhs", level=0.99)
        >>> run.day("2024-07-02").title
        'fhs for portfolio, as of 2024-07-02'
        """
        require("horizon", horizon, Integral | None, "a number of days")
        return self._results.day(parse_day(as_of, "as_of"), model, book, horizon, original)

    def write_report(self, history: bool = False) -> Path:
        """Write ``report.html`` and ``report.xlsx`` into the folder.

        A temporary folder is then kept. If a later run has written to the folder, its report stays,
        and the names of this one's get a suffix.

        Parameters
        ----------
        history : bool, default False
            In a daily folder, also write ``backtest.html`` and ``backtest.xlsx``, on all its
            forecasts.

        Returns
        -------
        pathlib.Path
            The page.

        Examples
        --------
        >>> import pipeline
        >>> run = pipeline.forecast("data/simulated_prices.csv", model="fhs", out="results")
        >>> run.write_report().as_posix()
        'results/report.html'
        """
        store, run = self._results.store, self._results.manifest.run
        store.stay()
        if (last := store.manifest()) and last.complete and last.run == run:
            return write_reports(self._results, history)
        page = write_reports(self._results, history, f"-{run[:8]}")
        _log.warning("A later run has written to the folder. This one's report is %s.", page)
        return page

    def __repr__(self) -> str:
        return f"{self.title}\n{overview(self._results).to_string(index=False)}"

    def _repr_html_(self) -> str:
        return overview_html(self._results)

    @property
    def title(self) -> str:
        """What the run is, in a line.

        Returns
        -------
        str
            Its kind and its dates.

        Examples
        --------
        >>> import pipeline
        >>> run = pipeline.backtest("data/simulated_prices.csv", days=5, model="fhs", level=0.99)
        >>> run.title
        'Backtest from 2024-07-01 to 2024-07-05'
        """
        return self._results.title

    @property
    def overview(self) -> pd.DataFrame:
        """The run in one table, as the command line prints it.

        Returns
        -------
        pandas.DataFrame
            For each series, a backtest's verdict or a daily run's figures.

        Examples
        --------
        >>> import pipeline
        >>> run = pipeline.backtest("data/simulated_prices.csv", days=5, model="fhs", level=0.99)
        >>> run.overview[["model", "days", "hits"]]
          model  days  hits
        0   fhs     5     0
        """
        return self._results.overview

    @property
    def failure(self) -> str | None:
        """Why the run counts as failed, which makes the command line exit with 1.

        Returns
        -------
        str or None
            The reason, if a model gave no figure on a daily run's day, or on any day of a backtest.

        Examples
        --------
        >>> import pipeline
        >>> run = pipeline.forecast("data/simulated_prices.csv", model="fhs", level=0.99)
        >>> run.failure is None
        True
        """
        return self._results.failure

    def _table(self, name: str) -> pd.DataFrame:
        return self._results[name].copy()
