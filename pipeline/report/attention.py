"""What needs attention today, gravest first. It covers every book, whichever is chosen."""

from collections.abc import Callable, Iterator
from typing import Any

import pandas as pd

from pipeline.base.levels import level_label
from pipeline.base.names import listing
from pipeline.market.findings import suspects, tally
from pipeline.report import record, rules
from pipeline.report.drivers import Drivers
from pipeline.report.evidence import Evidence
from pipeline.store.current import headline_of

# A finding this recent may be a fault in the newest prices.
_RECENT = pd.Timedelta(days=7)
# More books than this with the same trouble share one line.
_MOST_LINES, _MOST_NAMED = 3, 10


def needs_attention(evidence: Evidence, drivers: Drivers) -> Iterator[str]:
    run, as_of = evidence.run, drivers.as_of
    yield from rules.attention(evidence)
    yield from _of_books(evidence, drivers)
    found = suspects(run["findings"])
    if counts := tally(found[found["end"] > as_of - _RECENT]):
        yield f"The last week's prices are suspect: {counts}."
    if (last := run.forecasts["as_of"].max()) > as_of:
        yield f"This is not the latest forecast: the folder and its record run to {last:%Y-%m-%d}."
    yield from (*evidence.warnings, *drivers.gaps)


def _of_books(evidence: Evidence, drivers: Drivers) -> Iterator[str]:
    run, settings, amount = (
        evidence.run,
        evidence.run.manifest.settings,
        evidence.unit.writer("amount"),
    )
    name = f"{settings.headline[0]} at {level_label(settings.headline[1])}"
    when = f"{'on' if evidence.horizon == 1 else 'in the period to'} {drivers.as_of:%Y-%m-%d}"

    def lines(rows: pd.DataFrame, together: str, each: Callable[[Any], str]) -> list[str]:
        if len(rows) <= _MOST_LINES:
            return [each(row) for row in rows.itertuples()]
        return [
            f"{len(rows)} books {together} ({name}): {listing(rows['book'].tolist(), _MOST_NAMED)}."
        ]

    today = headline_of(drivers.today, settings).sort_values(["limit_use", "var"], ascending=False)
    yield from lines(
        today[today["limit_use"] > 1],
        "are over their limits",
        lambda row: (
            f"{row.book} is over its limit: VaR is {amount(row.var)}, against "
            f"{amount(row.limit)} ({name})."
        ),
    )
    yield from lines(
        today[today["var"].isna() & today["limit"].notna()],
        "have no forecast to check their limits by",
        lambda row: f"The limit of {row.book} cannot be checked: there is no forecast ({name}).",
    )
    ended = headline_of(run.forecasts[run.forecasts["date"] == drivers.as_of], settings)
    yield from lines(
        ended[ended["hit"].fillna(False)].sort_values("realized"),
        f"lost more than their VaR {when}",
        lambda row: (
            f"{row.book} lost {amount(-row.realized)} {when}, more than its VaR of "
            f"{amount(row.var)} ({name})."
        ),
    )
    for zone in ("red", "amber"):
        yield from lines(
            today[today["zone"].isin([zone])],
            f"are in the {zone} zone",
            lambda row: f"The traffic light of {row.book} is {row.zone} ({name}).",
        )
    verdicts = headline_of(run["summary"], settings)
    yield from lines(
        verdicts[verdicts["verdict"].map(record.is_failure).astype(bool)],
        "have a record that fails its tests",
        lambda row: f"The record of {row.book} fails its tests ({name}). {row.explanation}",
    )
    yield from lines(
        today[today["restatement"].notna()],
        "were restated, and show their current figures",
        lambda row: (
            f"The VaR of {row.book} was restated: it is now {amount(row.var)}, not "
            f"{amount(row.original_var)} ({name})."
        ),
    )
