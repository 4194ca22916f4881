"""Settings of the whole process: the threads of BLAS, the allocator and the collector."""

import ctypes
import gc
import platform
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import cache, wraps
from typing import Any, ParamSpec, TypeVar

from threadpoolctl import ThreadpoolController

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3

# For workers with several threads: the limit on BLAS and the caches belong to the whole process.
one_at_a_time = threading.Lock()


def collect_rarely() -> None:
    """For processes of our own. They make millions of objects, and hardly any garbage."""
    gc.set_threshold(600_000, 50)  # The imports alone make 400,000.


def keep_freed_memory() -> None:
    """For processes of our own. By default glibc returns each day's arrays to the system, and
    faulting them in again costs a quarter of the simulation."""
    if platform.libc_ver()[0] == "glibc":
        set_option = ctypes.CDLL(None).mallopt
        set_option(_M_MMAP_THRESHOLD, 32 << 20)
        set_option(_M_TRIM_THRESHOLD, 128 << 20)


def on_a_wide_stack(function: Callable[[], _Result]) -> _Result:
    """For processes of our own. CPython keeps frames in chunks of 16 kB, and maps and unmaps one
    for every call that happens to cross a boundary, which can cost a tenth of a run. A very large
    frame gets a chunk with room for all that it calls."""

    def call() -> _Result:
        return function()

    call.__code__ = call.__code__.replace(co_stacksize=(1 << 16) + 1)
    return call()


@contextmanager
def collector_paused() -> Iterator[None]:
    """While many small objects are made and kept, looking for cycles takes a third of the time."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def one_thread() -> AbstractContextManager[Any]:
    """Threaded BLAS would fight the other workers, and its sums depend on the thread count."""
    return _controller().limit(limits=1)


def on_one_thread(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    @wraps(function)
    def limited(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
        with one_thread():
            return function(*args, **kwargs)

    return limited


@cache
def _controller() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  Only libraries that are loaded by now are found.

    return ThreadpoolController()
