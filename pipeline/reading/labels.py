"""Labels that group assets: sectors and books. People type one label in several ways."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import zip_longest

_NO_LABEL = re.compile(r"-*|#.*|n/a|null|nan|none", re.IGNORECASE)  # NA may be North America


class Spellings:
    """`Health Care` and `HEALTHCARE` are one label, spelled as it first was."""

    def __init__(self) -> None:
        self._first: dict[str, str] = {}

    def __call__(self, label: str) -> str:
        key = "".join(unicodedata.normalize("NFKC", label).casefold().split()).rstrip(".")
        return self._first.setdefault(key, label)


def usual_spellings(labels: Iterable[str]) -> Spellings:
    """Each of `labels` as most of its rows spell it."""
    spelled = Spellings()
    for label, _ in Counter(labels).most_common():
        spelled(label)
    return spelled


def respelled(label: str, known: Sequence[str]) -> str:
    """As `known` spells it, if it is among them."""
    spelled = Spellings()
    return label if label in known else [*map(spelled, [*known, label])][-1]


def sector_paths(cells: Sequence[Sequence[str]]) -> list[tuple[str, ...]]:
    """From each asset's cells, one for each level, to its labels from the outermost inwards."""
    levels = []
    for level in zip_longest(*cells, fillvalue=""):
        spelled = usual_spellings(level)
        levels.append(["" if _NO_LABEL.fullmatch(label) else spelled(label) for label in level])
    # By count, since GICS puts industries inside sectors and ICB sectors inside industries.
    levels.sort(key=lambda labels: len({*labels} - {""}))
    return [tuple(level[at] for level in levels if level[at]) for at in range(len(cells))]
