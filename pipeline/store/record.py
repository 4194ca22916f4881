"""What a run says about itself. docs/store.md describes each key."""

from datetime import date
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, field_validator

from pipeline.base.settings import ModelOptions
from pipeline.models.catalogue import model_described
from pipeline.models.clusters import Labels
from pipeline.models.model import Model
from pipeline.store.files import digest


class Record(BaseModel):
    """All that traces a run's figures: settings, inputs and versions."""

    model_config = ConfigDict(frozen=True, extra="allow")

    kind: str
    data_until: date
    settings: ModelOptions
    options: dict[str, Any]
    models: dict[str, dict[str, Any]]
    in_money: bool
    inputs: dict[str, str | None]
    reading: tuple[str, ...]
    versions: dict[str, str]
    code: str
    sectors: dict[str, Labels] | None
    books: tuple[str, ...] | None = None
    """The first release does not name them."""
    base_currency: str | None = None
    """Of all figures, if it is known."""
    market: tuple[str, ...] = ()
    """The files of market data that the run saw."""

    @field_validator("settings", mode="before")
    @classmethod
    def _only_known(cls, given: dict[str, Any]) -> dict[str, Any]:
        """A later version may have more of them, and a command's own options may be secret."""
        return {name: value for name, value in given.items() if name in ModelOptions.model_fields}

    def model(self, name: str) -> Model:
        """What the name stood for in this run."""
        return model_described(self.models[name])

    @property
    def name(self) -> str:
        return digest(self.as_json())

    @property
    def note(self) -> str | None:
        return self.options.get("note")

    @property
    def limit(self) -> float | None:
        return self.options.get("limit")

    def as_json(self) -> dict[str, Any]:
        return self.model_dump(mode="json", exclude_unset=True)

    def changed(self, **values: Any) -> Self:
        return self.model_copy(update=values)


class ModelChange(BaseModel):
    """Up to the forecast as of `after`, the name `model` stood for what is now called `was`."""

    model_config = ConfigDict(frozen=True)

    model: str
    was: str
    after: date
    run: str

    def __str__(self) -> str:
        return f"{self.model} was upgraded: its forecasts up to {self.after} are by {self.was}."


class Manifest(Record):
    """The record of a folder's last run, and how far that got."""

    complete: bool = False
    run: str = ""
    """Empty until a first run has finished."""
    seeded_until: date | None = None
    model_changes: tuple[ModelChange, ...] = ()
    resume_from: date | None = None
    warnings: tuple[str, ...] = ()
    outputs: dict[str, str | None] = {}

    @classmethod
    def of(cls, record: Record, **state: Any) -> Self:
        return cls(**record.as_json(), **state)
