"""Prefect without telemetry or log noise. A setting that the user has made is left alone."""

import os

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
    if missing := {name: value for name, value in _NO_TELEMETRY.items() if name not in chosen}:
        os.environ.update(missing)
        refresh_global_settings_context()
    if silent and "PREFECT_LOGGING_LEVEL" not in chosen:
        for handler in ("CONSOLE", "DEBUG"):
            os.environ.setdefault(f"PREFECT_LOGGING_HANDLERS_{handler}_LEVEL", "CRITICAL")
        setup_logging(incremental=False)
