"""A Dask cluster as workers. Each chunk carries its data, so they need no shared disk."""

import logging
import pickle
import platform
import re
import ssl
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future
from contextlib import contextmanager
from functools import partial
from typing import Any
from uuid import uuid4

from pydantic import SecretStr

from pipeline.base.errors import InputError
from pipeline.base.secrets import without_credentials
from pipeline.runs.workers import Workers
from pipeline.store.versions import code_fingerprint

_CONNECT_SECONDS = 15
# Long enough for a killed worker to be replaced.
_SECONDS_WITHOUT_WORKERS = 120.0
_REMEDY = "Finished chunks are stored, so the same command resumes."
PYTHON = platform.python_version_tuple()[:2]
# Bytecode crashes any other Python, so the guard for a worker that joins late travels as source.
_ON_OUR_PYTHON = f"loads(work)() if version()[:2] == {PYTHON} else version()"

_TLS_SETTINGS = "Dask's distributed.comm.tls.ca-file, client.cert and client.key"

_log = logging.getLogger("hkc")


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


def connect(place: str, name: str, seconds: float) -> Any:
    try:
        import dask
        import distributed
        from distributed.versions import VersionMismatchWarning
    except ImportError:
        raise InputError("--dask needs distributed. Install the extra: '.[dask]'.") from None
    logging.getLogger("distributed").setLevel(logging.CRITICAL)  # We report failures ourselves.
    if dask.config.get("distributed.comm.require-encryption") and place.startswith("tcp://"):
        raise InputError(f"{name} must be named with tls://, as Dask's settings require that.")
    try:
        with warnings.catch_warnings(action="ignore", category=VersionMismatchWarning):
            return distributed.Client(  # type: ignore[no-untyped-call]
                place, timeout=seconds, set_as_default=False
            )
    except (OSError, ValueError, TypeError) as error:
        raise _explained(error, name) from None


def check_versions(client: Any) -> None:
    versions = client.get_versions()
    members = {"scheduler": versions["scheduler"]}
    members |= {f"worker at {address}": found for address, found in versions["workers"].items()}
    ours = versions["client"]["packages"]["distributed"]
    for member, found in members.items():
        if (python := tuple(found["packages"]["python"].split(".")))[:2] != PYTHON:
            raise other_python(member, python)
        if (theirs := found["packages"]["distributed"]) != ours:
            _log.warning(
                "The Dask cluster has distributed %s, and this is %s. If the run fails, make them "
                "the same.",
                theirs,
                ours,
            )


def other_python(member: str, version: Sequence[str]) -> InputError:
    theirs, ours = ".".join(version[:2]), ".".join(PYTHON)
    return InputError(
        f"The Dask {member} runs Python {theirs}, and this is Python {ours}. Start the cluster on "
        f"Python {ours}, or drop --dask."
    )


def _explained(error: Exception, name: str) -> Exception:
    from distributed.comm.core import CommClosedError

    if "ssl_context" in str(error):
        return InputError(f"{name} needs TLS, which is not set up here. Set {_TLS_SETTINGS}.")
    if isinstance(error, FileNotFoundError | PermissionError | IsADirectoryError | ssl.SSLError):
        return InputError(f"{name} needs TLS, whose files cannot be read. Check {_TLS_SETTINGS}.")
    is_tls = any(isinstance(cause, ssl.SSLError) or "SSL" in str(cause) for cause in _chain(error))
    if is_tls or isinstance(error, CommClosedError):
        return ConnectionError(
            f"{name} answers, but does not agree with us on TLS. Its address needs tls:// if it "
            f"has TLS, and tcp:// if not. Then check {_TLS_SETTINGS}."
        )
    if isinstance(error, OSError):
        return ConnectionError(f"{name} does not answer. Start it, or drop --dask.")
    return InputError(f"{name} has no valid address. Give one such as tcp://scheduler:8786.")


def _chain(error: BaseException | None) -> Iterator[BaseException]:
    while error:
        yield error
        error = error.__cause__ or error.__context__
