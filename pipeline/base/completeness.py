"""An incomplete figure can break a limit, but cannot show that it is kept."""

WITHIN, INCOMPLETE, BREACH = "within", "incomplete", "breach"
"""The results of a figure against its limit."""
UNMATCHED, NOT_MODELLED, SUSPECT = _FLAGS = "unmatched", "not modelled", "suspect"


def incomplete_flags(status: str) -> list[str]:
    """Those that say that a forecast may leave out some of its book's risk, or misstate it."""
    return [flag for flag in status.split("; ") if flag.partition(":")[0] in _FLAGS]
