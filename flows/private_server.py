"""The process of a private Prefect server: `python -m flows.private_server [PORT]`.

It loads at once, but touches Prefect's database only after a line on standard input. It answers
with its port, and ends when that pipe closes, so it never outlives its parent.
"""

import gc
import os
import socket
import sys
import threading
import time
from typing import Any

from flows.password import password_of
from flows.quiet import import_prefect

HOST = "127.0.0.1"
_MIGRATION_SECONDS, _SHUTDOWN_SECONDS = 120, 10


def serve(port: int | None) -> None:
    """Without a port, take any, and run neither the UI nor the scheduler."""
    wanted = threading.Event()
    running: list[Any] = []
    threading.Thread(target=_follow_parent, args=(wanted, running), daemon=True).start()
    listener = socket.create_server((HOST, port or 0))
    gc.disable()  # Loading makes millions of objects that stay.
    import_prefect()
    import uvicorn
    from prefect.context import refresh_global_settings_context
    from prefect.settings import get_current_settings

    settings = get_current_settings()
    if settings.api.url:  # A profile names the user's own server.
        return
    os.environ["PREFECT_SERVER_API_AUTH_STRING"] = password_of(settings).text
    if "cors_allowed_origins" not in settings.server.api.model_fields_set:  # Prefect allows all.
        origin = f"http://{HOST}:{listener.getsockname()[1]}"
        os.environ["PREFECT_SERVER_API_CORS_ALLOWED_ORIGINS"] = origin
    if "show_promotional_content" not in settings.server.ui.model_fields_set:  # It covers the page.
        os.environ["PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT"] = "false"
    # Otherwise the UI copies itself into site-packages, and looks for its server on port 4200.
    os.environ.setdefault("PREFECT_SERVER_UI_STATIC_DIRECTORY", str(settings.home / "ui"))
    os.environ["PREFECT_SERVER_UI_API_URL"] = "/api"
    refresh_global_settings_context()
    from prefect.server.api.server import create_app

    app = create_app(ephemeral=port is None, final=True)
    gc.freeze()
    gc.enable()
    wanted.wait()
    server = uvicorn.Server(uvicorn.Config(app, log_level="error", lifespan="on"))
    running.append(server)
    print(listener.getsockname()[1], flush=True)
    server.run([listener])
    os._exit(0 if server.started else 1)


def _follow_parent(wanted: threading.Event, running: list[Any]) -> None:
    # Not `sys.stdin`, whose lock a thread must not hold while the interpreter exits on an error.
    while os.read(0, 64):
        wanted.set()
    for server in running:
        server.should_exit = True
        # The database is the user's, and must not be left half migrated.
        time.sleep(_SHUTDOWN_SECONDS if server.started else _MIGRATION_SECONDS)
    os._exit(0)


if __name__ == "__main__":
    serve(int(sys.argv[1]) if sys.argv[1:] else None)
