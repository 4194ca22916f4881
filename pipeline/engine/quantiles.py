"""Weighted quantiles: by sorting all gains, or by sorting only the few around each quantile."""

import numpy as np
from numpy.typing import NDArray

from hkc_core.arrays import Array, kernel

Links = NDArray[np.int32]

# Sums of probabilities carry rounding: 5 scenarios of 500 must count as reaching 1%.
_ROUNDING = 1e-9
_GAINS_IN_A_BIN, _MOST_IN_A_BIN, _SAMPLE = 2, 256, 64
_END = -1


class Ranked:
    """The scenarios from worst to best. `order` has their positions as drawn."""

    def __init__(self, gains: Array, probabilities: Array) -> None:
        self.order = np.argsort(gains)
        self.gains, self.probabilities = gains[self.order], probabilities[self.order]
        self.cumulative = self.probabilities.cumsum()

    def rank(self, probability: float | Array) -> NDArray[np.intp]:
        """The first of the gains whose cumulative probability reaches the given one."""
        return self.cumulative[:-1].searchsorted(probability * (1 - _ROUNDING))


class Binned:
    """The scenarios in narrow bins from worst to best, each bin a linked list."""

    def __init__(self, gains: Array, probabilities: Array) -> None:
        self._gains, self._probabilities = gains, probabilities
        self._lists = _in_bins(gains, probabilities)

    def quantiles(self, probabilities: Array) -> Array | None:
        """The gains that `Ranked` would find, or None if a bin is crowded, as by equal gains."""
        found = np.empty(len(probabilities))
        are_all = _select(self._gains, self._probabilities, *self._lists, probabilities, found)
        return found if are_all else None


@kernel
def _in_bins(gains: Array, p: Array) -> tuple[Links, Links, Array]:
    """Each bin's first scenario, each scenario's next, and the probability before each bin."""
    sample, half = gains[:: len(gains) // _SAMPLE + 1], len(gains) // _GAINS_IN_A_BIN // 2 + 1
    centre = sample.sum() / len(sample)
    width = np.abs(sample - centre).sum() / len(sample)
    links = np.empty(len(gains), np.int32)
    for i in range(len(gains)):
        # Bins widen with the distance from the centre. No rounding here can reverse two gains.
        away = half - half * (width / (width + abs(gains[i] - centre)))
        links[i] = half + np.copysign(away if away < half else half, gains[i] - centre)
    firsts, before = np.full(2 * half + 1, _END, np.int32), np.zeros(2 * half + 1)
    for i in range(len(gains)):
        own = np.uint32(links[i])
        links[i], firsts[own] = firsts[own], i
        before[own] += p[i]
    total = 0.0
    for k in range(len(before)):
        before[k], total = total, total + before[k]
    return firsts, links, before


@kernel
def _select(
    gains: Array, p: Array, firsts: Links, links: Links, before: Array, asked: Array, found: Array
) -> bool:
    """Fill `found` with the quantiles `asked`. False if a bin is too crowded for that."""
    members = np.empty(_MOST_IN_A_BIN, np.int32)
    for k in range(len(asked)):
        wanted = asked[k] * (1 - _ROUNDING)
        own = max(np.searchsorted(before, wanted) - 1, 0)
        size, i = 0, firsts[own]
        while i != _END and size < _MOST_IN_A_BIN:  # An insertion sort.
            place = size
            while place and gains[members[place - 1]] > gains[i]:
                members[place] = members[place - 1]
                place -= 1
            members[place], size, i = i, size + 1, links[i]
        total, found[k] = before[own], np.nan
        for member in members[: size if i == _END else 0]:
            found[k], total = gains[member], total + p[member]
            if total >= wanted:
                break
        if np.isnan(found[k]):
            return False
    return True
