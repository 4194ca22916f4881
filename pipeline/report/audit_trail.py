"""The sections on what went into a run: its data, its fallbacks and its settings."""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from pipeline.market.findings import POLICIES, suspects, tally
from pipeline.report.document import Column, Section, Table, columns
from pipeline.report.evidence import Evidence

_MOST_ROWS = 40


def findings(evidence: Evidence) -> list[Table]:
    table = evidence.run["findings"]
    kinds = table.groupby(["kind", "action"], as_index=False).agg(
        count=("start", "size"), first=("start", "min"), last=("end", "max")
    )
    attention = {kind: i for i, kind in enumerate(POLICIES)}
    what, action = Column("kind", "Finding"), Column("action", "What was done")
    listed = Table(
        "Findings in the market data, latest first",
        table.sort_values("end", ascending=False, kind="stable"),
        columns(
            what,
            "asset",
            Column("start", "From", "date"),
            Column("end", "To", "date"),
            Column("detail", "Detail", "prose"),
            action,
        ),
        note=f"Suspect in all: {counts}." if (counts := tally(suspects(table))) else "",
        empty="The checks found nothing in the market data.",
        sheet="Data findings",
        most=_MOST_ROWS,
        style="long",
    )
    if len(table) <= _MOST_ROWS:
        return [listed]
    by_kind = Table(
        "Findings by kind",
        kinds.sort_values("kind", key=lambda kind: kind.map(attention), kind="stable"),
        [what, Column("count", "Count", "count"), *_SPAN, action],
    )
    return [by_kind, listed]


_SPAN = Column("first", "First", "date"), Column("last", "Last", "date")


def events(table: pd.DataFrame, title: str) -> Table:
    """`table` is `Fits.events`."""
    return Table(
        title,
        table.sort_values("days", ascending=False, kind="stable"),
        columns(
            Column("event", "Event"), "asset", Column("detail", "Detail", "prose"), "days", *_SPAN
        ),
        ["model"],
        empty="None for this model: no fallback, proxy, copula note or marked forecast.",
        sheet="Fallbacks",
        optional=["asset"],
        most=_MOST_ROWS,
        style="long",
    )


def restatements(evidence: Evidence) -> list[Table]:
    if (table := evidence.run["restatements"]).empty:
        return []
    shown = columns(
        Column("restatement", "No.", "count"),
        "as_of",
        *([Column("horizon", "Days", "count")] if table["horizon"].nunique() > 1 else []),
        Column("original_var", "Published VaR", "amount"),
        Column("var", "Restated VaR", "amount"),
        Column("original_es", "Published ES", "amount"),
        Column("es", "Restated ES", "amount"),
        Column("changed", "What changed", "prose"),
    )
    returns = columns(
        Column("original_realized", "Published return", "amount"),
        Column("realized", "Restated return", "amount"),
    )
    return [
        Table(
            "Restatements, latest first",
            table.sort_values(["restatement", "as_of"], ascending=False),
            shown,
            ["book", "model", "level"],
            "A published figure is a record, and the tests judge it. The day's figures and their "
            "analysis are those of its last restatement.",
            "Nothing was restated for this choice.",
            sheet="Restatements",
            more=returns,
            most=_MOST_ROWS,
            style="long",
        )
    ]


def settings(evidence: Evidence) -> Section:
    manifest = evidence.run.manifest
    options = {name: value for name, value in manifest.options.items() if name != "note"}
    if "map" in options:
        options["map"] = f"{len(options['map']):,} identifiers"
    sectors = "from a file" if manifest.sectors else "none given; found in each window"
    rows = [
        ("Settings", _listed(manifest.settings.model_dump(mode="json") | options)),
        *((f"Model {name}", _listed(model)) for name, model in manifest.models.items()),
        *(("Change of model", str(change)) for change in manifest.model_changes),
        ("Sectors", sectors),
        *(("Reading", note) for note in manifest.reading),
        *((f"Hash of the {name}", value) for name, value in manifest.inputs.items() if value),
        ("Versions", _listed(manifest.versions)),
        ("Hash of the code", manifest.code),
        ("Run", manifest.run),
    ]
    shown = [Column("item", "Item"), Column("value", "Value", "prose")]
    table = pd.DataFrame(rows, columns=["item", "value"])
    note = "Settings that are not listed were left unset." + evidence.scope
    return Section("Settings", [Table("", table, shown, note=note, sheet="Settings")])


def _listed(values: Mapping[str, Any]) -> str:
    def items() -> Iterator[str]:
        for name, value in values.items():
            if value is not None:
                parts = value if isinstance(value, list | tuple) else [value]
                yield f"{name}: {', '.join(map(str, parts))}"

    return "; ".join(items())
