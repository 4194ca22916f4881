"""The options for supervisors' figures, and what each set of rules asks of a run."""

import os
import re
from datetime import date
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import BeforeValidator, field_validator, model_validator

from pipeline.base.days import parse_day
from pipeline.base.errors import InputError
from pipeline.base.levels import parse_level
from pipeline.base.settings import ModelOptions, listed

AUTO = "auto"
VAR_LEVEL, ES_LEVEL = 0.99, 0.975


class RuleSet(NamedTuple):
    title: str
    horizon: int
    least_window: int
    levels: tuple[float, ...] = (VAR_LEVEL,)
    stress_period: str | None = None
    """What it needs, unless another is given."""
    has_reference: bool = False
    """Whether it needs the VaR of a book's benchmark."""


RULES = {
    "basel": RuleSet("Basel 2.5", 10, 250, (VAR_LEVEL, ES_LEVEL), AUTO),
    "ucits": RuleSet("UCITS", 20, 250, has_reference=True),
    "sec-18f-4": RuleSet("SEC rule 18f-4", 20, 756, has_reference=True),
}


def dates_of(period: str) -> tuple[date, date]:
    if not (found := re.fullmatch(r"\s*([^:\s]+)\s*:\s*([^:\s]+)\s*", period)):
        raise InputError(
            f"--stress-period must be {AUTO} or two dates, as in 2008-03-01:2009-02-28, not "
            f"{period!r}."
        )
    start, end = (parse_day(day, "A day of --stress-period") for day in found.groups())
    assert start is not None
    assert end is not None
    if end < start:
        raise InputError(f"The --stress-period {period} ends before it begins.")
    return start, end


def _spelled(typed: Any) -> Any:
    return typed.strip().lower().replace("_", "-") if isinstance(typed, str) else typed


def _source(typed: Any) -> Any:
    """A path as text, which a flow's parameters can hold."""
    if isinstance(typed, str | os.PathLike):
        return os.fspath(typed)
    if typed is not None and not hasattr(typed, "to_csv"):
        raise InputError(f"--pnl needs a file or a DataFrame, not {typed!r:.60}.")
    return typed.to_frame() if hasattr(typed, "to_frame") else typed


class SupervisoryOptions(ModelOptions):
    pnl: Annotated[Any, BeforeValidator(_source)] = None
    """A file of the firm's daily P&L: date, book if there are several, actual and hypothetical."""

    stress_period: str | None = None
    """Add stressed VaR and ES from the days FROM:TO, or with auto from each book's worst year."""

    rules: Annotated[Literal["basel", "ucits", "sec-18f-4"] | None, BeforeValidator(_spelled)] = (
        None
    )
    """Add the figures, levels and horizons that these rules ask for."""

    @model_validator(mode="before")
    @classmethod
    def _add_what_the_rules_need(cls, given: Any) -> Any:
        if not isinstance(given, dict) or not (
            rules := RULES.get(str(_spelled(given.get("rules"))))
        ):
            return given
        levels = [*map(parse_level, listed(given.get("level")) or ()), *rules.levels]
        horizons = (listed(given.get(name)) or () for name in ("horizon", "longer_horizons"))
        return given | {
            "level": levels,
            "horizon": [1, rules.horizon, *(days for own in horizons for days in own)],
            "stress_period": given.get("stress_period") or rules.stress_period,
        }

    @field_validator("stress_period", mode="before")
    @classmethod
    def _spell_period(cls, typed: Any) -> str | None:
        if isinstance(typed, list | tuple):
            typed = ":".join(
                f"{day:%Y-%m-%d}" if isinstance(day, date) else str(day) for day in typed
            )
        if typed is None or _spelled(typed) == AUTO:
            return _spelled(typed)
        return ":".join(map(str, dates_of(str(typed))))

    @model_validator(mode="after")
    def _check_supervision(self) -> Self:
        if self.rules and self.window < (rules := RULES[self.rules]).least_window:
            raise InputError(
                f"{rules.title} asks for a history of at least {rules.least_window} days, and "
                f"--window is {self.window}. Lengthen it, or leave out --rules."
            )
        if self.pnl is not None and self.horizon > 1:
            raise InputError(
                f"A daily P&L tests one-day forecasts. Give --horizon 1 {self.horizon}."
            )
        return self
