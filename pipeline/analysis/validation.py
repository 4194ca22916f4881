"""Which of a folder's forecasts are tested, and how."""

from datetime import date
from itertools import islice

import pandas as pd

from pipeline.backtests import Validation, validate
from pipeline.backtests.due_days import LONGEST_WAIT
from pipeline.backtests.traffic_light import WINDOW
from pipeline.store.facts import DISTRIBUTIONS, TRAFFIC_LIGHT
from pipeline.store.provenance import Provenance
from pipeline.store.record import Record


def year_before(record: Record, day: date) -> date | None:
    """The first `as_of` that the tests of this day and later ones need. None for all history.

    It is the end of a tested period, so the periods that follow are those of the whole history.
    """
    tested = (end.date() for end in record.days(TRAFFIC_LIGHT) if end < pd.Timestamp(day))
    return next(islice(tested, WINDOW + LONGEST_WAIT, None), None)


def ended(table: pd.DataFrame, periods: int | None = None) -> pd.DataFrame:
    """The rows of the last `periods` that have ended and do not overlap; by default, of all."""
    is_due = table["date"] <= table["as_of"].max()
    table = table[is_due | (table["date"] <= table["date"][table["realized"].notna()].max())]
    spans = table.drop_duplicates("as_of")
    kept, end = [], pd.Timestamp.min
    for as_of, day in zip(spans["as_of"], spans["date"], strict=True):
        if as_of >= end:
            kept.append(as_of)
            end = day
    return table[table["as_of"].isin(kept[-(periods or 0) :])]


def with_quantiles(record: Record, rows: pd.DataFrame) -> pd.DataFrame:
    since = rows["as_of"].min() if len(rows) else date.max
    known = record.current(DISTRIBUTIONS, since, ["quantiles"]).drop(columns="entry")
    return rows.merge(known, "left", DISTRIBUTIONS.identity)


def validation_of(rows: pd.DataFrame, provenance: Provenance) -> Validation:
    """Of a run's own forecasts for days that have ended, so that none of them is awaited."""
    return validate(
        rows,
        seed=provenance.settings.seed,
        check_plausibility=False,
        calendar=provenance.options.get("calendar"),
        holidays=provenance.holidays,
        as_of=rows["date"].max() if len(rows) else None,
    )
