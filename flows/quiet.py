"""Prefect without telemetry, log noise or a password in its URL. The user's settings prevail."""

import os
import re
from urllib.parse import unquote

_NO_TELEMETRY = {
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS": "false",
}


def import_prefect(silent: bool = False) -> None:
    """Call this before any other import of Prefect. The settings reach child processes too.

    `silent` is for commands that report each failure themselves. Logs still reach the server.
    """
    os.environ.setdefault("DO_NOT_TRACK", "1")
    from prefect.context import refresh_global_settings_context
    from prefect.logging.configuration import setup_logging
    from prefect.settings import Settings

    chosen = Settings().to_environment_variables(exclude_unset=True)
    missing = {name: value for name, value in _NO_TELEMETRY.items() if name not in chosen}
    if changes := missing | _credentials_apart(chosen.get("PREFECT_API_URL", "")):
        os.environ.update(changes)
        refresh_global_settings_context()
    if silent and "PREFECT_LOGGING_LEVEL" not in chosen:
        for handler in ("CONSOLE", "DEBUG"):
            os.environ.setdefault(f"PREFECT_LOGGING_HANDLERS_{handler}_LEVEL", "CRITICAL")
        setup_logging(incremental=False)


def _credentials_apart(url: str) -> dict[str, str]:
    """Prefect quotes its URL in errors and logs, and its event stream finds no password there."""
    if not (parts := re.fullmatch(r"\s*(\w+:/+)?(.*)@(.*)", url, re.DOTALL)):
        return {}
    scheme, credentials, place = parts.groups("")
    user, _, password = credentials.partition(":")
    return {
        "PREFECT_API_URL": scheme + place,
        "PREFECT_API_AUTH_STRING": f"{unquote(user)}:{unquote(password)}",
    }
