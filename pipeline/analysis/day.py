"""One model and one book on one stored day."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from html import escape
from itertools import groupby
from typing import Any

import pandas as pd

from hkc_core import HierarchicalKendallCopula
from pipeline.analysis.basis import Basis
from pipeline.analysis.breakdowns import Breakdowns
from pipeline.analysis.change import change_between
from pipeline.analysis.suppositions import Suppositions
from pipeline.analysis.verification import Verification
from pipeline.base.errors import InputError, require
from pipeline.base.process import on_one_thread
from pipeline.engine.status import OK, status_of

_log = logging.getLogger("hkc")


@dataclass(frozen=True, eq=False, repr=False)
class Day(Breakdowns, Suppositions):
    """One model and one book on one stored day, from `Run.day`.

    Only `recompute`, `verify` and a portfolio with new factors fit anything.
    Losses are positive, in the unit of the book.

    Attributes
    ----------
    as_of : datetime.date
        The last day of data used.
    model, book : str
        Their names.
    levels : tuple of float
        The confidence levels of its figures.
    in_money : bool
        Whether amounts are money, or else fractions of the portfolio's value.

    Examples
    --------
    >>> import pipeline
    >>> day = pipeline.forecast("data/simulated_prices.csv", model="fhs", level=0.99).day()
    >>> day.model, day.book, day.levels, day.in_money
    ('fhs', 'portfolio', (0.99,), False)
    """

    as_of: date
    model: str
    book: str
    levels: tuple[float, ...]
    in_money: bool
    _bases: tuple[Basis, ...]
    _published: pd.DataFrame | None

    @property
    def horizon(self) -> int:
        """How far ahead VaR and ES look.

        Returns
        -------
        int
            Trading days.

        Examples
        --------
        >>> import pipeline
        >>> day = pipeline.forecast("data/simulated_prices.csv", model="fhs", level=0.99).day()
        >>> day.horizon
        1
        """
        return self._basis.trace.horizon

    @cached_property
    @on_one_thread
    def status(self) -> str:
        """What a reader of these figures should know.

        Returns
        -------
        str
            ``ok``, or flags joined by "; ", as in `Run.forecasts`.

        Examples
        --------
        >>> import pipeline
        >>> day = pipeline.forecast("data/simulated_prices.csv", model="fhs", level=0.99).day()
        >>> day.status
        'ok'
        """
        if self._published is not None:
            return status_of(self._published["status"])
        return self._basis.status

    @property
    def is_restated(self) -> bool:
        """Whether these figures are restated. `risk` then has the published ones beside them.

        Returns
        -------
        bool
            False for a day from ``Run.day(original=True)``.

        Examples
        --------
        >>> import pipeline
        >>> day = pipeline.forecast("data/simulated_prices.csv", model="historical").day()
        >>> day.is_restated
        False
        """
        return self._published is not None and bool(self._published["restatement"].notna().any())

    @property
    def warnings(self) -> tuple[str, ...]:
        """What may be a mistake in a portfolio that was given to `with_portfolio`.

        Returns
        -------
        tuple of str
            They are logged too.

        Examples
        --------
        >>> import pipeline
        >>> day = pipeline.forecast("data/simulated_prices.csv", model="fhs", level=0.99).day()
        >>> day.with_portfolio({"SIM_BANK1": 5}).warnings
        ("The weights of 'portfolio' add up to 5, and are used as given.",)
        """
        return self._basis.warnings

    @property
    def positions(self) -> "pd.Series[float]":
        """What the book holds.

        Returns
        -------
        pandas.Series
            The weight or the value in each asset. For a book of stocks in one currency,
            `with_portfolio` takes it back.

        Examples
        --------
        >>> import pipeline
        >>> day = pipeline.forecast("data/simulated_prices.csv", model="fhs", level=0.99).day()
        >>> float(day.positions["SIM_BANK1"])
        0.125
        """
        valuation = self._basis.valuation
        values = pd.Series(valuation.values, valuation.names, name=self.book, copy=True)
        is_price = [factor.kind == "price" for factor in valuation.factors]
        values = values[is_price + [True] * len(valuation.priced)]
        values.attrs["measure"] = "value" if self.in_money else "weight"
        values.attrs["is_partial"] = bool(valuation.priced)
        return values

    @property
    def copula(self) -> HierarchicalKendallCopula:
        """The fitted copula, if the model has a tree of them.

        Returns
        -------
        hkc_core.HierarchicalKendallCopula
            Its variables are the assets of the day's window.

        Examples
        --------
        >>> import pipeline
        >>> files = "data/simulated_prices.csv", "data/simulated_sectors.csv"
        >>> day = pipeline.forecast(*files, model="hkc-tau", level=0.99).day()
        >>> [node.name for node in day.copula.root.children]
        ['Banks', 'Industry', 'Utilities']
        """
        engine = self._basis.engine
        if not engine.dependence or not (tree := engine.model.tree(engine.dependence)):
            raise InputError(f"The {self.model} model is not a tree of copulas.")
        return tree

    @property
    def provenance(self) -> dict[str, Any]:
        """What the figures were computed from.

        Returns
        -------
        dict
            The ``run`` that published them, with its ``settings``, ``inputs`` and ``versions``.

        Examples
        --------
        >>> import pipeline
        >>> day = pipeline.forecast("data/simulated_prices.csv", model="fhs", level=0.99).day()
        >>> day.provenance["data_until"]
        '2024-07-05'
        """
        return {"run": self._basis.trace.run} | self._basis.trace.provenance.as_json()

    def with_portfolio(self, portfolio: Any, book: str | None = None) -> "Day":
        """The same day and model with other positions.

        Parameters
        ----------
        portfolio : pandas.DataFrame, pandas.Series, mapping or path
            As for `forecast`. Quantities are valued at the day's close.
        book : str, optional
            Which of its books, if it has several.

        Returns
        -------
        Day
            Its figures are those that a run with this portfolio would give.

        Examples
        --------
        >>> import pipeline
        >>> day = pipeline.forecast("data/simulated_prices.csv", model="fhs", level=0.99).day()
        >>> day.with_portfolio({"SIM_BANK1": 1, "SIM_BANK2": -1}).risk().round(3)
           level    var     es  var_se  es_se
        0   0.99  0.039  0.046     0.0    0.0
        """
        day = day_on([self._basis.with_portfolio(portfolio, book)])
        for message in day.warnings:
            _log.warning("%s", message)
        return day

    @on_one_thread
    def risk(self) -> pd.DataFrame:
        """VaR and ES.

        Returns
        -------
        pandas.DataFrame
            One row for each ``level``, with ``var``, ``es`` and their sampling errors ``var_se``
            and ``es_se``.

        Examples
        --------
        >>> import pipeline
        >>> day = pipeline.forecast("data/simulated_prices.csv", model="fhs", level=0.99).day()
        >>> day.risk().round(3)
           level    var     es  var_se  es_se
        0   0.99  0.025  0.027     0.0    0.0
        """
        table = self._by_level(Basis.risk)
        if not self.is_restated:
            return table
        assert self._published is not None
        return table.join(self._published[["original_var", "original_es"]])

    @on_one_thread
    def change_since(self, earlier: "Day") -> pd.DataFrame:
        """Why VaR and ES have moved.

        Each cause gets its mean effect over all orders of changing the three, so the parts sum to
        the whole.

        Parameters
        ----------
        earlier : Day
            With the same unit and horizon.

        Returns
        -------
        pandas.DataFrame
            One row for each ``level`` and ``measure``: ``before``, the effects of ``positions``,
            ``volatility`` and ``dependence``, and ``after``. If assets entered or left, all is
            under ``universe``.

        Examples
        --------
        >>> import pipeline
        >>> day = pipeline.forecast("data/simulated_prices.csv", model="fhs", level=0.99).day()
        >>> change = day.with_portfolio(2 * day.positions).change_since(day)
        >>> change[["measure", "before", "positions", "after"]].round(3)
          measure  before  positions  after
        0     var   0.025      0.025  0.050
        1      es   0.027      0.027  0.055
        """
        require("earlier", earlier, Day, "a Day, from Run.day")
        ends = groupby(self.levels, lambda at: [Day._basis_at(day, at) for day in (earlier, self)])
        tables = (change_between(old, new, [*levels]) for (old, new), levels in ends)
        return pd.concat(tables, ignore_index=True)

    @on_one_thread
    def recompute(self) -> pd.DataFrame:
        """Fit the model again, from the returns and the settings in the folder alone.

        Returns
        -------
        pandas.DataFrame
            One row for each ``level``: the published ``var`` and ``es``, and ``recomputed_var`` and
            ``recomputed_es``.

        Examples
        --------
        >>> import pipeline
        >>> day = pipeline.forecast("data/simulated_prices.csv", model="fhs", level=0.99).day()
        >>> day.recompute().round(3)
           level    var     es  recomputed_var  recomputed_es
        0   0.99  0.025  0.027           0.025          0.027
        """
        if self._published is None:
            raise InputError("These positions were not stored, so there is nothing to redo.")
        return self._published[["level", "var", "es"]].join(self._by_level(Basis.recomputed))

    def verify(self) -> Verification:
        """Check that the published figures follow from what the folder says they came from.

        Returns
        -------
        Verification
            The table of `recompute`, and the verdict of ``hkc verify`` on it.

        Examples
        --------
        >>> import pipeline
        >>> day = pipeline.forecast("data/simulated_prices.csv", model="fhs", level=0.99).day()
        >>> print(day.verify())
        Recomputed to the last bit.
        """
        return Verification(self.recompute())

    @property
    def title(self) -> str:
        """What the day is, in a line.

        Returns
        -------
        str
            The model, the book, the day and any longer horizon.

        Examples
        --------
        >>> import pipeline
        >>> day = pipeline.forecast("data/simulated_prices.csv", model="fhs", level=0.99).day()
        >>> day.title
        'fhs for portfolio, as of 2024-07-05'
        """
        period = f", over {self.horizon} days" * (self.horizon > 1)
        period += ", restated" * self.is_restated
        return f"{self.model} for {self.book}, as of {self.as_of}{period}"

    def __repr__(self) -> str:
        return f"{self._caption}\n{self.risk().to_string(index=False)}"

    def _repr_html_(self) -> str:
        return self.risk().style.hide().set_caption(escape(self._caption)).to_html()

    @property
    def _caption(self) -> str:
        return self.title if self.status == OK else f"{self.title} ({self.status})"


def day_on(bases: Sequence[Basis], published: pd.DataFrame | None = None) -> Day:
    """`published` has a row of the table of forecasts for each level of `bases`."""
    first, levels = bases[0], tuple(level for basis in bases for level in basis.levels)
    about = first.trace.as_of, first.engine.name, first.book.name, levels
    return Day(*about, first.in_money, tuple(bases), published)
