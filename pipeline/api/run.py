"""The result of a backtest or a daily run."""

import logging
from datetime import date
from functools import cached_property
from numbers import Integral
from pathlib import Path

import pandas as pd

from pipeline.analysis.day import Day
from pipeline.analysis.results import Results
from pipeline.api.explanations import Explanations
from pipeline.api.plots import Plots
from pipeline.api.supervision import Supervision
from pipeline.api.verdicts import Verdicts
from pipeline.base.days import parse_day
from pipeline.base.errors import InputError, require
from pipeline.report import write_reports
from pipeline.report.notebook import overview, overview_html
from pipeline.store.facts import FACTS

_log = logging.getLogger("hkc")


class Run(Verdicts, Explanations, Supervision, Plots):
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

    def versions(self, fact: str) -> pd.DataFrame:
        """All that the record has ever said of one kind of fact.

        Parameters
        ----------
        fact : str
            One of "books", "forecasts", "distributions", "outcomes", "pnl", "traffic_light",
            "exceptions", "stressed_var", "rules" and "alerts".

        Returns
        -------
        pandas.DataFrame
            Its versions, each with the number of its ``entry`` and its ``restatement``, and with
            its ``run`` and ``cause``. The last version of a fact is the current one.

        Raises
        ------
        InputError
            If there is no such kind of fact.

        Examples
        --------
        >>> import pipeline
        >>> data, same = "data/simulated_prices.csv", dict(model="fhs", level=0.99, out="results")
        >>> _ = pipeline.forecast(data, **same)
        >>> run = pipeline.forecast(data, window=500, restate="2024-07-05", **same)
        >>> run.versions("forecasts")[["as_of", "restatement", "cause"]]
               as_of  restatement                    cause
        0 2024-07-05            0          first published
        1 2024-07-05            1  window from 1158 to 500
        """
        require("fact", fact, str, "a name")
        if fact not in FACTS:
            raise InputError(f"The record has no {fact!r}. Choose from {', '.join(FACTS)}.")
        return self._results.store.record.versions(FACTS[fact])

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
