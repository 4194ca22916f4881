"""`hkc serve`: the daily flow on a schedule."""

import asyncio
import logging
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from flows import console, served
from flows.config import load_options
from flows.options import ServeOptions
from flows.schedule import schedule_for
from flows.server import Server, trouble_explained
from pipeline.base.errors import InputError
from pipeline.runs.alerts.delivery import faults_in
from pipeline.runs.calendar import Calendar
from pipeline.store.files import digest
from pipeline.store.folder import Store


def run_serve(config: Path, flags: dict[str, Any]) -> None:
    config = config.resolve()
    options = load_options(ServeOptions, config, flags)
    _check(options, config)
    with Server(options.port, silent=False) as server:
        schedule = schedule_for(Calendar(options.calendar), options.cron)
        served.bind_runs_to(config, flags)
        with server.connected() as access, trouble_explained():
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
                f"Serving {daily_flow.name}/{name} at '{schedule.cron}', {schedule.timezone} time. "
                f"Prefect's UI: {access.ui}"
            )
            if access.password:
                console.remark(f"Log in with the user:password in {access.password.origin}")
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
    calendar = Calendar(options.calendar)
    if ending := calendar.ending(calendar.last_closed(datetime.now(UTC)), options.horizon):
        logging.getLogger("hkc").warning("%s", ending)
    Store(options.out).check_ours()
    for fault in faults_in(options.alert_urls):
        raise InputError(fault)
