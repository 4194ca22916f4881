"""Sending the outbox through Apprise. Trouble here is a warning: the alert waits for the next run.

A URL holds its service's secret, so only its place in the list is ever shown.
"""

import hashlib
import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from pydantic import SecretStr

from pipeline.base.errors import BusyError, InputError
from pipeline.runs.alerts.outbox import Alert, Outbox
from pipeline.store.folder import open_store, writing

# These libraries log the URLs that they call.
_TALKATIVE = ("apprise", "urllib3.connectionpool")

_log = logging.getLogger("hkc")


@dataclass(frozen=True)
class _Receiver:
    number: int
    url: SecretStr

    @cached_property
    def id(self) -> str:
        """Tells URLs apart. It is slow to compute and short, so it gives no password away."""
        secret = self.url.get_secret_value().encode()
        return hashlib.pbkdf2_hmac("sha256", secret, b"hkc", 50_000, dklen=4).hex()

    @cached_property
    def service(self) -> Any:
        """Empty if Apprise does not understand the URL."""
        from apprise import Apprise

        with _quiet():
            return Apprise(self.url.get_secret_value())

    def accepts(self, alert: Alert, folder: Path) -> bool:
        title = f"hkc {folder.resolve().name}: {alert.kind}, {alert.date}"
        severity = "failure" if alert.kind == "failure" else "warning"
        with _quiet():
            return bool(self.service.notify(f"{alert.message} [{alert.id}]", title, severity))


def faults_in(urls: Sequence[SecretStr]) -> list[str]:
    return [
        f"Alert URL {receiver.number} is not one that Apprise understands. Correct it."
        for receiver in _receivers(urls)
        if not len(receiver.service)
    ]


def deliver(folder: Path, urls: Sequence[SecretStr]) -> None:
    """Show each new alert, and send each URL what it has not had yet, oldest first."""
    for fault in faults_in(urls):
        _log.warning("%s", fault)
    try:
        if Outbox(open_store(folder)).undelivered:
            with writing(folder) as store:
                _empty(Outbox(store), folder, urls)
    except BusyError:
        pass  # The run that holds the folder empties the outbox when it ends.
    except (InputError, OSError) as error:
        _log.warning("Alerts wait for the next run, because the outbox is out of reach: %s", error)


def deliver_failure(folder: Path, urls: Sequence[SecretStr], alert: Alert) -> None:
    """The folder may be the very cause. Then the alert goes out unrecorded, each time."""
    try:
        with writing(folder) as store:
            Outbox(store).add([replace(alert, status="pending")])
    except (InputError, OSError):
        for receiver in _receivers(urls):
            if not receiver.accepts(alert, folder):
                _log.warning("Alert URL %d did not take the news of this failure.", receiver.number)
    else:
        deliver(folder, urls)


def _empty(outbox: Outbox, folder: Path, urls: Sequence[SecretStr]) -> None:
    new = [alert for alert in outbox.undelivered if alert.status == "new"]
    for alert in new:
        _log.warning("%s", alert.message)
    outbox.update(replace(alert, status="pending" if urls else "logged") for alert in new)
    receivers = _receivers(urls)
    everyone = {receiver.id for receiver in receivers}
    for receiver in receivers:
        owed = [alert for alert in outbox.undelivered if receiver.id not in alert.sent_to]
        for done, alert in enumerate(owed):
            if not receiver.accepts(alert, folder):
                _log.warning(
                    "Alert URL %d did not take an alert. %d wait for the next run.",
                    receiver.number,
                    len(owed) - done,
                )
                break
            outbox.update([replace(alert, sent_to=(*alert.sent_to, receiver.id))])
    if receivers:
        served = [alert for alert in outbox.undelivered if everyone <= set(alert.sent_to)]
        outbox.update(replace(alert, status="sent") for alert in served)
    elif waiting := len(outbox.undelivered):
        _log.warning("%d alerts wait for a run that has an alert URL.", waiting)


def _receivers(urls: Sequence[SecretStr]) -> list[_Receiver]:
    return [_Receiver(number, url) for number, url in enumerate(urls, start=1)]


@contextmanager
def _quiet() -> Iterator[None]:
    loggers = {logger: logger.disabled for logger in map(logging.getLogger, _TALKATIVE)}
    for logger in loggers:
        logger.disabled = True
    try:
        yield
    finally:
        for logger, was_disabled in loggers.items():
            logger.disabled = was_disabled
