"""The errors that a user can put right."""


class InputError(ValueError):
    """Bad data or settings. The message names the place, the cause and the remedy."""


class LateDataError(InputError):
    """The day's prices have not arrived. Trying again later may succeed."""


class BusyError(InputError):
    """Another run is writing to the folder."""
