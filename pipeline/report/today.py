"""The top of the daily report: the day's figures, and what needs attention."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from pipeline.backtests.traffic_light import WINDOW, in_words
from pipeline.base.levels import level_label
from pipeline.base.tables import SERIES
from pipeline.report import books, outlook
from pipeline.report.attention import needs_attention
from pipeline.report.document import Block, Column, Panels, Table, Tile, columns
from pipeline.report.drivers import Drivers
from pipeline.report.evidence import Evidence
from pipeline.report.formats import MISSING, mark
from pipeline.stages.status import OK

# A row of `Drivers.today`.
_Forecast = Any


def headline(evidence: Evidence, drivers: Drivers) -> list[Block]:
    """Call it last, so that it can list what the other sections had to leave out."""
    rows = {(row.book, row.model, row.level): row for row in drivers.today.itertuples()}
    sentences = {key: _in_words(row, evidence) for key, row in rows.items()}
    tiles = {key: list(_tiles(row, evidence)) for key, row in rows.items()}
    alerts = [*needs_attention(evidence, drivers)]
    own: list[Block] = [
        Panels("lead", sentences, SERIES, empty="There is no forecast today for this choice."),
        Panels("tiles", tiles, SERIES),
    ]
    tree, attention = books.at_a_glance(evidence, drivers.today), Panels("alerts", {(): alerts})
    first = [*tree, attention, *own] if tree else [*own, attention]
    return [*first, _all_models(evidence, drivers), *outlook.horizons(evidence)]


def _in_words(row: _Forecast, evidence: Evidence) -> str:
    write = evidence.unit.write
    subject = f"{evidence.horizon}-day {level_label(row.level)} VaR of {row.book} under {row.model}"
    if pd.isna(row.var):
        return f"There is no {subject}: the forecast {row.status.removesuffix('.')}."
    text = f"The {subject} is {write('amount', row.var)}"
    if pd.notna(row.limit):
        side = "over" if row.var > row.limit else "within"
        text += f", {side} its limit of {write('amount', row.limit)}"
    if pd.notna(row.restatement):
        text += f". It is restated, and was first published as {write('amount', row.original_var)}"
    return f"{text}." + f" It is marked: {row.status}." * (row.status != OK)


def _tiles(row: _Forecast, evidence: Evidence) -> Iterator[Tile]:
    write = evidence.unit.write
    for name, value, error in (("VaR", row.var, row.var_se), ("ES", row.es, row.es_se)):
        label = f"{name} {level_label(row.level)}"
        if pd.isna(value):
            yield Tile(label, MISSING, "No forecast")
        else:
            remark = (
                f"Monte Carlo error {write('error', error)}" if error else "No Monte Carlo error"
            )
            yield Tile(label, write("amount", value), remark)
    if evidence.horizon > 1 and pd.notna(row.var):
        remark = f"One-day VaR times √{evidence.horizon}, for comparison"
        yield Tile("VaR by √time", write("amount", row.var_sqrt_time), remark)
    if pd.isna(row.var_change):
        yield Tile("Change in VaR", MISSING, "Nothing to compare")
    else:
        remark = f"Since {row.previous_as_of:%Y-%m-%d}, from {write('amount', row.previous_var)}"
        yield Tile("Change in VaR", write("change", row.var_change), remark)
    if pd.notna(row.limit_use):
        side = mark("over" if row.var > row.limit else "within")
        yield Tile("Limit used", write("share", row.limit_use), verdict=side)
    if pd.isna(row.zone):
        yield Tile("Traffic light", MISSING, "No outcome yet")
    else:
        remark = in_words(
            int(row.hits),
            int(row.missing),
            int(row.days),
            evidence.period,
            getattr(row, "basis", None),
        )
        remark += f"; a full window has {WINDOW}" if row.days + row.missing < WINDOW else ""
        yield Tile("Traffic light", mark(row.zone), remark)


def _all_models(evidence: Evidence, drivers: Drivers) -> Table:
    return Table(
        "All models",
        drivers.today,
        columns(
            "model",
            "var",
            Column("original_var", "First published", "amount"),
            "var_se",
            *["var_sqrt_time"] * (evidence.horizon > 1),
            Column("var_change", "Change", "change"),
            "es",
            "es_se",
            Column("limit_use", "Limit used", "share"),
            "zone",
            "status",
        ),
        ["book", "level"],
        "VaR and ES are losses. Their errors are the standard errors of the Monte Carlo sample "
        "alone: the errors of the model and of its estimates are larger. A model that uses each "
        "past day once has no such error.",
        sheet="Today",
        more=columns(
            "date",
            "as_of",
            Column("previous_as_of", "Previous as of", "date"),
            Column("es_change", "Change in ES", "change"),
            Column("limit", "Limit", "amount"),
            "hits",
            "days",
        ),
        optional=["original_var", "var_change", "limit_use", "zone"],
    )
