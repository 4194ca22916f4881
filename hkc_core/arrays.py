"""The array type of the library, and the decorator for its compiled kernels."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba
import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function) -> _Function:
    """Compile on first use and cache on disk. Arithmetic stays IEEE: no fast-math."""
    return numba.njit(cache=True, error_model="numpy")(function)  # type: ignore[return-value]
