"""A Prefect server to report to: the configured one, or else a private one on loopback.

Prefect's own temporary server can be turned off by a profile, outlives a killed parent, and races
with a second one over a new database. Ours is `flows.private_server`.
"""

import http.client
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from contextvars import ContextVar
from http import HTTPStatus
from typing import NamedTuple, Self

from filelock import FileLock

from flows.password import Password, keep_private, password_of
from flows.private_server import HOST
from flows.quiet import import_prefect
from pipeline.base.secrets import without_credentials, without_urls

_STARTUP_SECONDS = 300
_FLUSH_SECONDS = 10


class ServerError(ConnectionError):
    """Prefect's server is absent, or refuses a request."""


class Access(NamedTuple):
    ui: str
    password: Password | None
    """Only that of a server of ours is known."""


class Server:
    """A private server takes seconds to load, so it begins on entry, just in case.

    Given a `port`, it also has the UI and the scheduler.
    """

    def __init__(self, port: int | None = None, silent: bool = True) -> None:
        self._port, self._silent = port, silent
        self._process: subprocess.Popen[bytes] | None = None
        self._resources = ExitStack()

    def __enter__(self) -> Self:
        if not os.environ.get("PREFECT_API_URL"):
            self._errors = self._resources.enter_context(tempfile.TemporaryFile("w+"))
            port = [] if self._port is None else [str(self._port)]
            process = subprocess.Popen(
                [sys.executable, "-P", "-m", "flows.private_server", *port],
                bufsize=0,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=self._errors,
                start_new_session=True,  # Ctrl-C must leave it time to record how the flow ended.
            )
            # Leaving closes its pipe, which ends it, and then waits.
            self._process = self._resources.enter_context(process)
            self._resources.callback(process.communicate)
        return self

    def __exit__(self, *exception: object) -> None:
        self._resources.close()

    @property
    def is_loading(self) -> bool:
        return self._process is not None

    @contextmanager
    def connected(self) -> Iterator[Access]:
        """Inside, Prefect's clients talk to this server."""
        import_prefect(self._silent)
        from prefect.settings import get_current_settings, temporary_settings

        settings = get_current_settings()
        if settings.api.url:
            self._resources.close()  # If a profile names the server, ours was started in vain.
            _check_access()
            yield Access(without_credentials(str(settings.ui_url)), None)
            return
        direct = os.environ.get("no_proxy") or os.environ.get("NO_PROXY") or ""
        os.environ["no_proxy"] = ",".join(dict.fromkeys(filter(None, [*direct.split(","), HOST])))
        settings.home.mkdir(mode=0o700, parents=True, exist_ok=True)
        keep_private(password := password_of(settings))
        with FileLock(settings.home / "hkc-server-start.lock"):
            address = self._start()
        if self._port is not None:
            # In a scheduled run's process, the environment outranks the settings that it is handed.
            os.environ["PREFECT_API_AUTH_STRING"] = password.text
        with temporary_settings({"api.url": f"{address}/api", "api.auth_string": password.text}):
            try:
                yield Access(address, password)
            finally:
                _flush()

    def _start(self) -> str:
        assert self._process is not None
        requests, answers = self._process.stdin, self._process.stdout
        assert requests is not None
        assert answers is not None
        with suppress(OSError, ValueError, http.client.HTTPException):
            requests.write(b"start\n")
            port = int(answers.readline())
            # The port listens already, so one request waits for as long as the server needs.
            connection = http.client.HTTPConnection(HOST, port, timeout=_STARTUP_SECONDS)
            with closing(connection):
                connection.request("GET", "/api/health")
                connection.getresponse().read()
            return f"http://{HOST}:{port}"
        self._errors.seek(0)
        reason = without_urls("".join(self._errors.readlines()[-1:]).strip())
        remedy = "Use --direct to run without it." if self._port is None else "Try another --port."
        raise ServerError(f"Prefect's server did not start ({reason}). {remedy}")


_ahead: ContextVar[Server | None] = ContextVar("ahead", default=None)


@contextmanager
def begun_ahead() -> Iterator[Server]:
    """A server that loads from the outermost of these blocks on."""
    if begun := _ahead.get():
        yield begun
        return
    with Server() as server:
        token = _ahead.set(server)
        try:
            yield server
        finally:
            _ahead.reset(token)


@contextmanager
def trouble_explained() -> Iterator[None]:
    """A request to Prefect that fails is one message, not its client's traceback."""
    import httpx

    try:
        yield
    except httpx.HTTPError as error:
        raise _explained(error) from None


def _check_access() -> None:
    """Not `/health`, which answers without a password."""
    from prefect import get_client

    try:
        with get_client(sync_client=True) as client:
            client.read_flows(limit=1)
    except Exception as error:  # Whatever is at that address may answer anything.
        raise _explained(error) from None


def _explained(error: Exception) -> ServerError:
    import httpx
    from prefect.settings import get_current_settings

    place = without_credentials(str(get_current_settings().api.url))
    status = error.response.status_code if isinstance(error, httpx.HTTPStatusError) else None
    if status in (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN):
        trouble = (
            f"refuses our credentials ({status}). Set PREFECT_API_AUTH_STRING to its "
            "user:password, or PREFECT_API_KEY for Prefect Cloud"
        )
    elif isinstance(error, httpx.TransportError):
        trouble = f"does not answer ({type(error).__name__}). Start it, unset PREFECT_API_URL"
    else:
        trouble = (
            f"does not answer as it should ({status or type(error).__name__}). Check its log, "
            "and that PREFECT_API_URL ends in /api"
        )
    return ServerError(f"The Prefect server at {place} {trouble}, or use --direct.")


def _flush() -> None:
    """Task states and logs are sent in the background. They must arrive before the server ends."""
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    APILogWorker.drain_all(timeout=_FLUSH_SECONDS)
    EventsWorker.drain_all(timeout=_FLUSH_SECONDS)
