"""The errors that a user can put right."""

import reprlib
from collections.abc import Iterable
from difflib import get_close_matches
from types import UnionType
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError
from pydantic_core import PydanticCustomError

_Model = TypeVar("_Model", bound=BaseModel)


class InputError(ValueError):
    """Bad data or settings. The message names the place, the cause and the remedy.

    Examples
    --------
    >>> import pipeline
    >>> try:
    ...     pipeline.forecast("data/simulated_prices.csv", windows=500)
    ... except pipeline.InputError as error:
    ...     print(error)
    Settings: there is no option 'windows'. Did you mean 'window'?
    """


class LateDataError(InputError):
    """The day's prices have not arrived. Trying again later may succeed."""


class BusyError(InputError):
    """Another run is writing to the folder."""


class UnavailableError(InputError):
    """A database is down, locked or too slow. Trying again later may succeed."""


class ForecastError(RuntimeError):
    """The input was sound, but a figure that was needed could not be produced.

    Parameters
    ----------
    message : str
        Which figure, and why.
    run : Run, optional
        All that was published nonetheless. It becomes the attribute ``run``.

    Examples
    --------
    >>> import pipeline
    >>> try:
    ...     run = pipeline.forecast("data/simulated_prices.csv", model="fhs")
    ... except pipeline.ForecastError as error:
    ...     run = error.run
    >>> len(run.latest)
    4
    """

    def __init__(self, message: str, run: Any = None) -> None:
        super().__init__(message)
        self.run = run


class _ArgumentError(InputError, TypeError):
    """Callers may catch either."""


class _SettingsError(ValidationError, InputError):
    """Callers may catch either."""

    def __str__(self) -> str:
        return f"{self.title}: {_problem(self, ())}"

    def __reduce__(self) -> tuple[Any, ...]:
        return InputError, (str(self),)


def require(name: str, value: object, kind: type | UnionType, meaning: str) -> None:
    """For an argument of a public function."""
    if not isinstance(value, kind):
        raise _ArgumentError(f"{name} must be {meaning}, not {reprlib.repr(value)}.")


def as_input_error(invalid: ValidationError) -> ValidationError:
    """Pydantic's errors can only be copied part by part."""
    parts: list[Any] = [
        error | {"type": PydanticCustomError(error["type"], error["msg"], error.get("ctx"))}
        for error in invalid.errors()
    ]
    return _SettingsError.from_exception_data(invalid.title, parts)


def checked(kind: type[_Model], values: dict[str, Any], source: str) -> _Model:
    """As the model's constructor, but a mistake raises `InputError` with one plain message."""
    try:
        return kind(**values)
    except ValidationError as invalid:
        problem = _problem(invalid, kind.model_fields)
    raise InputError(f"{source}: {problem}")


def _problem(invalid: ValidationError, names: Iterable[str]) -> str:
    error = min(invalid.errors(), key=lambda error: error["type"] == "missing")
    if isinstance(cause := error.get("ctx", {}).get("error"), InputError):
        return str(cause)
    name = str(error["loc"][0]) if error["loc"] else "an option"
    if error["type"] == "extra_forbidden":
        guess = get_close_matches(name, names, n=1)
        return f"there is no option {name!r}." + (f" Did you mean {guess[0]!r}?" if guess else "")
    if error["type"] == "missing" and name == "data":
        return (
            "no data file is named. Give it right after the command, or as `data` in the "
            "configuration."
        )
    if error["type"] == "missing":
        return f"--{name} is required."
    return f"{name} cannot be {error['input']!r}. {error['msg']}."
