"""A Prefect server to report to: the configured one, or else a private one on loopback.

Prefect's own temporary server can be turned off by a profile, outlives a killed parent, and races
with a second one over a new database. This one ends when its parent closes a pipe, or dies.
"""

import http.client
import os
import socket
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

from filelock import FileLock

from flows.quiet import import_prefect

_HOST = "127.0.0.1"
_STARTUP_SECONDS = 300
_SHUTDOWN_SECONDS = 10


@contextmanager
def prefect_server(meanwhile: Callable[[], object]) -> Iterator[None]:
    """`meanwhile` is useful work for the seconds that a private server needs to start."""
    import_prefect(silent=True)
    from prefect.settings import get_current_settings, temporary_settings

    settings = get_current_settings()
    if settings.api.url:
        _check_reachable(settings.api.url)
        yield
        return
    os.environ["no_proxy"] = ",".join(
        filter(None, [os.environ.get("no_proxy") or os.environ.get("NO_PROXY"), _HOST])
    )
    settings.home.mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack:
        with FileLock(settings.home / "hkc-server-start.lock"):
            url = stack.enter_context(_private_server(meanwhile))
        stack.enter_context(temporary_settings({"api.url": url}))  # type: ignore[dict-item]
        stack.callback(_flush)
        yield


def _check_reachable(url: str) -> None:
    from prefect import get_client

    with get_client(sync_client=True) as client:
        if (error := client.api_healthcheck()) is not None:
            raise ConnectionError(
                f"The Prefect server at {url.rpartition('@')[2]} does not answer ({error}). Start "
                "it, unset PREFECT_API_URL, or use --direct."
            )


@contextmanager
def _private_server(meanwhile: Callable[[], object]) -> Iterator[str]:
    with (
        tempfile.TemporaryFile("w+") as errors,
        subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=errors,
            start_new_session=True,  # Ctrl-C must leave it time to record how the flow ended.
        ) as process,
    ):
        assert process.stdin is not None
        assert process.stdout is not None
        try:
            meanwhile()
            try:
                port = int(process.stdout.readline())
                _wait_for(port)
            except (OSError, ValueError, http.client.HTTPException):
                errors.seek(0)
                reason = "".join(errors.readlines()[-1:]).strip()
                raise ConnectionError(
                    f"Prefect's server did not start. {reason} Use --direct to run without it."
                ) from None
            yield f"http://{_HOST}:{port}/api"
        finally:
            process.stdin.close()
            process.wait()


def _wait_for(port: int) -> None:
    """The port listens from the start, so one request waits for as long as the server needs."""
    connection = http.client.HTTPConnection(_HOST, port, timeout=_STARTUP_SECONDS)
    connection.request("GET", "/api/health")
    connection.getresponse().read()
    connection.close()


def _flush() -> None:
    """Task states and logs are sent in the background. They must arrive before the server ends."""
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    APILogWorker.drain_all(timeout=_SHUTDOWN_SECONDS)
    EventsWorker.drain_all(timeout=_SHUTDOWN_SECONDS)


def _serve() -> None:
    listener = socket.create_server((_HOST, 0))
    print(listener.getsockname()[1], flush=True)
    running: list[uvicorn.Server] = []

    def follow_parent() -> None:
        sys.stdin.read()
        for server in running:
            server.should_exit = True
            threading.Event().wait(_SHUTDOWN_SECONDS if server.started else 0)
        os._exit(0)

    threading.Thread(target=follow_parent, daemon=True).start()
    import uvicorn
    from prefect.server.api.server import create_app

    app = create_app(ephemeral=True, final=True)
    running.append(uvicorn.Server(uvicorn.Config(app, log_level="error", lifespan="on")))
    running[0].run([listener])
    os._exit(0 if running[0].started else 1)


if __name__ == "__main__":
    _serve()
