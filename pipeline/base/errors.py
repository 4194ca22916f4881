"""The errors that a user can put right."""

from difflib import get_close_matches
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

_Model = TypeVar("_Model", bound=BaseModel)


class InputError(ValueError):
    """Bad data or settings. The message names the place, the cause and the remedy."""


class LateDataError(InputError):
    """The day's prices have not arrived. Trying again later may succeed."""


class BusyError(InputError):
    """Another run is writing to the folder."""


class ForecastError(RuntimeError):
    """The input was sound, but a figure that was needed could not be produced."""

    def __init__(self, message: str, run: Any = None) -> None:
        super().__init__(message)
        self.run = run


def checked(kind: type[_Model], values: dict[str, Any], source: str) -> _Model:
    """As the model's constructor, but a mistake raises `InputError` with one plain message."""
    try:
        return kind(**values)
    except ValidationError as invalid:
        error = min(invalid.errors(), key=lambda error: error["type"] == "missing")
    if isinstance(cause := error.get("ctx", {}).get("error"), InputError):
        raise InputError(f"{source}: {cause}")
    name = str(error["loc"][0]) if error["loc"] else "an option"
    if error["type"] == "extra_forbidden":
        guess = get_close_matches(name, kind.model_fields, n=1)
        hint = f" Did you mean {guess[0]!r}?" if guess else ""
        raise InputError(f"{source}: there is no option {name!r}.{hint}")
    if error["type"] == "missing" and name == "data":
        raise InputError(
            f"{source}: no data file is named. Give it right after the command, or as `data` in "
            "the configuration."
        )
    if error["type"] == "missing":
        raise InputError(f"{source}: --{name} is required.")
    raise InputError(f"{source}: {name} cannot be {error['input']!r}. {error['msg']}.")
