"""A Dask cluster as workers. Each chunk carries its data, so they need no shared disk."""

import pickle
import platform
import re
import time
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future
from contextlib import contextmanager
from functools import partial
from typing import Any
from uuid import uuid4

from pydantic import SecretStr

from flows.dask_client import PYTHON, check_versions, connect, other_python
from pipeline.base.errors import InputError
from pipeline.base.secrets import without_credentials
from pipeline.stages.workers import Workers
from pipeline.store.versions import code_fingerprint

_CONNECT_SECONDS = 15
# Long enough for a killed worker to be replaced.
_SECONDS_WITHOUT_WORKERS = 120.0
_REMEDY = "Finished chunks are stored, so the same command resumes."
# Bytecode crashes any other Python, so the guard for a worker that joins late travels as source.
_ON_OUR_PYTHON = f"loads(work)() if version()[:2] == {PYTHON} else version()"


@contextmanager
def dask_workers(address: SecretStr) -> Iterator[Workers]:
    given = address.get_secret_value()
    name = f"The Dask scheduler at {without_credentials(given)}"
    if re.search("[@?#]", given):  # Dask would take it for part of the host's name, and look it up.
        raise InputError(f"{name} takes no password in its address. Use tls:// and certificates.")
    with connect(given, name, _CONNECT_SECONDS) as client:
        check_versions(client)
        cluster = _Cluster(client, name)
        yield Workers(cluster, max(cluster.size(), 1), local=False)


class _Cluster(Executor):
    def __init__(self, client: Any, name: str) -> None:
        self._client, self._name = client, name

    def size(self) -> int:
        return len(self._client.nthreads())

    def submit(self, call: Callable[..., Any], /, *args: Any, **kwargs: Any) -> "Future[Any]":
        # A nested function travels by value, and the call as bytes. So the scheduler needs no hkc,
        # and each worker, however late it joined, is checked before it unpacks anything.
        def run(fingerprint: str, packed: bytes) -> bytes | None:
            try:
                from pipeline.base.process import one_at_a_time
                from pipeline.store import versions
            except ImportError:
                return None
            if versions.code_fingerprint() != fingerprint:
                return None
            function, args, kwargs = pickle.loads(packed)
            with one_at_a_time:
                return pickle.dumps(function(*args, **kwargs))

        import cloudpickle

        work = cloudpickle.dumps(
            partial(run, code_fingerprint(), pickle.dumps((call, args, kwargs)))
        )
        names = {"work": work, "loads": pickle.loads, "version": platform.python_version_tuple}
        guarded = partial(eval, _ON_OUR_PYTHON, names)
        return _Result(self, self._client.submit(guarded, key=f"hkc-{uuid4().hex}"))

    def wait_for(self, task: Any) -> Any:
        from distributed import KilledWorker

        try:
            packed = self._watch(task)
        except KilledWorker:
            raise BrokenExecutor(
                f"Several Dask workers died on the same chunk. Give them more memory. {_REMEDY}"
            ) from None
        except (CancelledError, OSError):
            raise BrokenExecutor(f"{self._name} went away. {_REMEDY}") from None
        if isinstance(packed, tuple):
            raise other_python("worker that joined", packed)
        if packed is None:
            raise InputError(
                "A Dask worker lacks hkc or runs other code, so its figures could differ. Install "
                "the same hkc, extras and libraries as here, and restart the workers."
            )
        return pickle.loads(packed)

    def _watch(self, task: Any) -> bytes | tuple[str, ...] | None:
        """Dask itself would wait for a worker for ever."""
        last_seen = time.monotonic()
        while True:
            try:
                return task.result(timeout=_SECONDS_WITHOUT_WORKERS / 20)
            except TimeoutError:
                if self.size():
                    last_seen = time.monotonic()
                elif time.monotonic() - last_seen > _SECONDS_WITHOUT_WORKERS:
                    raise BrokenExecutor(f"{self._name} has no workers. {_REMEDY}") from None


class _Result(Future[Any]):
    def __init__(self, cluster: _Cluster, task: Any) -> None:
        super().__init__()
        self._cluster, self._task = cluster, task

    def result(self, timeout: float | None = None) -> Any:
        return self._cluster.wait_for(self._task)
