"""The errors that a user can put right."""

import reprlib
from types import UnionType
from typing import Any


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


def require(name: str, value: object, kind: type | UnionType, meaning: str) -> None:
    """For an argument of a public function."""
    if not isinstance(value, kind):
        raise InputError(f"{name} must be {meaning}, not {reprlib.repr(value)}.")
