"""`hkc serve`: the daily flow on a schedule."""

import asyncio
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

from flows import console
from flows.config import load_options
from flows.options import ServeOptions
from flows.quiet import import_prefect
from flows.server import Server
from pipeline.base.errors import InputError
from pipeline.runs.alerts.delivery import faults_in
from pipeline.runs.calendar import Calendar
from pipeline.store.files import digest
from pipeline.store.folder import Store

if TYPE_CHECKING:
    from prefect.schedules import Schedule


def run_serve(config: Path, flags: dict[str, Any]) -> None:
    config = config.resolve()
    options = load_options(ServeOptions, config, flags)
    _check(options, config)
    with Server(options.port, silent=False) as server:
        schedule = _schedule(options)
        with server.connected() as address:
            from prefect.runner import Runner
            from prefect.types.entrypoint import EntrypointType

            from flows.orchestration import daily_flow

            # The schedule outlives a restart, and one run at a time keeps late ones in order.
            runner = Runner(name="hkc", limit=1, pause_on_shutdown=False)
            name = f"daily-{digest(str(config))[:8]}"
            runner.add_flow(
                daily_flow,
                name=name,
                description=f"The daily run of {config}.",
                schedule=schedule,
                parameters={"config": str(config)},
                entrypoint_type=EntrypointType.MODULE_PATH,
            )
            console.remark(
                f"Serving {daily_flow.name}/{name} at '{options.cron}', {schedule.timezone} time. "
                f"Prefect's UI: {address}"
            )
            asyncio.run(runner.start())


def _check(options: ServeOptions, config: Path) -> None:
    """What would spoil every run is refused now. The prices may be yet to come."""
    if options.calendar is None:
        raise InputError(
            f"{config} has no calendar, which a schedule needs for its time zone and to notice "
            'late prices. Add one, such as calendar = "XETR".'
        )
    for name in ("as_of", "restate"):
        if getattr(options, name) is not None:
            raise InputError(f"{config} sets {name}, which is for one run only. Remove it.")
    Calendar(options.calendar).last_closed(datetime.now(UTC))
    Store(options.out).check_ours()
    for fault in faults_in(options.alert_urls):
        raise InputError(fault)


def _schedule(options: ServeOptions) -> "Schedule":
    zone = Calendar(options.calendar).time_zone
    import_prefect()
    from prefect.schedules import Cron

    try:
        return Cron(options.cron, timezone=str(zone))
    except ValueError:
        raise InputError(
            f"cron cannot be {options.cron!r}. Give minute, hour, day, month and weekday, as in "
            "'30 18 * * 1-5'."
        ) from None
