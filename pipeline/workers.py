"""Where chunks of days are computed. The place never changes a bit of the result."""

import ctypes
import multiprocessing
import os
import platform
import signal
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future, ProcessPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from functools import cache, wraps
from itertools import chain, islice
from typing import Any, ParamSpec, TypeVar

from threadpoolctl import ThreadpoolController

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3

# For workers with several threads: the limit on BLAS and the caches belong to the whole process.
one_at_a_time = threading.Lock()


@dataclass(frozen=True)
class Workers:
    """Any executor with `count` workers. Without one, work is done in this process."""

    executor: Executor | None = None
    count: int = 1

    def results(self, calls: Iterable[Callable[[], _Result]]) -> Iterator[_Result]:
        """In order. Only a few calls are under way at once, so that memory stays flat."""
        calls = iter(calls)
        first = list(islice(calls, 2))
        if self.executor is None or len(first) < 2:  # One chunk is not worth a worker's start.
            yield from (call() for call in chain(first, calls))
            return
        under_way: deque[Future[_Result]] = deque()
        for call in chain(first, calls):
            under_way.append(self.executor.submit(call))
            if len(under_way) > 2 * self.count:
                yield under_way.popleft().result()
        while under_way:
            yield under_way.popleft().result()


@contextmanager
def local_workers(count: int) -> Iterator[Workers]:
    """Processes on this machine. They start on first use, and never outlive this one."""
    if count == 1:
        yield Workers()
        return
    # Forking a process that has threads, as Prefect's has, can hang.
    pool = _Pool(count, multiprocessing.get_context("spawn"), _start_worker)
    try:
        yield Workers(pool, count)
    finally:
        # Nothing that they still hold is wanted. Python 3.14 has `terminate_workers` for this.
        for process in list((pool._processes or {}).values()):
            process.terminate()
        pool.shutdown(cancel_futures=True)


class _Pool(ProcessPoolExecutor):
    def submit(self, call: Callable[..., _Result], /, *args: Any, **kwargs: Any) -> Future[_Result]:
        """Workers start here, and inherit the mask: Ctrl-C must not reach one that still loads."""
        if not hasattr(signal, "pthread_sigmask"):  # Windows
            return super().submit(call, *args, **kwargs)
        before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        try:
            return super().submit(call, *args, **kwargs)
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, before)


def keep_freed_memory() -> None:
    """For processes of our own. By default glibc returns each day's arrays to the system, and
    faulting them in again costs a quarter of the simulation."""
    if platform.libc_ver()[0] == "glibc":
        set_option = ctypes.CDLL(None).mallopt
        set_option(_M_MMAP_THRESHOLD, 32 << 20)
        set_option(_M_TRIM_THRESHOLD, 128 << 20)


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


def _start_worker() -> None:
    def exit_with_parent() -> None:
        parent = multiprocessing.parent_process()
        assert parent is not None
        parent.join()
        os._exit(1)

    keep_freed_memory()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent decides what Ctrl-C ends.
    threading.Thread(target=exit_with_parent, daemon=True).start()
