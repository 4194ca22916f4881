"""Prefect without telemetry or log noise. A setting that the user has made is left alone."""

import os

_NO_TELEMETRY = {
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS": "false",
}
# The command line reports each failure itself, in one message.
_NO_NOISE = {"PREFECT_LOGGING_LEVEL": "CRITICAL", "PREFECT_SERVER_LOGGING_LEVEL": "CRITICAL"}


def import_prefect(silent: bool = False) -> None:
    """Call this before any other import of Prefect. The settings reach child processes too."""
    os.environ.setdefault("DO_NOT_TRACK", "1")
    from prefect.context import refresh_global_settings_context
    from prefect.logging.configuration import setup_logging
    from prefect.settings import Settings

    chosen = Settings().to_environment_variables(exclude_unset=True)
    defaults = _NO_TELEMETRY | (_NO_NOISE if silent else {})
    if missing := {name: value for name, value in defaults.items() if name not in chosen}:
        os.environ.update(missing)
        refresh_global_settings_context()
        setup_logging()
