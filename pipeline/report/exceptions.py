"""The exceptions, and what caused each."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from pipeline.analysis.exceptions import FACTOR, OTHERS, POSITION, least_level
from pipeline.base.levels import level_label
from pipeline.base.tables import SERIES
from pipeline.market.factors import RiskFactor
from pipeline.report.document import Column, Table, columns
from pipeline.report.evidence import Evidence
from pipeline.report.formats import Unit
from pipeline.store.market_files import stored_factors

_DAY = ["date", "book", "model"]
_NAMED = 3
_SIGMA, _MINUS = "\N{GREEK SMALL LETTER SIGMA}", "\N{MINUS SIGN}"
CAUSES = (
    Column("positions", "Largest losses", "prose", under="factors"),
    Column("suspect", "Suspect data"),
)


def exceptions_table(evidence: Evidence) -> Table:
    table = evidence.forecasts
    table = table[table["hit"].fillna(False)].sort_values("date", ascending=False, kind="stable")
    loss, least = -table["realized"], level_label(least_level(evidence.run.manifest.settings))
    return Table(
        "Exceptions, latest first",
        with_causes(evidence, table).assign(
            loss=loss,
            excess=loss - table["var"],
            unexplained=(table["realized_model"] + loss).where(table["realized_model"] != -loss),
            ratio=(loss / table["var"]).where(table["var"] > 0),
            beyond_es=loss > table["es"],
            flags=table["status"].where(table["status"] != "ok"),
        ),
        columns(
            "date",
            Column("loss", "Loss", "amount"),
            "var",
            Column("ratio", "Loss ÷ VaR", "hundredths"),
            "es",
            Column("unexplained", "Of it unexplained", "amount"),
            *CAUSES,
            Column("flags", "Status"),
        ),
        SERIES,
        "Under the positions are the factors whose moves cost most. A move of "
        f"3{_SIGMA} is three times the standard deviation that the model forecast for it. Causes "
        "are given for exceptions "
        f"at {least} and above; the workbook has more of them.",
        "There is no exception for this choice.",
        sheet="Exceptions",
        more=columns(
            Column("excess", "Excess", "amount"),
            Column("beyond_es", "Beyond ES", "flag"),
            Column("factors", "Largest moves", "prose"),
        ),
        optional=["unexplained", "positions", "suspect", "flags"],
        style="long",
    )


def with_causes(evidence: Evidence, rows: pd.DataFrame) -> pd.DataFrame:
    """With `positions`, `factors` and `suspect` in words; "" where a day is not explained."""
    lines: dict[tuple[Any, ...], list[Any]] = {}
    for line in (causes := evidence.run["exceptions"]).itertuples():
        lines.setdefault((line.date, line.book, line.model), []).append(line)
    days = zip(*(rows[name] for name in _DAY), strict=True)
    moved = causes["name"][(causes["kind"] == FACTOR) & causes["move"].notna()]
    keys = stored_factors(evidence.run.store.path, moved)
    texts = [_in_words(lines.get(day, []), evidence.unit, keys) for day in days]
    return rows.join(pd.DataFrame(texts, rows.index, ["positions", "factors", "suspect"], "string"))


def _in_words(lines: list[Any], unit: Unit, keys: Mapping[str, RiskFactor]) -> tuple[str, str, str]:
    if not lines:
        return "", "", ""

    def losers(kind: str) -> list[Any]:
        lost = (line for line in lines if line.kind == kind and line.gain < 0)
        return sorted((x for x in lost if x.name != OTHERS), key=lambda x: x.gain)[:_NAMED]

    positions = (f"{line.name} {unit.write('amount', -line.gain)}" for line in losers(POSITION))
    faults = dict.fromkeys(part for line in lines for part in line.suspect.split("; ") if part)
    moves = (_move(line, keys.get(line.name)) for line in losers(FACTOR))
    return "; ".join(positions), "; ".join(moves), "; ".join(faults) or "None"


def _move(line: Any, factor: RiskFactor | None) -> str:
    """Only its key gives a move its unit."""
    if factor is None or pd.isna(line.move):
        return str(line.name)
    move = f"{line.move:+.1%}" if factor.in_logs else f"{1e4 * line.move:+,.0f} bp"
    size = f" ({abs(line.deviations):.1f}{_SIGMA})" if pd.notna(line.deviations) else ""
    return f"{line.name} {move.replace('-', _MINUS)}{size}"


def unexplained(evidence: Evidence) -> list[Table]:
    """By position, over the days that were tested. Nothing for a run without marks."""
    days = evidence.run["unexplained"]
    days = days[days["date"].isin(evidence.dates) & (days["horizon"] == evidence.horizon)]
    if days.empty:
        return []
    days = days.assign(size=days["unexplained"].abs(), square=days["unexplained"] ** 2)
    table = (
        days.sort_values("size", ascending=False, kind="stable")
        .groupby(["book", "asset"], as_index=False)
        .agg(
            periods=("date", "size"),
            marks=("realized", "sum"),
            revalued=("realized_model", "sum"),
            total=("unexplained", "sum"),
            square=("square", "mean"),
            largest=("unexplained", "first"),
            date=("date", "first"),
        )
        .sort_values("square", ascending=False, kind="stable")
    )
    return [
        Table(
            "P&L that the model does not explain",
            table.assign(typical=table["square"] ** 0.5),
            columns(
                Column("asset", "Position"),
                Column("periods", f"{evidence.period.capitalize()}s marked", "count"),
                Column("marks", "P&L of the marks", "amount"),
                Column("revalued", "Revalued", "amount"),
                Column("total", "Unexplained", "amount"),
                Column("typical", "Root mean square", "amount"),
                Column("largest", "Largest", "amount"),
                Column("date", "On", "date"),
            ),
            ["book"],
            "Where statements price a position at both ends of a period, those marks make its "
            "P&L. Unexplained is that less our revaluation. If its root mean square is large "
            "beside the VaR, the model lacks a risk of that position, or its prices are wrong.",
            "No position of this book has marks.",
            sheet="Unexplained",
            style="long",
        )
    ]


def causes(evidence: Evidence) -> Table:
    """For the workbook."""
    table = evidence.run["exceptions"]
    return Table(
        "Causes of the exceptions",
        table[table["date"].isin(evidence.dates)],
        columns(
            *_DAY,
            Column("kind", "Kind"),
            Column("name", "Name"),
            Column("gain", "Gain", "part"),
            Column("move", "Move", "significant"),
            Column("deviations", "In forecast deviations", "tenths"),
            CAUSES[1],
        ),
        note="A day's positions add up to its gain, and so do its factors. A row of the kind "
        "unexplained has what a position's marks gained beyond our revaluation, and one of the "
        "kind pnl what the firm's P&L gained beyond the day's gain.",
        sheet="Causes",
    )
