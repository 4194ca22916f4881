"""`numpy.argsort` for a batch of gains, in a third of its time.

Sorting 32-bit integers uses vector instructions, and sorting by a key hardly does. So each gain is
rounded and packed with its position into one integer. What the rounding left in the wrong order
lies side by side, and one pass of insertions mends it.
"""

import numpy as np
from numpy.typing import NDArray

from hkc_core.arrays import Array, kernel

Order = NDArray[np.uint32]

# Beyond this many gains, their positions leave too few bits to tell them apart.
_MOST_PACKED = 2**16
# Gains are told apart within this many times their range over the sample's middle 80%.
_REACH, _SAMPLE = 2.0, 64
_MOST_MOVES_EACH = 8


def in_order(gains: NDArray[np.floating]) -> tuple[Order, Array]:
    """The positions of the gains from worst to best, and the gains in that order."""
    if _SAMPLE <= len(gains) <= _MOST_PACKED:
        bits, wide = (len(gains) - 1).bit_length(), np.ascontiguousarray(gains, float)
        sample = np.sort(wide[:: len(wide) // _SAMPLE + 1])
        low, high = sample[len(sample) // 10].item(), sample[-1 - len(sample) // 10].item()
        if 0 < (width := high - low) < np.inf:
            order = _packed(wide, low - _REACH * width, (1 + 2 * _REACH) * width, bits)
            order.sort()
            result, is_sorted = _unpacked(wide, order, bits)
            if is_sorted:
                return order, result
    order = np.argsort(gains).astype(np.uint32)
    return order, gains[order].astype(float)


@kernel
def _packed(gains: Array, first: float, width: float, bits: int) -> Order:
    keys, top = np.empty(len(gains), np.uint32), float((1 << (32 - bits)) - 1)
    scale, shift = top / width, np.uint32(bits)
    for i in range(len(gains)):
        step = np.int32(min(max((gains[i] - first) * scale, 0.0), top))
        keys[i] = np.uint32(step) << shift | np.uint32(i)
    return keys


@kernel
def _unpacked(gains: Array, keys: Order, bits: int) -> tuple[Array, bool]:
    """Turns the sorted keys into positions, in place. Gives up if it is slow, or finds a NaN."""
    result, mask = np.empty(len(keys)), np.uint32((1 << bits) - 1)
    for k in range(len(keys)):
        keys[k] &= mask
        result[k] = gains[keys[k]]
    moves = _MOST_MOVES_EACH * len(keys)
    for k in range(1, len(keys)):
        if not result[k - 1] <= result[k]:
            gain, position, place = result[k], keys[k], k
            while place and result[place - 1] > gain:
                result[place], keys[place] = result[place - 1], keys[place - 1]
                place -= 1
            result[place], keys[place] = gain, position
            moves -= k - place
            if moves < 0 or place == k:
                return result, False
    return result, True
