"""Arrays for the pricers' kernels, which loop over scenarios in lanes."""

import numpy as np

from hkc_core.arrays import Array


def rough_log(x: Array) -> Array:
    """Within about 1e-7: numpy takes many at a time only in single precision.

    Beyond that precision's range, 1e-45 to 1e38, it is infinite.
    """
    with np.errstate(divide="ignore", over="ignore"):
        return np.log(x, dtype=np.float32).astype(float)


def filled(*inputs: float | Array) -> list[Array]:
    """As contiguous doubles of one length, which is all that a kernel is compiled for."""
    count = max(x.size for x in inputs if isinstance(x, np.ndarray))
    return [
        np.ascontiguousarray(x, float) if np.ndim(x) else np.full(count, x, float) for x in inputs
    ]
