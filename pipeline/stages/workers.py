"""Where chunks of days are computed. The place never changes a bit of the result."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future
from dataclasses import dataclass
from typing import TypeVar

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
