"""Where chunks of days are computed. The place never changes a bit of the result."""

import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future, ProcessPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

from pipeline.base.process import collect_rarely, keep_freed_memory

_Result = TypeVar("_Result")

_MOST_DONE_AHEAD = 16


@dataclass(frozen=True)
class Workers:
    """Any executor with `count` workers. Without one, all work is done in this process.

    If they are `local`, this process takes a share: it has loaded what they must load first.
    """

    executor: Executor | None = None
    count: int = 1
    local: bool = True

    def results(self, calls: Iterable[Callable[[], _Result]], total: int) -> Iterator[_Result]:
        """In order. Only a few of the `total` are under way at once, so that memory stays flat."""
        if self.executor is None or total == 1:  # One chunk is not worth a worker's start.
            yield from (call() for call in calls)
            return
        under_way: deque[Future[_Result]] = deque()
        most = 2 * self.count + _MOST_DONE_AHEAD * self.local
        for number, call in enumerate(calls, 1):
            # Each worker has a second call in reserve, except at the end.
            enough = self.count + min(self.count, total - number)
            if self.local and sum(not future.done() for future in under_way) >= enough:
                under_way.append(Future())
                under_way[-1].set_result(call())
            else:
                under_way.append(self.executor.submit(call))
            while under_way and (under_way[0].done() or len(under_way) > most):
                yield under_way.popleft().result()
        while under_way:
            yield under_way.popleft().result()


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
