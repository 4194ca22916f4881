"""What deserves an alert.

Figures raise one only for the headline model at the first level, and only for what a publication
adds. So history that a backtest left raises none, and nor does a new limit or headline model.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from datetime import date
from itertools import starmap
from typing import Any

import pandas as pd

from pipeline.backtests import pnl, traffic_light
from pipeline.backtests.rules import BREACH, breach_in_words
from pipeline.base.levels import level_label
from pipeline.base.money import amount_label
from pipeline.market.findings import suspects
from pipeline.runs.alerts.outbox import Alert, Kind, Outbox
from pipeline.runs.calendar import Calendar
from pipeline.stages.forecasts import ended
from pipeline.stages.job import Job
from pipeline.stages.tests import validation_of
from pipeline.store.current import current, headline_of, with_limits

_CASES_NAMED = 5


def of_forecasts(job: Job, before: pd.DataFrame | None, after: pd.DataFrame) -> list[Alert]:
    """`before` and `after` are the table of forecasts on either side of a publication."""
    new = list(_all(job, after))
    if new and before is not None:
        known = {alert.id for alert in _all(job, before)}
        new = [alert for alert in new if alert.id not in known]
    # A limit that was set only now still applies to the forecast that is in force.
    in_force = current(
        after[after["as_of"] == after["as_of"].max()], job.store.table("restatements")
    )
    return [*new, *_breaches(job, headline_of(in_force, job.plan.settings))]


def of_restatements(job: Job, restated: pd.DataFrame) -> Iterator[Alert]:
    """A correction for each figure that an alert was about."""
    if restated.empty:
        return
    outbox, broken = Outbox(job.store), defaultdict[tuple[str, date], list[object]](list)
    if (measures := job.store.table("rules")) is not None:
        for own in measures[measures["result"] == BREACH].itertuples():
            broken[_rule_subject(own)[1::2]].append(_rule_subject(own))
    rows = with_limits(
        headline_of(restated, job.plan.settings).dropna(subset="var"), job.provenance
    )
    for row in rows.to_dict("records"):
        book, as_of, day = row["book"], row["as_of"].date(), row["date"].date()
        subjects: list[tuple[object, Kind]] = [
            ((book, as_of), "limit"),
            ((book, day), "exceedance"),
        ]
        subjects += [((what, book, as_of), "change") for what in ("position", "doubled")]
        subjects += [(subject, "rule") for subject in broken[book, as_of]]
        if not (ids := [own.id for own in starmap(outbox.about, subjects) if own]):
            continue
        message = (
            f"For {day}, the {_measure(row)} of {book} is restated as {_amount(job, row['var'])}, "
            f"from {_amount(job, row['original_var'])}."
        )
        if pd.notna(row["limit"]):
            side = "above" if row["limit_use"] > 1 else "within"
            message += f" That is {side} its limit of {_amount(job, row['limit'])}."
        if pd.notna(row["realized"]):
            message += f" The day's gain was {_amount(job, row['realized'])}."
        message += f" This corrects {', '.join(ids)}. What changed: {row['changed']}."
        yield Alert.about((book, as_of, row["restatement"]), "correction", day, message)


def of_findings(findings: pd.DataFrame, since: date) -> Iterator[Alert]:
    """One for each kind of suspect data and each day on which it began."""
    faults = suspects(findings[findings["end"] >= pd.Timestamp(since)])
    for _, rows in faults.groupby(["start", "kind"]):
        kind, day, action = (
            rows["kind"].iloc[0],
            rows["start"].iloc[0].date(),
            rows["action"].iloc[0],
        )
        cases = (rows["asset"] + " " + rows["detail"]).str.strip().tolist()
        rest = len(cases) - _CASES_NAMED
        named = "; ".join(cases[:_CASES_NAMED]) + f"; and {rest} more" * (rest > 0)
        message = f"Suspect data from {day} ({kind}, {action}): {named}."
        yield Alert.about((kind, day), "data", day, message)


def of_breaches(measures: pd.DataFrame) -> Iterator[Alert]:
    """Of the supervisors' rules. A count stays up for months, so only a new one is news."""
    broken: Iterator[Any] = measures[measures["result"] == BREACH].itertuples()
    for row in broken:
        is_count = row.measure == "exceptions"
        if not is_count or row.days_in_breach == 1 or row.value > row.before:
            yield Alert.about(_rule_subject(row), "rule", row.date.date(), breach_in_words(row))


def _rule_subject(row: Any) -> tuple[str, str, str, date]:
    return row.rules, row.book, row.measure, row.as_of.date()


def of_calendar(job: Job, calendar: Calendar) -> Iterator[Alert]:
    """Nobody reads the warnings of an unattended run, so the calendar's end is an alert too."""
    day = job.plan.day(job.plan.rows[-1])
    if message := calendar.ending(day, job.plan.horizons[-1]):
        job.warn(message)
        yield Alert.about(message, "data", day, message)


def _all(job: Job, forecasts: pd.DataFrame) -> Iterator[Alert]:
    headline = headline_of(forecasts, job.plan.settings)
    yield from _exceedances(job, headline)
    yield from _zone_changes(job, headline)
    yield from _breaches(job, headline)
    yield from _failures(forecasts)


def _exceedances(job: Job, headline: pd.DataFrame) -> Iterator[Alert]:
    for row in headline[headline["hit"].fillna(False)].to_dict("records"):
        day, loss, var = (
            row["date"].date(),
            _amount(job, -row["realized"]),
            _amount(job, row["var"]),
        )
        message = f"On {day}, {row['book']} lost {loss}, against a {_measure(row)} of {var}."
        yield Alert.about((row["book"], day), "exceedance", day, message)
    for kind, column in pnl.COLUMNS.items():
        # A day that our revaluation has reported needs no second alert, so the subject is the same.
        gains = headline.reindex(columns=[column])[column]
        for row in headline[gains < -headline["var"]].to_dict("records"):
            day, loss, var = (
                row["date"].date(),
                _amount(job, -row[column]),
                _amount(job, row["var"]),
            )
            message = (
                f"On {day}, {row['book']} lost {loss} in its {kind} P&L, against a "
                f"{_measure(row)} of {var}."
            )
            yield Alert.about((row["book"], day), "exceedance", day, message)


def _zone_changes(job: Job, headline: pd.DataFrame) -> Iterator[Alert]:
    lights = validation_of(ended(headline), job.provenance).traffic_light
    lights["previous"] = lights.groupby("book")["zone"].shift(fill_value="green")
    for row in lights[lights["zone"] != lights["previous"]].to_dict("records"):
        day = row["date"].date()
        counts = traffic_light.in_words(
            row["hits"], row["missing"], row["days"], basis=row["basis"]
        )
        message = (
            f"On {day}, the {_measure(row)} of {row['book']} went from {row['previous']} to "
            f"{row['zone']}: {counts}."
        )
        yield Alert.about((row["book"], day, row["zone"]), "zone", day, message)


def _breaches(job: Job, headline: pd.DataFrame) -> Iterator[Alert]:
    limited = with_limits(headline, job.provenance)
    for row in limited[limited["limit_use"] > 1].to_dict("records"):
        day = row["date"].date()
        message = (
            f"For {day}, the {_measure(row)} of {row['book']} is {_amount(job, row['var'])}, "
            f"above its limit of {_amount(job, row['limit'])}."
        )
        yield Alert.about((row["book"], row["as_of"].date()), "limit", day, message)


def _failures(forecasts: pd.DataFrame) -> Iterator[Alert]:
    failed = forecasts[forecasts["var"].isna()].drop_duplicates(["as_of", "model"])
    for row in failed.to_dict("records"):
        day = row["date"].date()
        message = f"For {day}, the {row['model']} forecast {row['status']}"
        yield Alert.about((row["model"], row["as_of"].date()), "failure", day, message)


def _measure(row: Mapping[Any, Any]) -> str:
    return f"{level_label(row['level'])} VaR ({row['model']})"


def _amount(job: Job, value: float) -> str:
    return amount_label(value, job.plan.portfolio.in_money)
