"""What a figure depends on besides the data. Each field is also a flag and a TOML key."""

from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    Field,
    TypeAdapter,
    ValidationError,
    field_validator,
    model_validator,
)

from pipeline.base.errors import InputError
from pipeline.base.levels import parse_level
from pipeline.base.options import ReadOptions

MOST_SCENARIOS = 2**22
SHORTEST_WINDOW = 100
# These follow from other options, and are no flags or keys of their own.
DERIVED = ("longer_horizons",)
_DAYS = TypeAdapter(int)

Period = Literal["daily", "weekly", "monthly", "quarterly"]
Quantile = Literal["worse", "better", "interpolated"]


def listed(value: Any) -> Any:
    """One value where several are allowed, or several in one text: "hkc,fhs"."""
    if value is None:
        return None
    items = [value] if isinstance(value, str) or not hasattr(value, "__iter__") else value
    return [part for x in items for part in (x.split(",") if isinstance(x, str) else [x])]


Several = BeforeValidator(listed)


class ModelOptions(ReadOptions):
    """The fields of `Settings`, and the checks that need no model."""

    model: Annotated[tuple[str, ...], Several, Field(min_length=1)] = (
        "hkc",
        "hkc-frank",
        "student-t",
        "fhs",
    )
    """Models to run. The first is the headline."""

    level: Annotated[tuple[float, ...], Field(min_length=1)] = (0.99, 0.975, 0.95, 0.9)
    """Confidence levels, as 0.99, 99 or 99%."""

    window: Annotated[int, Field(ge=SHORTEST_WINDOW, le=50_000)] = 1158
    """Days of returns behind each forecast."""

    horizon: Annotated[int, Field(ge=1, le=250)] = 1
    """Trading days that each forecast covers. Of several, the shortest is backtested."""

    longer_horizons: tuple[Annotated[int, Field(ge=2, le=250)], ...] = ()
    """The others, if `horizon` is given as several."""

    margins: str | None = None
    """Margins for every model, such as gjr-skewt or ar-egarch-empirical. Default: garch-t."""

    refit: Period | None = None
    """How often copulas are refitted. Default: the model's own, such as monthly for hkc."""

    clusters: Annotated[tuple[Annotated[int, Field(ge=1)], ...] | None, Several] = None
    """Without sectors: how many clusters to find. Several numbers give several levels."""

    max_cluster_size: Annotated[tuple[Annotated[int, Field(ge=1)], ...] | None, Several] = None
    """Without sectors: the largest cluster. Default: the square root of the number of assets."""

    linkage: Literal["average", "kendall"] = "average"
    """Without sectors: how the distance between two clusters is measured."""

    scenarios: Annotated[int, Field(ge=1024, le=MOST_SCENARIOS)] | None = None
    """The least number of scenarios for each forecast. Default: 32768, but 8192 for the vine."""

    precision: Annotated[float, Field(gt=0, lt=1)] | None = None
    """Add scenarios until the 99% VaR's relative standard error is this. Default: 0.01."""

    tilt: bool = True
    """Importance sampling: draw more scenarios where a book loses. Without it, books share them."""

    quantile: Quantile = "worse"
    """The VaR of historical figures: at 99%, the 5th or the 6th worst of 500 days, or between."""

    carry: bool = True
    """Let time pass in scenarios, so that bonds accrue and options decay."""

    seed: Annotated[int, Field(ge=0, lt=2**63)] = 0
    """Seed of the scenarios and of the simulated p-values."""

    keep_pit: bool = False
    """Store the PIT window of every day, not only the last."""

    @property
    def headline(self) -> tuple[str, float]:
        """The model and the level that limits, alerts and the top of a report are about.

        Returns
        -------
        tuple of str and float
            The first of each.

        Examples
        --------
        >>> import pipeline
        >>> pipeline.Settings().headline
        ('hkc', 0.99)
        """
        return self.model[0], self.level[0]

    @model_validator(mode="before")
    @classmethod
    def _split_horizons(cls, given: Any) -> Any:
        """The shortest is the one that is backtested, and so has a field of its own."""
        if not isinstance(given, dict) or len(typed := listed(given.get("horizon")) or ()) == 0:
            return given
        try:
            first, *longer = sorted({_DAYS.validate_python(days) for days in typed})
        except ValidationError:
            return given
        return given | {"horizon": first} | ({"longer_horizons": longer} if longer else {})

    @field_validator("level", mode="before")
    @classmethod
    def _parse_levels(cls, typed: Any) -> tuple[float, ...]:
        return tuple(dict.fromkeys(parse_level(level) for level in listed(typed) or ()))

    @field_validator("model")
    @classmethod
    def _spell_models(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name.strip().lower().replace("_", "-") for name in names))

    @model_validator(mode="after")
    def _check_clusters(self) -> Self:
        if self.clusters and self.max_cluster_size:
            raise InputError("Give clusters or max_cluster_size, not both.")
        return self
