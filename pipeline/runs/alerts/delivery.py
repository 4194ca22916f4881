"""Emptying the outbox. Trouble here is a warning: the alert waits for the next run."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from time import monotonic

from pydantic import SecretStr

from pipeline.base.errors import BusyError, InputError
from pipeline.runs.alerts.answers import Refusal
from pipeline.runs.alerts.outbox import Alert, Outbox
from pipeline.runs.alerts.receiver import Receiver, receivers_of
from pipeline.store.folder import open_store, writing

# What a run spends on one URL's failures, so that a service that hangs cannot hold it for hours.
_SECONDS_IN_VAIN = 120

_log = logging.getLogger("hkc")


def faults_in(urls: Sequence[SecretStr]) -> list[str]:
    return [
        f"Alert URL {receiver.number} is not one that Apprise understands. Correct it."
        for receiver in receivers_of(urls)
        if not receiver.is_understood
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
            store.commit_record()
    except (InputError, OSError):
        for receiver in receivers_of(urls):
            if refusal := receiver.send(alert, folder):
                _explain(receiver, refusal)
                _log.warning("Alert URL %d did not take the news of this failure.", receiver.number)
    else:
        deliver(folder, urls)


def _empty(outbox: Outbox, folder: Path, urls: Sequence[SecretStr]) -> None:
    receivers = receivers_of(urls)
    new = [alert for alert in outbox.undelivered if alert.status == "new"]
    for alert in new:
        _log.warning("%s", alert.message)
    outbox.update(replace(alert, status="pending" if receivers else "logged") for alert in new)
    for receiver in receivers:
        _serve(receiver, outbox, folder)
    if receivers:
        served = [alert for alert in outbox.undelivered if all(r.has(alert) for r in receivers)]
        outbox.update(replace(alert, status="sent") for alert in served)
    elif waiting := len(outbox.undelivered):
        _log.warning("%d alerts wait for a run that has an alert URL.", waiting)


def _serve(receiver: Receiver, outbox: Outbox, folder: Path) -> None:
    """An alert that is refused holds up no later one."""
    owed = [alert for alert in outbox.undelivered if not receiver.has(alert)]
    waiting, in_vain = len(owed), 0.0
    for alert in owed:
        began = monotonic()
        if (refusal := receiver.send(alert, folder)) is None:
            outbox.update([replace(alert, sent_to=(*alert.sent_to, receiver.id))])
            waiting -= 1
            continue
        _explain(receiver, refusal)
        in_vain += monotonic() - began
        if refusal.is_general or in_vain > _SECONDS_IN_VAIN:
            break
    if waiting:
        _log.warning(
            "Alert URL %d did not take an alert. %d wait for the next run.",
            receiver.number,
            waiting,
        )


def _explain(receiver: Receiver, refusal: Refusal) -> None:
    if refusal.reason:
        _log.warning("Alert URL %d %s.", receiver.number, refusal.reason)
