"""Local processes as workers."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from contextlib import ExitStack, contextmanager
from typing import Any, TypeVar

from pipeline.base.process import collect_rarely, keep_freed_memory
from pipeline.stages.workers import Workers

_Result = TypeVar("_Result")


@contextmanager
def local_workers(count: int) -> Iterator[Workers]:
    """`count` processes, this one included. The others start on first use and never outlive it."""
    if count == 1:
        yield Workers()
        return
    # Forking a process that has threads, as Prefect's has, can hang.
    pool = _Pool(count - 1, multiprocessing.get_context("spawn"), _start_worker)
    try:
        yield Workers(pool, count - 1)
    finally:
        pool.abandon()


class _Pool(ProcessPoolExecutor):
    def abandon(self) -> None:
        """Nothing that they still hold is wanted. Python 3.14 has `terminate_workers` for this."""
        for process in list((self._processes or {}).values()):
            process.terminate()
        self.shutdown(cancel_futures=True)

    def submit(self, call: Callable[..., _Result], /, *args: Any, **kwargs: Any) -> Future[_Result]:
        with _uninterrupted():  # Workers start here. One that is half started dies noisily.
            return super().submit(call, *args, **kwargs)


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Signals wait until the end. A process started meanwhile inherits a mask against Ctrl-C."""
    caught: list[int] = []
    with ExitStack() as undo:
        undo.callback(lambda: [*map(signal.raise_signal, caught)])
        if threading.current_thread() is threading.main_thread():
            for number in filter(signal.getsignal, (signal.SIGINT, signal.SIGTERM)):
                handler = signal.signal(number, lambda number, frame: caught.append(number))
                undo.callback(signal.signal, number, handler)
        if hasattr(signal, "pthread_sigmask"):  # Not on Windows.
            mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
            undo.callback(signal.pthread_sigmask, signal.SIG_SETMASK, mask)
        yield


def _start_worker() -> None:
    def exit_with_parent() -> None:
        parent = multiprocessing.parent_process()
        assert parent is not None
        parent.join()
        os._exit(1)

    collect_rarely()
    keep_freed_memory()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent decides what Ctrl-C ends.
    threading.Thread(target=exit_with_parent, daemon=True).start()
