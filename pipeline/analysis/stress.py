"""Sector stress tests: fix the V of some sectors, and simulate everything else given that."""

from collections.abc import Sequence
from dataclasses import dataclass
from html import escape
from numbers import Real

import numpy as np
import pandas as pd

from hkc_core.arrays import Array
from pipeline.analysis.basis import Basis
from pipeline.analysis.thrift import explaining
from pipeline.base.errors import InputError, require
from pipeline.base.levels import tail_probability
from pipeline.engine.outcomes import Outcomes, Risk
from pipeline.scenarios.points import Floats

# The lookup tables, and any belief in the model, end not far beyond this.
_MOST_EXTREME = 1e-5
_MOST_VALUES_KEPT = 2**25


@dataclass(frozen=True, eq=False, repr=False)
class Stress:
    """One day's risk given that some sectors are at a quantile: the result of `Day.stress`.

    Attributes
    ----------
    sectors : tuple of str
        Those that are stressed.
    quantile : float
        Where they are.
    risk : pandas.DataFrame
        The conditional ``var`` and ``es`` at each ``level``, and the ``mean_loss``.
    losses : pandas.DataFrame
        The book's ``position`` and mean ``loss`` in each ``sector``, and its stocks'
        ``mean_return``.

    Examples
    --------
    >>> import pipeline
    >>> files = "data/simulated_prices.csv", "data/simulated_sectors.csv"
    >>> day = pipeline.forecast(*files, model="hkc-tau", level=0.99).day()
    >>> day.stress("Banks").losses.set_index("sector")["loss"].idxmax()
    'Banks'
    """

    sectors: tuple[str, ...]
    quantile: float
    risk: pd.DataFrame
    losses: pd.DataFrame

    @property
    def title(self) -> str:
        """What is stressed, in a line.

        Returns
        -------
        str
            The sectors and the quantile.

        Examples
        --------
        >>> import pipeline
        >>> files = "data/simulated_prices.csv", "data/simulated_sectors.csv"
        >>> day = pipeline.forecast(*files, model="hkc-tau", level=0.99).day()
        >>> day.stress(["Banks", "Industry"], 0.05).title
        'Banks and Industry at the 5% quantile'
        """
        return f"{' and '.join(self.sectors)} at the {100 * self.quantile:g}% quantile"

    def __repr__(self) -> str:
        tables = (table.to_string(index=False) for table in (self.risk, self.losses))
        return "\n\n".join([self.title, *tables])

    def _repr_html_(self) -> str:
        tables = (table.to_html(index=False) for table in (self.risk, self.losses))
        return f"<p>{escape(self.title)}</p>{''.join(tables)}"


class Stressor:
    def __init__(self, basis: Basis) -> None:
        engine = basis.engine
        if not engine.model.has_sectors:
            raise InputError(f"The {engine.name} model has no sectors to stress. Use an hkc model.")
        self._simulator = explaining(engine.simulator, basis.book)
        self._valuation, self._kept = basis.valuation.daily, basis.trace.stressed
        self._names, self._levels = [*dict.fromkeys(basis.factor_sectors)], basis.levels
        self._lines = np.array([basis.driving_sectors == name for name in self._names])
        self._members = self._lines[:, : len(basis.factor_sectors)]

    def stress(self, sectors: Sequence[str], quantile: float) -> Stress:
        chosen = list(dict.fromkeys(map(self._number_of, sectors)))
        changes = self._changes(chosen, quantile)
        gains, means = self._valuation.gains_and_means(changes)
        outcomes = Outcomes(gains, np.ones(len(gains)), self._simulator.sampling.run)
        risk = pd.DataFrame([outcomes.risk(tail_probability(level)) for level in self._levels])
        risk = risk.assign(level=self._levels, mean_loss=-gains.mean(dtype=float))
        losses = self._losses(changes, means).assign(
            stressed=np.isin(range(len(self._names)), chosen)
        )
        names = tuple(self._names[i] for i in chosen)
        return Stress(names, quantile, risk[["level", *Risk._fields, "mean_loss"]], losses)

    def contagion(self, quantile: float) -> pd.DataFrame:
        tables = {}
        for number, name in enumerate(self._names):
            changes = self._changes([number], quantile)
            tables[name] = self._losses(changes, self._valuation.gains_and_means(changes)[1])
        return pd.concat(tables, names=["stressed"]).reset_index(level=0).reset_index(drop=True)

    def _losses(self, changes: Floats, gains: Array) -> pd.DataFrame:
        """`loss` is the book's, from that sector. `mean_return` is that of its average asset."""
        valuation, mean = self._valuation, changes.mean(axis=1, dtype=float)
        return pd.DataFrame(
            {
                "sector": self._names,
                "position": self._lines @ valuation.values,
                "loss": self._lines @ -gains + 0.0,
                "mean_return": self._members @ mean / self._members.sum(axis=1),
            }
        )

    def _changes(self, chosen: list[int], quantile: float) -> Floats:
        require("quantile", quantile, Real, "a number")
        if not chosen or not _MOST_EXTREME <= quantile <= 1 - _MOST_EXTREME:
            raise InputError(
                f"A stress needs a sector, and a quantile from {_MOST_EXTREME:g} to "
                f"{1 - _MOST_EXTREME:g}. A 1-in-100 bad day is 0.01."
            )
        rows = self._members[chosen].argmax(axis=1).tolist()
        source, sampling, kept = self._simulator.source, self._simulator.sampling, self._kept
        if (key := (sampling, quantile, *rows)) not in kept:
            while sum(changes.size for changes in kept.values()) > _MOST_VALUES_KEPT:
                del kept[next(iter(kept))]
            kept[key] = source.stressed(sampling, rows, quantile)
        return kept[key]

    def _number_of(self, sector: str) -> int:
        for spell in (str, lambda name: name.strip().casefold()):
            if spell(sector) in (names := [spell(name) for name in self._names]):
                return names.index(spell(sector))
        raise InputError(f"There is no sector {sector!r}. Choose from {', '.join(self._names)}.")
