"""A forecast's status: `ok`, or flags for what a reader of its figures should know."""

from collections.abc import Collection, Iterable

from pipeline.base.names import listing

OK, FAILED, MISFIT = "ok", "failed", "misfit"
_NAMES_SHOWN = 5


def status_of(flags: Iterable[str]) -> str:
    """Empty flags are passed over, and a whole status may stand among them."""
    parts = dict.fromkeys(part for flag in flags for part in flags_in(flag))
    return "; ".join(parts) or OK


def flags_in(status: str) -> list[str]:
    return [] if status in ("", OK) else status.split("; ")


def naming(flag: str, assets: Iterable[str], held: Collection[str]) -> str:
    """The flag with those of `assets` that are held. Empty if there is none."""
    names = sorted(asset for asset in assets if asset in held)
    return f"{flag}: {listing(names, _NAMES_SHOWN)}" if names else ""
