"""Match an asset's name in one file with its name in another."""

import re
import unicodedata
from collections import Counter
from difflib import get_close_matches
from functools import lru_cache

_YELLOW_KEY = re.compile(r"( \w\w)? equity$| (index|curncy|comdty)$")


_CLASS = re.compile(r"(?<=\w)[ ./_-]([abc])$")


class AssetIndex:
    """Finds a name as typed; else, if only one asset fits, in another spelling.

    That may differ in case, in Bloomberg's suffix, and in how a class of shares is set off.
    """

    def __init__(self, assets: tuple[str, ...]) -> None:
        self._assets = assets
        self._exact = {name: column for column, name in enumerate(assets)}
        self._folded = unique_places([_fold(name) for name in assets])
        self._bare = unique_places([_bare(name) for name in assets])
        self._joined = unique_places([_joined(name) for name in assets])

    def find(self, name: str, *, loosely: bool = True) -> int | None:
        """`loosely`, BRK.B, BRK-B and BRKB are one."""
        if name in self._exact:
            return self._exact[name]
        folded = _fold(name)
        # One side may lack the suffix. Two different suffixes are two different listings.
        found = self._folded.get(folded, self._bare.get(folded))
        if found is None and " " in folded:
            found = self._folded.get(_bare(name))
        if found is None and loosely and (found := self._joined.get(_joined(name))) is not None:
            other = self._assets[found]
            if _bare(name) != folded and _bare(other) != _fold(other):
                return found if _suffix(name) == _suffix(other) else None
        return found

    def closest(self, name: str, count: int = 1) -> list[str]:
        spelled = {_fold(asset): asset for asset in reversed(self._assets)}
        return [spelled[close] for close in get_close_matches(_fold(name), spelled, count)]

    def hint(self, name: str) -> str:
        return "".join(f" Did you mean {close!r}?" for close in self.closest(name))


@lru_cache(maxsize=8)
def asset_index(assets: tuple[str, ...]) -> AssetIndex:
    return AssetIndex(assets)


def listing(names: list[str] | tuple[str, ...], most: int = 6) -> str:
    """`A, B, C and 4 more`, for messages."""
    shown = ", ".join(printable(name) for name in names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most} more"


def counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def printable(name: str) -> str:
    """A user's text without line breaks or terminal escapes."""
    return name if name.isprintable() else repr(name)


def _fold(name: str) -> str:
    if name.isascii() and name.isalnum():
        return name.lower()
    return " ".join(unicodedata.normalize("NFC", name).casefold().split())


def _bare(name: str) -> str:
    return _YELLOW_KEY.sub("", _fold(name))


def _suffix(name: str) -> str:
    return _fold(name).removeprefix(_bare(name))


def _joined(name: str) -> str:
    """Only a class goes without a separator: ABC.L is listed in London, and is not ABCL."""
    if name.isascii() and name.isalnum():
        return name.lower()
    return re.sub("[ ./_-]+", ".", _CLASS.sub(r"\1", _bare(name))).rstrip(".*")


def unique_places(keys: list[str]) -> dict[str, int]:
    """Where each key is that stands only once."""
    counts = Counter(keys)
    return {key: column for column, key in enumerate(keys) if counts[key] == 1}
