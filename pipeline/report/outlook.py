"""Beyond one ordinary day: longer horizons, and the past replayed on the last day's books."""

from pipeline.report.document import Block, Column, Table, columns
from pipeline.report.evidence import Evidence

_KINDS = {"crisis": "Crisis", "worst day": "Worst days", "worst ten days": "Worst ten days"}


def horizons(evidence: Evidence) -> list[Block]:
    table = evidence.run.current
    if table["horizon"].nunique() < 2:
        return []
    shown = columns(
        "model",
        Column("horizon", "Days", "count"),
        Column("date", "Until", "date"),
        "var",
        Column("original_var", "First published", "amount"),
        *("var_se", "var_sqrt_time", "es", "es_se", "status"),
    )
    return [
        Table(
            f"By horizon, as of {table['as_of'].iloc[0]:%Y-%m-%d}",
            table.sort_values("horizon", kind="stable"),
            shown,
            ["book", "level"],
            "Longer horizons simulate each day's path. Limits and backtests use the shortest.",
            sheet="Horizons",
            optional=["original_var"],
        )
    ]


def replays(evidence: Evidence) -> list[Block]:
    table = evidence.run["scenarios"]
    table = table.assign(
        estimated=table["estimated"].where(table["estimated"] > 0),
        scenario=table["scenario"].where(table["kind"] == "crisis", table["kind"].map(_KINDS)),
    )
    shown = columns(
        Column("scenario", "Period"),
        Column("start", "From", "date"),
        Column("end", "To", "date"),
        Column("gain", "P&L", "amount"),
        Column("estimated", "Share estimated", "share"),
    )
    note = (
        "The factors' moves from the close before the first day to that of the last, applied at "
        "once to these positions. What had no history then is estimated from the rest."
    )
    crises = table["kind"] == "crisis"
    return [
        Table(
            "Crises replayed",
            table[crises].sort_values("gain", kind="stable"),
            shown,
            ["book"],
            note,
            "The data cover none of the named crises.",
            sheet="Crises",
            optional=["estimated"],
        ),
        Table(
            "The worst of history for these positions",
            table[~crises],
            shown,
            ["book"],
            "Ten-day periods do not overlap.",
            sheet="Worst periods",
            optional=["estimated"],
        ),
    ]
