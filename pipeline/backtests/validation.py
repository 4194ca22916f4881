"""The entry point, and the result that it returns."""

from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from pipeline.backtests import (
    comparison,
    inputs,
    losses,
    plausibility,
    tables,
    traffic_light,
    verdict,
)
from pipeline.backtests.series import Series
from pipeline.backtests.suite import BACKTESTS
from pipeline.base.levels import level_label

_SHOWN = ["book", "model", "level", "days", "missing", "hits", "expected", "zone", "verdict"]


def validate(
    forecasts: pd.DataFrame,
    *,
    level: float | str | None = None,
    seed: int = 0,
    check_plausibility: bool = True,
) -> "Validation":
    """Backtest VaR forecasts, and ES and distribution forecasts where they are given.

    `forecasts` has one row for each day of each series, with the columns `date`, `realized` and
    `var`. It may have `book`, `model` and `level` to tell series apart, and `es`, `volatility`,
    `pit` and `quantiles` for further tests. VaR and ES are positive losses in the unit of
    `realized`, and a hit is `realized < -var`.

    `level` stands in for a `level` column. `seed` fixes the Monte Carlo p-values. Malformed input
    raises InputError; with `check_plausibility`, so do forecasts that plainly have the other sign
    or another unit.
    """
    all_series = inputs.split(forecasts, level, seed)
    if check_plausibility:
        for series in all_series:
            plausibility.check(series)
    return Validation(all_series)


@dataclass(frozen=True, eq=False, repr=False)
class Validation:
    """The result of `validate`. Each table is computed when it is first read."""

    _series: tuple[Series, ...]

    @cached_property
    def tests(self) -> pd.DataFrame:
        """One row for each test of each series. An undefined test is null and says why."""
        rows = (
            {**series.key, "test": test.name, **asdict(test.run(series))}
            for series in map(Series.with_pit, self._series)
            for test in BACKTESTS.values()
            if test.applies_to(series)
        )
        return tables.build(rows, tables.TESTS)

    @cached_property
    def summary(self) -> pd.DataFrame:
        """One row for each series: its counts, its latest zone, its losses and a verdict."""
        return tables.build(map(_summarise, self._series, self._lights), tables.SUMMARY)

    @cached_property
    def traffic_light(self) -> pd.DataFrame:
        """One row for each day of each series, about the 250 days that end there."""
        return tables.stack(self._lights, tables.TRAFFIC_LIGHT)

    @cached_property
    def comparison(self) -> pd.DataFrame:
        """The models of each book and level, ranked on their common days by each loss."""
        rows = (row for contest in comparison.contests(self._series) for row in contest.ranking())
        return tables.build(rows, tables.COMPARISON)

    @cached_property
    def pairwise(self) -> pd.DataFrame:
        """The Diebold-Mariano test of every model against every other."""
        rows = (row for contest in comparison.contests(self._series) for row in contest.pairs())
        return tables.build(rows, tables.PAIRWISE)

    @cached_property
    def _lights(self) -> list[pd.DataFrame]:
        return [traffic_light.rolling(series, self._series) for series in self._series]

    def __repr__(self) -> str:
        table = f"{self._shown(_SHOWN).to_string(index=False)}\n" if self._series else ""
        return f"Validation of {len(self._series)} series\n{table}{_TABLES}"

    def _repr_html_(self) -> str:
        with pd.option_context("display.max_colwidth", None):
            table = self._shown([*_SHOWN, "explanation"]).to_html(index=False)
        return f"{table}\n<p>{_TABLES}</p>"

    def _shown(self, columns: list[str]) -> pd.DataFrame:
        return self.summary[columns].assign(level=self.summary["level"].map(level_label))


_TABLES = "Tables: summary, tests, traffic_light, comparison, pairwise"


def _summarise(series: Series, light: pd.DataFrame) -> dict[str, Any]:
    usable = series.having()
    code, explanation = verdict.judge(series)
    row = {
        **series.key,
        "days": len(usable),
        "missing": len(series) - len(usable),
        "hits": usable.count,
        "expected": len(usable) * series.tail_probability,
        "verdict": code,
        "explanation": explanation,
    }
    if len(light):
        latest = light.iloc[-1]
        row |= {name: latest[name] for name in tables.ZONE}
        # The verdict is about all days. It must not hide a bad last year.
        if code != "understated" and str(latest["zone"]) in ("amber", "red"):
            row["explanation"] += f" The latest traffic light is {latest['zone']}."
    if len(usable):
        row["rate"] = usable.count / len(usable)
        row["quantile_loss"] = losses.quantile_loss(usable).mean()
        if usable.complete("es") and (usable["es"] > 0).all():
            row["fz0_loss"] = losses.fz0_loss(usable).mean()
    return row
