"""`hkc check` and `hkc test`: a look at one file."""

import textwrap
from collections.abc import Generator, Iterator
from contextlib import suppress
from itertools import starmap
from pathlib import Path
from typing import Any, NamedTuple

from flows import console
from flows.command_options import CheckOptions, TestOptions
from flows.console import formats_of
from pipeline.base import tables
from pipeline.base.errors import InputError
from pipeline.base.levels import level_label
from pipeline.base.money import share_label
from pipeline.base.names import listing, printable
from pipeline.base.settings import ModelOptions
from pipeline.market import Market, read_market
from pipeline.portfolio import Portfolio
from pipeline.portfolio.holdings.reader import Matched, needs_of
from pipeline.portfolio.holdings.review import describe, export_portfolio, review
from pipeline.portfolio.holdings.statement import read_statement
from pipeline.reading.var_series import FIRST_DAY, read_var_series

_MOST_NOTES = 12


class _Part(NamedTuple):
    """What was read from one input, for `--json` and for people."""

    facts: dict[str, Any]
    text: str


def run_check(options: CheckOptions, json: bool) -> None:
    """All that can be read is shown first. Then it fails if a run would not get past it."""
    if options.export is not None:
        _refuse_to_replace_input(options.export, options)
    parts: list[_Part] = []
    try:
        for part in _parts(options, json):
            parts.append(part)
    finally:
        if parts and json:
            console.show_json({key: fact for part in parts for key, fact in part.facts.items()})
        elif parts:
            console.say("\n\n".join(part.text for part in parts))


def _parts(options: CheckOptions, json: bool) -> Iterator[_Part]:
    portfolio, market = None, None
    has_market = options.data is not None or bool(options.market_sources)
    if options.portfolio is not None:
        portfolio, market = yield from _portfolio_parts(options, options.portfolio, json)
    elif has_market or options.export or (options.books is None and options.pnl is None):
        market = read_market(options.data, options)
        if options.export is not None:
            market.export(options.export)
            console.remark(f"Wrote {options.export}.")
        yield _market_part(market, json)
    if options.total or {options.books, options.benchmark, options.pnl} != {None}:
        from flows.commands.books import review_books

        yield from starmap(_Part, review_books(options, portfolio, market))


def _market_part(market: Market, json: bool) -> _Part:
    if not json:
        return _Part({}, market.describe())
    span = {"first": market.dates[0], "last": market.dates[-1], "returns": len(market.dates)}
    notes = {"notes": market.notes, "findings": market.findings}
    return _Part({"assets": market.assets, **span, **notes}, "")


def _portfolio_parts(
    options: CheckOptions, source: str, json: bool
) -> Generator[_Part, None, tuple[Portfolio, Market | None]]:
    statement, market = read_statement(source, options), None
    matched = Matched(statement, None)
    if options.data is not None or options.market_sources:
        market = _market_for(matched.portfolio(), options)
        matched = Matched(statement, market)
    portfolio = matched.portfolio()
    if market is not None:
        yield _market_part(market, json)
    if json:
        yield _Part({"portfolio": review(matched, portfolio)}, "")
    else:
        yield _Part({}, describe(matched, portfolio))
    if options.export is not None:
        export_portfolio(matched.positions, options.export)
        console.remark(f"Wrote {options.export}.")
    matched.require_valued()
    if market is not None:
        yield from _coverage_parts(portfolio, market, options.window)
    return portfolio, market


def _market_for(portfolio: Portfolio, options: CheckOptions) -> Market:
    """The currency of the figures is a run's to ask for, unless there are rates to convert by."""
    return read_market(
        options.data,
        options,
        portfolio=needs_of(portfolio)
        if options.market_sources or len(portfolio.currencies) < 2
        else None,
    )


def _coverage_parts(portfolio: Portfolio, market: Market, window: int | None) -> Iterator[_Part]:
    """On the last day. A failure is a warning, since a run may be given more than the check was."""
    from pipeline.engine.status import unmatched
    from pipeline.portfolio import coverage
    from pipeline.portfolio.closing import books_at

    window = window or min(ModelOptions().window, len(market.dates))
    try:
        books = books_at(portfolio, market, len(market.dates) - 1, window)
    except InputError as error:
        console.remark(f"Warning: a run with these options would stop. {error}")
        return
    flags = [unmatched({"": portfolio.unmatched(book.name, book.as_of)}) for book in books]
    parts = (
        coverage.coverage_of(b, market, window, None, f) for b, f in zip(books, flags, strict=True)
    )
    table = tables.joined(parts, coverage.COLUMNS)
    lines = [f"Risks covered on {market.days[-1]}, with a window of {window} days, by gross size:"]
    for row in coverage.by_risk(table).to_dict("records"):
        shares = [f"{name} {share_label(row[name])}" for name in coverage.SOURCES if row[name] > 0]
        subject = f"{printable(row['book'])}, {row['risk']}" if len(books) > 1 else row["risk"]
        names = f" ({row['without_data']})" if isinstance(row["without_data"], str) else ""
        lines.append(f"  {subject}: {', '.join(shares) or coverage.MISSING}{names}")
    noted = table[(table["note"] != "") & (table["asset"] != coverage.UNMATCHED)]
    for note, assets in [*noted.groupby("note", sort=False)["asset"]][:_MOST_NOTES]:
        names = listing([*assets.unique()])
        lines.append(str(note) if str(note).startswith(f"{names} ") else f"{names}: {note}")
    yield _Part({"coverage": table}, "\n".join(lines))


def _refuse_to_replace_input(export: Path, options: CheckOptions) -> None:
    sources = (options.data, options.corrections, options.portfolio, options.map)
    for source in (
        *sources,
        options.books,
        options.benchmark,
        options.pnl,
        *options.market_sources,
    ):
        with suppress(OSError, RuntimeError):  # One of the two is no file.
            if isinstance(source, str | Path) and export.samefile(Path(source).expanduser()):
                raise InputError(
                    f"{export}: the export would replace its input. Name another file."
                )


def run_test(options: TestOptions, json: bool) -> None:
    from pipeline.backtests import validate
    from pipeline.base.tables import SERIES, overview_of

    series = read_var_series(options.data, options)
    if options.undated:
        console.remark(f"The rows are given made-up dates: the weekdays from {FIRST_DAY}.")
    level: float | None
    level, *others = options.level if options.level else (None,)
    if "level" in series and (chosen := series["level"].isin([level, *others])).any():
        series, level = series[chosen], None
    elif others and "level" not in series:
        console.remark(f"Warning: the VaR is taken to be at the first level, {level}. See --level.")
    if "horizon" in series and series["horizon"].nunique() > 1:
        console.remark(f"Of the horizons, only the shortest is tested: {series['horizon'].min()}.")
    try:
        validation = validate(series, level=level, seed=options.seed, calendar=options.calendar)
    except InputError as error:
        raise InputError(f"{options.data}: {error}") from None
    if json:
        console.show_json(validation.tests)
        return
    figures = dict.fromkeys(("statistic", "p_asymptotic", "p_finite"), "{:.4f}".format)
    summary = validation.summary

    def title(book: str, model: str, level: float) -> str:
        series = f"{model} at {level_label(level)}"
        return f"{series}, {book}" if summary["book"].nunique() > 1 else series

    for _, tests in validation.tests.groupby(SERIES, sort=False):
        shown: console.Formats = {"test": str, **figures, "note": str}
        console.show_table(tests, title(*tests[SERIES].iloc[0]), shown)
    console.show_table(summary, "Summary", formats_of(overview_of(summary)))
    for book, model, level, explanation in summary[[*SERIES, "explanation"]].to_numpy():
        console.say(textwrap.fill(f"{title(book, model, level)}: {explanation}", 100) + "\n")
