"""The array type of the library, and the decorator for its compiled kernels."""

import warnings
from collections.abc import Callable
from typing import Any, TypeVar

import numba
import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function) -> _Function:
    """Compile on first use and cache on disk. Arithmetic stays IEEE: no fast-math."""
    compiled = numba.njit(error_model="numpy")(function)
    try:
        compiled.enable_caching()  # Beside the source, or else in the user's cache folder.
    except RuntimeError:
        warnings.warn(
            "There is no writable folder for compiled kernels, so every process compiles them "
            "again. Set NUMBA_CACHE_DIR.",
            stacklevel=1,
        )
    return compiled  # type: ignore[return-value]
