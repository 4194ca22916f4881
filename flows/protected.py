"""Flows that Python may call with no server configured, without opening Prefect's database.

Prefect would start a temporary server that admits anyone on the machine, and any web page.
"""

import logging
from contextlib import suppress
from typing import Any, ParamSpec, TypeVar

from prefect import Flow, context
from prefect.settings import get_current_settings

from flows.password import keep_private, password_of
from flows.private_server import HOST
from flows.server import Server, trouble_explained

_Parameters = ParamSpec("_Parameters")
_Result = TypeVar("_Result")


class _ProtectedFlow(Flow[_Parameters, _Result]):
    """A deployment's run does not come this way: it has a server, whose engine calls `fn`."""

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        if get_current_settings().api.url:
            return super().__call__(*args, **kwargs)
        if _is_inside_a_run():  # Its server has the parent, so the child must report there too.
            if _OPEN_BEFORE_US:
                logging.getLogger("hkc").warning(
                    "Your flow started Prefect's temporary server before hkc could give it a "
                    "password, so anyone on this machine can read these figures. Write "
                    "`from flows import daily_flow` or `backtest_flow` above your flow."
                )
            return super().__call__(*args, **kwargs)
        with Server(silent=False) as server, server.connected(), trouble_explained():
            return super().__call__(*args, **kwargs)

    def with_options(self, **options: Any) -> Flow[_Parameters, _Result]:
        return protected(super().with_options(**options))


def protected(flow: Flow[_Parameters, _Result]) -> Flow[_Parameters, _Result]:
    """Each call gets the private server of the command line. Prefect builds only plain flows."""
    flow.__class__ = _ProtectedFlow
    return flow


def _is_inside_a_run() -> bool:
    return bool(context.FlowRunContext.get() or context.TaskRunContext.get())


def _close_temporary_servers() -> None:
    """The user's own flow around ours, or `Flow.serve`, starts Prefect's before we are called."""
    root = context.GLOBAL_SETTINGS_CONTEXT
    if get_current_settings().api.url or not root.settings.server.ephemeral.enabled:
        return
    with suppress(OSError):  # Without a writable home no server starts, and the call says so.
        keep_private(password := password_of(root.settings))
        closed = root.settings.copy_with_update(
            {"api.auth_string": password.text, "server.api.auth_string": password.text},
            set_defaults={"server.api.cors_allowed_origins": f"http://{HOST}"},
        )
        # Not in the environment, which every program that the user starts would inherit.
        context.GLOBAL_SETTINGS_CONTEXT = root.model_copy(update={"settings": closed})


_OPEN_BEFORE_US = _is_inside_a_run() and not get_current_settings().server.api.auth_string
_close_temporary_servers()
