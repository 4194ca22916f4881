"""A forecast's status: `ok`, or flags for what a reader of its figures should know."""

from collections.abc import Collection, Iterable, Mapping

from pipeline.base.money import share_label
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


def unmatched(shares: Mapping[str, float]) -> str:
    """The flag for what is left out of a book, under "", or of the books that it is made from."""
    parts = [
        share_label(share) + f" of {name}" * bool(name) for name, share in shares.items() if share
    ]
    return f"unmatched: {listing(parts, _NAMES_SHOWN)}" * bool(parts)
