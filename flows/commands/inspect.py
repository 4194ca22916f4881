"""`hkc check` and `hkc test`: a look at one file."""

import textwrap
from contextlib import suppress
from pathlib import Path

from flows import console
from flows.options import CheckOptions, TestOptions
from flows.overview import formats_of
from pipeline.base.errors import InputError
from pipeline.base.levels import level_label
from pipeline.market import read_market
from pipeline.reading.var_series import read_var_series


def run_check(options: CheckOptions, json: bool) -> None:
    market = read_market(options.data, options)
    if options.export is not None:
        _refuse_to_replace_input(options.export, options)
        market.export(options.export)
        console.remark(f"Wrote {options.export}.")
    if not json:
        console.say(market.describe())
        return
    span = {"first": market.dates[0], "last": market.dates[-1], "returns": len(market.dates)}
    console.show_json(
        {"assets": market.assets, **span, "notes": market.notes, "findings": market.findings}
    )


def _refuse_to_replace_input(export: Path, options: CheckOptions) -> None:
    for source in filter(None, (Path(options.data), options.corrections)):
        with suppress(OSError, RuntimeError):  # One of the two is no file.
            if export.samefile(source.expanduser()):
                raise InputError(
                    f"{export}: the export would replace its input. Name another file."
                )


def run_test(options: TestOptions, json: bool) -> None:
    from pipeline.backtests import validate
    from pipeline.backtests.tables import SERIES, overview_of

    series = read_var_series(options.data, options)
    level, *others = options.level or [None]
    if "level" in series and (chosen := series["level"].isin([level, *others])).any():
        series, level = series[chosen], None
    elif others and "level" not in series:
        console.remark(f"Warning: the VaR is taken to be at the first level, {level}. See --level.")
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
        return f"{model} at {level_label(level)}" + f", {book}" * (summary["book"].nunique() > 1)

    for _, tests in validation.tests.groupby(SERIES, sort=False):
        shown: console.Formats = {"test": str, **figures, "note": str}
        console.show_table(tests, title(*tests[SERIES].iloc[0]), shown)
    console.show_table(summary, "Summary", formats_of(overview_of(summary)))
    for book, model, level, explanation in summary[[*SERIES, "explanation"]].to_numpy():
        console.say(textwrap.fill(f"{title(book, model, level)}: {explanation}", 100) + "\n")
