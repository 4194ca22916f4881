"""A series in one row: its counts, its latest zone, its losses and its verdict."""

from collections.abc import Iterator, Sequence
from typing import Any

import pandas as pd

from pipeline.backtests import losses, pnl, reach, traffic_light, verdict
from pipeline.backtests.series import Series
from pipeline.base import tables


def of_pnl(series: Series) -> Iterator[dict[str, Any]]:
    """A row for each kind of P&L that the series has."""
    counted = pnl.counted(series)
    for kind in pnl.kinds_of(series):
        light = traffic_light.rolling(counted[kind], [])
        yield row(pnl.own_days(series, kind), light) | {"pnl": kind}


def doubts_from_pnl(series: Series, verdicts: pd.DataFrame, attribution: pd.DataFrame) -> list[str]:
    """What the tables on the firm's P&L hold against a pass."""
    if not pnl.kinds_of(series):
        return []
    own = verdicts[(verdicts[tables.SERIES] == pd.Series(series.key)).all(axis=1)]
    rejected = own[own["verdict"].isin(verdict.REJECTIONS)]
    zones = attribution.loc[attribution["book"] == series.book, "zone"].dropna()
    return [f"the {kind} P&L rejects the forecasts" for kind in rejected["pnl"]] + [
        f"the P&L attribution test is {zone}" for zone in zones if zone != "green"
    ]


def row(series: Series, light: traffic_light.Light, doubts: Sequence[str] = ()) -> dict[str, Any]:
    usable = series.having()
    code, explanation = verdict.judge(series, light, doubts)
    found = {
        **series.key,
        "days": len(usable),
        "missing": len(series) - len(usable),
        "hits": usable.count,
        "expected": len(usable) * series.tail_probability,
        "verdict": code,
        "explanation": explanation,
        "awaited": series.awaited,
    }
    if len(series):
        latest = traffic_light.latest(light)
        found |= {name: latest[name] for name in tables.ZONE}
        found |= {f"zone_{name}": latest[name] for name in ("hits", "missing", "basis")}
    if len(usable):
        found |= reach.of(usable, verdict.SIZES["binomial"])._asdict()
        found["rate"] = usable.count / len(usable)
        found["quantile_loss"] = losses.quantile_loss(usable).mean()
        if usable.complete("es") and (usable["es"] > 0).all():
            found["fz0_loss"] = losses.fz0_loss(usable).mean()
    return found
