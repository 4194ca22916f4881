"""The array type of the library, and the decorator for its compiled kernels."""

import warnings
from collections.abc import Callable
from typing import Any, TypeVar

import numba
import numpy as np
from numpy.typing import NDArray

from hkc_core.kernel_cache import KernelCache

Array = NDArray[np.float64]

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function) -> _Function:
    """Compile on first use and cache on disk. Arithmetic stays IEEE: no fast-math."""
    compiled: Any = numba.njit(error_model="numpy")(function)
    try:
        compiled._cache = KernelCache(function)  # type: ignore[no-untyped-call]
    except RuntimeError:
        warnings.warn(
            "There is no writable folder for compiled kernels, so every process compiles them "
            "again. Set NUMBA_CACHE_DIR.",
            stacklevel=1,
        )
    return compiled
