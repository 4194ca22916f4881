"""Why a loss was larger than its VaR: the positions that lost, and the factors that moved."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import date
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hkc_core.arrays import Array
from pipeline.analysis.results import Results
from pipeline.analysis.trace import Trace
from pipeline.base import tables
from pipeline.base.errors import InputError
from pipeline.base.settings import ModelOptions
from pipeline.base.tables import PNL_COLUMNS
from pipeline.engine.valuation import RealisedPath
from pipeline.market import Market
from pipeline.market.findings import suspects
from pipeline.portfolio.book import Book
from pipeline.regulation.rulebook import ES_LEVEL

MOST_NAMED = 10
POSITION, FACTOR, UNEXPLAINED, PNL = "position", "factor", "unexplained", "pnl"
OTHERS, TIME, TOGETHER, REVISED = "(others)", "(time)", "(joint moves)", "(data revised since)"
MARKS = "(marks, beyond our revaluation)"
_SCENARIOS = 8192
_ROUNDING = 1e-9
_PERIOD = ["as_of", "book", "horizon"]

# Of the table of forecasts.
_Row = Mapping[Any, Any]


class Line(NamedTuple):
    kind: str
    name: str
    gain: float
    move: float = np.nan
    deviations: float = np.nan
    suspect: str = ""


def exceeded(forecasts: pd.DataFrame) -> "pd.Series[bool]":
    """By the realised P&L or by either of the firm's P&Ls."""
    outcomes = forecasts.reindex(columns=["realized", *PNL_COLUMNS.values()])
    return outcomes.lt(-forecasts["var"], axis=0).any(axis=1)


def least_level(settings: ModelOptions) -> float:
    """Below the supervisors' levels, exceptions are everyday events. The first level counts."""
    return min(settings.level[0], ES_LEVEL)


def explained(
    run: Results, tested: pd.DataFrame, market: Market, findings: pd.DataFrame, since: date
) -> tuple[pd.DataFrame, list[str]]:
    """The lines for those exceptions among `tested` that lack them, and why any is left out.

    Days from `since` on are explained anew: a later price can show that one of them was a spike.
    """
    least = least_level(run.manifest.settings)
    beyond_var = tested[(tested["level"] >= least) & exceeded(tested) & tested["realized"].notna()]
    known = run["exceptions"]
    settled = known[known["date"] < pd.Timestamp(since)]
    marked = run["unexplained"].merge(beyond_var[_PERIOD].drop_duplicates())
    unexplained = {
        period: dict(zip(own["asset"], own["unexplained"], strict=True))
        for period, own in marked.groupby(_PERIOD)
    }
    done = set(zip(settled["key"], settled["book"], strict=True))
    by_key: dict[str, list[_Row]] = {}
    for row in beyond_var.drop_duplicates(["key", "book"]).to_dict("records"):
        if (row["key"], row["book"]) not in done:
            row[UNEXPLAINED] = unexplained.get(tuple(row[name] for name in _PERIOD), {})
            by_key.setdefault(row["key"], []).append(row)
    faults = [*suspects(findings)[["start", "end", "asset", "kind"]].itertuples(index=False)]
    lines, reasons = [], []
    for rows in by_key.values():
        try:
            lines += _of_forecast(run.trace_of(rows[0]), rows, market, faults)
        except (InputError, ArithmeticError) as reason:
            reasons.append(str(reason))
    return tables.build(lines, tables.EXCEPTIONS), reasons


def _of_forecast(
    trace: Trace, rows: list[_Row], market: Market, suspects: list[Any]
) -> list[dict[str, Any]]:
    end, start = rows[0]["date"], pd.Timestamp(trace.as_of)
    first, last = market.row(trace.as_of), market.row(end.date())
    path = RealisedPath(market, first, last) if 0 <= first < last else None
    # A wrong price on either day makes a wrong move.
    kinds: dict[str, dict[str, None]] = {}
    for finding in (
        finding for finding in suspects if finding.start <= end and finding.end >= start
    ):
        kinds.setdefault(finding.asset, {})[finding.kind] = None
    faults = {asset: ", ".join(found) for asset, found in kinds.items()}
    lines: list[dict[str, Any]] = []
    engine, deviations = None, dict[str, float]()
    for row in rows:
        book = trace.books[row["book"]]
        if path is None or path.lacking(book):
            raise InputError(f"{market.name} no longer has all the moves up to {end.date()}.")
        plain = trace.of_book(book.name).engine.resampled(scenarios=_SCENARIOS, tilt=False)
        if plain is not engine or plain.fit.source.is_fitted_to_book:
            engine, sizes = plain, plain.pnl(book).factor_deviations()
            deviations = dict(zip(engine.fit.rows, sizes, strict=True))
        day = _Exception(book, path, deviations, faults)
        labels = {name: row[name] for name in ("date", "as_of", "book", "model", "key")}
        lines += (line._asdict() | labels for line in day.lines(row))
    return lines


@dataclass(frozen=True, eq=False)
class _Exception:
    book: Book
    path: RealisedPath
    deviations: Mapping[str, float]
    faults: Mapping[Any, str]
    """By factor; under "" for the whole day."""

    def lines(self, forecast: _Row) -> Iterator[Line]:
        """The positions' P&Ls add up to the realised P&L, and so do the factors'.

        What the marks did beyond our revaluation is one line among the factors, and is also given
        by position.
        """
        realized, unexplained = forecast["realized"], forecast[UNEXPLAINED]
        positions, beyond = [*self._positions(unexplained)], sum(unexplained.values())
        total = sum(line.gain for line in positions)
        noise = _ROUNDING * sum(abs(line.gain) for line in positions)
        alone, time = self._alone()
        alone[np.abs(alone) <= noise] = 0.0  # Or rounding would decide which factors are named.
        factors = [
            self._line(FACTOR, name, [name], pnl)
            for name, pnl in zip(self.book.factors, alone, strict=True)
        ]
        for kind, lines, rest in (
            (POSITION, positions, {}),
            (
                FACTOR,
                factors,
                {TIME: time, TOGETHER: total - beyond - time - alone.sum(), MARKS: beyond},
            ),
        ):
            yield from _largest(lines)
            rest = rest | {REVISED: realized - total}
            yield from (Line(kind, name, gain) for name, gain in rest.items() if abs(gain) > noise)
        yield from _largest(
            [Line(UNEXPLAINED, *x) for x in unexplained.items() if abs(x[1]) > noise]
        )
        for kind, column in PNL_COLUMNS.items():
            if pd.notna(pnl := forecast.get(column)):
                yield Line(PNL, kind, pnl - realized)

    def _positions(self, unexplained: Mapping[str, float]) -> Iterator[Line]:
        """The positions of one name that has marks make one line."""
        lines = zip(self.book.positions, self.path.pnl(self.book), strict=True)
        marked: dict[str, Line] = {}
        for position, pnl in compress(lines, self.book.is_held):
            line = self._line(POSITION, name := position.asset, position.factors, pnl)
            if name not in unexplained:
                yield line
            else:
                first = marked.get(name, line._replace(gain=unexplained[name]))
                marked[name] = first._replace(gain=first.gain + line.gain)
        yield from marked.values()

    def _alone(self) -> tuple[Array, float]:
        """The P&L of each factor's move with no other and no time, and that of time alone."""
        valuation = self.path.valuation(self.book)
        moves = [self.path.changes_for(self.book)[name] for name in self.book.factors]
        time = valuation.pnl(np.zeros((len(moves), 1)))
        return valuation.instant.pnl(np.diag(moves)), float(time[0])

    def _line(self, kind: str, name: str, factors: Any, gain: float) -> Line:
        """With the move of the first of its factors, and the faults of any."""
        faults = (
            f"{factor or 'the day'}: {self.faults[factor]}"
            for factor in ("", *factors)
            if factor in self.faults
        )
        line = Line(kind, name, float(gain), suspect="; ".join(faults))
        if not factors:
            return line
        move = self.path.changes_for(self.book)[factors[0]]
        size = self.deviations.get(factors[0]) or np.nan
        return line._replace(move=move, deviations=move / size)


def _largest(lines: list[Line]) -> list[Line]:
    """The largest losses first, and one line for all beyond them."""
    lines = sorted((line for line in lines if line.gain or line.suspect), key=lambda x: x.gain)
    if len(lines) <= MOST_NAMED + 1:
        return lines
    rest = lines[MOST_NAMED:]
    faults = dict.fromkeys(part for line in rest for part in line.suspect.split("; ") if part)
    gain = sum(line.gain for line in rest)
    return [*lines[:MOST_NAMED], Line(rest[0].kind, OTHERS, gain, suspect="; ".join(faults))]
