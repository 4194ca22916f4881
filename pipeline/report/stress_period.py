"""The section on stressed VaR and ES."""

import pandas as pd

from pipeline.engine.status import OK
from pipeline.market.findings import suspects, tally
from pipeline.regulation.rulebook import AUTO
from pipeline.report import plotting as p
from pipeline.report.document import Column, Panels, Section, Table, columns
from pipeline.report.evidence import Evidence, groups
from pipeline.report.formats import Unit

_BY = ["book", "level"]
_SHOWN = (
    Column("horizon", "Horizon in days", "count"),
    Column("stressed_var", "Stressed VaR", "amount"),
    Column("stressed_es", "Stressed ES", "amount"),
    Column("stress_start", "From", "date"),
    Column("stress_end", "To", "date"),
)


def section(evidence: Evidence) -> list[Section]:
    run, rows = evidence.run, _current(evidence)
    if not (period := run.manifest.options.get("stress_period")) or rows.empty:
        return []
    latest = rows[rows["as_of"] == (as_of := run.latest["as_of"].iloc[0])]
    keys = [*_BY, "horizon"]
    ordinary = run.current[run.current["model"] == evidence.headline][[*keys, "var"]]
    latest = latest.merge(ordinary, "left", keys)
    chosen = (
        "The period is the twelve months so far in which it would have had its highest 99% VaR "
        "at that horizon."
        if period == AUTO
        else "The period was given."
    )
    table = Table(
        f"As of {as_of:%Y-%m-%d}",
        latest.assign(
            estimated=latest["estimated"].where(latest["estimated"] > 0),
            remark=[_remark(evidence, row) for _, row in latest.iterrows()],
        ),
        columns(
            *_SHOWN[:3],
            Column("var", f"VaR under {evidence.headline}", "amount"),
            *_SHOWN[3:],
            Column("estimated", "Risk estimated", "share"),
            Column("remark", "Note", "prose"),
        ),
        _BY,
        f"The book is revalued on every day of the period, each at its own size, so the figures "
        f"hold for all models. Longer horizons add up days drawn from it. {chosen} A factor "
        "without a history then is estimated from its group.",
        sheet="Stressed VaR",
        more=columns("as_of", "days", "var_se", "es_se"),
        optional=["estimated", "remark"],
    )
    daily = rows[rows["horizon"] == evidence.horizon]
    days = evidence.forecasts[evidence.forecasts["model"] == evidence.headline]
    both = daily.merge(days[["as_of", *_BY, "var"]])
    specs = {key: _over_time(part, evidence.unit) for key, part in groups(both, _BY).items()}
    title = f"{evidence.horizon}-day stressed VaR, and VaR under {evidence.headline}"
    return [Section("Stressed VaR", [table, Panels("chart", specs, _BY, title)])]


def history(evidence: Evidence) -> Table:
    """For the workbook."""
    shown = columns("as_of", *_BY, *_SHOWN, "status")
    return Table("Stressed VaR by day", _current(evidence), shown, sheet="Stressed VaR by day")


def _current(evidence: Evidence) -> pd.DataFrame:
    table = evidence.run["stressed_var"]
    return table[table["current"] & table["as_of"].isin(evidence.forecasts["as_of"])]


def _remark(evidence: Evidence, row: pd.Series) -> str:
    """What could make a reader doubt the figure. One unadjusted split can set it."""
    if row["status"] != OK:
        return f"It {row['status']}."
    found = suspects(evidence.run["findings"])
    found = found[found["kind"].isin(["split", "spike", "stale"])]
    found = found[(found["start"] <= row["stress_end"]) & (found["end"] >= row["stress_start"])]
    remarks = []
    if counts := tally(found):
        remarks.append(f"The period's data have {counts}: see hkc check.")
    if row["var"] > row["stressed_var"]:
        remarks.append("Today's risk is above that of the period as a whole.")
    return " ".join(remarks)


def _over_time(rows: pd.DataFrame, unit: Unit) -> p.Spec | None:
    if rows["stressed_var"].count() < 2:
        return None
    days = p.days_of(rows["as_of"])
    traces = [
        p.line(days, p.floats(rows["stressed_var"]), "Stressed VaR", p.RED, dash="dash"),
        p.line(days, p.floats(rows["var"]), "VaR", p.BLUE),
    ]
    y = p.amounts(unit) | {"rangemode": "tozero"}
    return p.chart(traces, p.date_axis(days), y, 260, hovermode="x unified")
