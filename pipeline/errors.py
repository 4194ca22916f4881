"""The errors that a user can put right."""


class InputError(ValueError):
    """Bad data or settings. The message names the place, the cause and the remedy."""
