"""What a figure depends on besides the data. Each field is also a flag and a TOML key."""

from dataclasses import replace
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, ConfigDict, Field, field_validator, model_validator

from pipeline.dependence.models import Model, Period, model_named
from pipeline.errors import InputError
from pipeline.levels import level_label, parse_level, tail_probability
from pipeline.margins.spec import GARCH_T, UNFILTERED, MarginSpec
from pipeline.market.options import ReadOptions

DEFAULT_SCENARIOS = 2**15
DEFAULT_PRECISION = 0.01
MOST_SCENARIOS = 2**22
# Asymmetric and skewed margins have more to estimate, and go wild on shorter windows.
SHORTEST_WINDOW, _SHORTEST_FOR_RICHER_MARGINS = 100, 250


def _listed(value: Any) -> Any:
    """One value where several are allowed, or several in one text: "hkc,fhs"."""
    if value is None:
        return None
    items = [value] if isinstance(value, str) or not hasattr(value, "__iter__") else value
    return [part for x in items for part in (x.split(",") if isinstance(x, str) else [x])]


Several = BeforeValidator(_listed)


class Settings(ReadOptions):
    model_config = ConfigDict(frozen=True, extra="forbid", use_attribute_docstrings=True)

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
    """Trading days that each forecast covers."""

    margins: str | None = None
    """Margins for every model, such as gjr-skewt or ar-egarch-empirical. Default: garch-t."""

    refit: Period | None = None
    """How often copulas are refitted. Default: daily, but quarterly for the vine."""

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

    seed: Annotated[int, Field(ge=0, lt=2**63)] = 0
    """Seed of the scenarios and of the simulated p-values."""

    keep_pit: bool = False
    """Store the PIT window of every day, not only the last."""

    @property
    def models(self) -> dict[str, Model]:
        """Each model, with these settings in place of its own defaults."""
        return {name: self._resolved(model_named(name)) for name in self.model}

    def _resolved(self, model: Model) -> Model:
        if self.margins is not None and model.margins != UNFILTERED:
            model = replace(model, margins=MarginSpec.named(self.margins))
        scenarios = self.scenarios or model.scenarios or DEFAULT_SCENARIOS
        return replace(model, refit=self.refit or model.refit, scenarios=scenarios)

    @field_validator("level", mode="before")
    @classmethod
    def _parse_levels(cls, typed: Any) -> tuple[float, ...]:
        return tuple(dict.fromkeys(parse_level(level) for level in _listed(typed) or ()))

    @field_validator("model")
    @classmethod
    def _spell_models(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name.strip().lower().replace("_", "-") for name in names))

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if self.clusters and self.max_cluster_size:
            raise InputError("Give clusters or max_cluster_size, not both.")
        for name, model in self.models.items():
            richer = model.margins not in (GARCH_T, UNFILTERED)
            if richer and self.window < _SHORTEST_FOR_RICHER_MARGINS:
                raise InputError(
                    f"{model.margins.name} margins need a window of at least "
                    f"{_SHORTEST_FOR_RICHER_MARGINS} days, not {self.window}."
                )
            if model.kind == "resampling" and self.window * tail_probability(max(self.level)) < 1:
                raise InputError(
                    f"A window of {self.window} days cannot show {name} a loss at the "
                    f"{level_label(max(self.level))} level. Lengthen the window, lower the level, "
                    "or choose other models with --model."
                )
        return self
