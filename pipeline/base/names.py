"""Match an asset's name in one file with its name in another."""

import re
import unicodedata
from collections import Counter
from difflib import get_close_matches
from functools import lru_cache

_YELLOW_KEY = re.compile(r"( \w\w)? equity$| (index|curncy|comdty)$")


class AssetIndex:
    """Finds a name as typed; else, if only one asset fits, without case or Bloomberg's suffix."""

    def __init__(self, assets: tuple[str, ...]) -> None:
        self._assets = assets
        self._exact = {name: column for column, name in enumerate(assets)}
        self._folded = _unique([_fold(name) for name in assets])
        self._bare = _unique([_bare(name) for name in assets])

    def find(self, name: str) -> int | None:
        if name in self._exact:
            return self._exact[name]
        folded = _fold(name)
        # One side may lack the suffix. Two different suffixes are two different listings.
        return self._folded.get(folded, self._bare.get(folded, self._folded.get(_bare(name))))

    def hint(self, name: str) -> str:
        close = get_close_matches(name, self._assets, n=1)
        return f" Did you mean {close[0]!r}?" if close else ""


@lru_cache(maxsize=8)
def asset_index(assets: tuple[str, ...]) -> AssetIndex:
    return AssetIndex(assets)


def listing(names: list[str] | tuple[str, ...], most: int = 6) -> str:
    """`A, B, C and 4 more`, for messages."""
    shown = ", ".join(printable(name) for name in names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most} more"


def printable(name: str) -> str:
    """A user's text without line breaks or terminal escapes."""
    return name if name.isprintable() else repr(name)


def _fold(name: str) -> str:
    return " ".join(unicodedata.normalize("NFC", name).casefold().split())


def _bare(name: str) -> str:
    return _YELLOW_KEY.sub("", _fold(name))


def _unique(keys: list[str]) -> dict[str, int]:
    counts = Counter(keys)
    return {key: column for column, key in enumerate(keys) if counts[key] == 1}
