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
from typing import Self

from filelock import FileLock

from flows.private_server import HOST
from flows.quiet import import_prefect

_STARTUP_SECONDS = 300
_FLUSH_SECONDS = 10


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
    def connected(self) -> Iterator[str]:
        """Inside, Prefect's clients talk to this server. It gives the address of the UI."""
        import_prefect(self._silent)
        from prefect.settings import get_current_settings, temporary_settings

        settings = get_current_settings()
        if settings.api.url:
            self._resources.close()  # If a profile names the server, ours was started in vain.
            _check_reachable(settings.api.url)
            yield str(settings.ui_url).rpartition("@")[2]
            return
        os.environ["no_proxy"] = ",".join(
            filter(None, [os.environ.get("no_proxy") or os.environ.get("NO_PROXY"), HOST])
        )
        settings.home.mkdir(parents=True, exist_ok=True)
        with FileLock(settings.home / "hkc-server-start.lock"):
            address = self._start()
        with temporary_settings({"api.url": f"{address}/api"}):
            try:
                yield address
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
        reason = "".join(self._errors.readlines()[-1:]).strip()
        remedy = "Use --direct to run without it." if self._port is None else "Try another --port."
        raise ConnectionError(f"Prefect's server did not start ({reason}). {remedy}")


def _check_reachable(url: str) -> None:
    from prefect import get_client

    with get_client(sync_client=True) as client:
        if (error := client.api_healthcheck()) is not None:
            raise ConnectionError(
                f"The Prefect server at {url.rpartition('@')[2]} does not answer "
                f"({type(error).__name__}). Start it, unset PREFECT_API_URL, or use --direct."
            )


def _flush() -> None:
    """Task states and logs are sent in the background. They must arrive before the server ends."""
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    APILogWorker.drain_all(timeout=_FLUSH_SECONDS)
    EventsWorker.drain_all(timeout=_FLUSH_SECONDS)
