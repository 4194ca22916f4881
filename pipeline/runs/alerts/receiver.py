"""One URL that takes alerts, through Apprise.

A URL holds its service's secret, so only its place in the list is ever shown.
"""

import hashlib
import logging
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from time import sleep
from typing import Any

from pydantic import SecretStr

from pipeline.runs.alerts.answers import Refusal, answers_heard, refusal_in
from pipeline.runs.alerts.outbox import Alert

# Apprise knows the limits of services, but not that of whatever is behind a webhook.
_MOST_CHARACTERS = 1000
# What Apprise puts between and around a title and a text that have to share one field.
_MARKUP = 16
# Apprise gives up after 4 seconds, when a slow receiver has the alert but is yet to say so.
_ANSWER_SECONDS = 30.0
_SECONDS_IN_ALL = 300
_LONGEST_PAUSE = 30
_TRIES = 3
# As Apprise splits a list, but also before a URL that lacks a slash.
_BETWEEN_URLS = re.compile(r"[\s,;]+(?=\w+:/)")


@dataclass(frozen=True)
class Receiver:
    number: int
    url: SecretStr
    entry: SecretStr
    """The text in which the URL was given, perhaps among others."""

    @cached_property
    def id(self) -> str:
        return _id_of(self.url)

    @cached_property
    def _ids(self) -> set[str]:
        """An older outbox knows the URLs of one entry by one id."""
        return {self.id} if self.entry == self.url else {self.id, _id_of(self.entry)}

    @cached_property
    def _service(self) -> Any:
        from apprise import Apprise, AppriseAsset

        # A POST that follows a redirect becomes a GET, which any login page answers with 200.
        asset = AppriseAsset(http_redirects=False, service_timeout=_SECONDS_IN_ALL)
        url = self.url.get_secret_value()
        with _without_logs():
            service = Apprise.instantiate(url, asset)
        for option, name in ("rto", "socket_read_timeout"), ("cto", "socket_connect_timeout"):
            if service is not None and not re.search(f"[?&]{option}=", url, re.IGNORECASE):
                setattr(service, name, max(getattr(service, name), _ANSWER_SECONDS))
        return service

    @property
    def is_understood(self) -> bool:
        return self._service is not None

    def has(self, alert: Alert) -> bool:
        return not self._ids.isdisjoint(alert.sent_to)

    def send(self, alert: Alert, folder: Path) -> Refusal | None:
        if not self.is_understood:
            return Refusal(is_general=True)
        title, text = _fitted(self._service, alert, folder.resolve().name)
        severity = "failure" if alert.kind == "failure" else "warning"
        for _ in range(_TRIES - 1):
            refusal = self._notify(title, text, severity)
            if refusal is None or refusal.pause is None or refusal.pause > _LONGEST_PAUSE:
                return refusal
            sleep(refusal.pause)
        return self._notify(title, text, severity)

    def _notify(self, title: str, text: str, severity: str) -> Refusal | None:
        from apprise import Apprise

        with _without_logs(), answers_heard() as answers:
            # Unless it is told that this is plain text, e-mail takes it for HTML.
            done = Apprise(self._service).notify(text, title, severity, body_format="text")
        return refusal_in(answers, bool(done))


def receivers_of(entries: Sequence[SecretStr]) -> list[Receiver]:
    """An entry may hold several URLs. Each is a receiver, or one's failure repeats the others'."""
    found: dict[str, SecretStr] = {}
    for entry in entries:
        for url in _BETWEEN_URLS.split(entry.get_secret_value()):
            found.setdefault(url.strip().strip(","), entry)
    urls = filter(None, found)
    return [Receiver(n, SecretStr(url), found[url]) for n, url in enumerate(urls, start=1)]


def _id_of(url: SecretStr) -> str:
    """Tells URLs apart. It is slow to compute and short, so it gives no password away."""
    secret = url.get_secret_value().encode()
    return hashlib.pbkdf2_hmac("sha256", secret, b"hkc", 50_000, dklen=4).hex()


def _fitted(service: Any, alert: Alert, folder: str) -> tuple[str, str]:
    """A title and a text that the service takes whole, with the id at the end."""
    from apprise.conversion import convert_between

    room = min(service.body_maxlen or _MOST_CHARACTERS, _MOST_CHARACTERS)
    title = f"hkc {_shortened(folder, room // 8)}: {alert.kind}, {alert.date}"
    message = " ".join(alert.message.splitlines())  # Some services keep only the first lines.
    length = len(message) if service.overflow_mode == "split" else min(len(message), room)
    form = service.resolve_format("text")
    while True:
        text = f"{_shortened(message, length)} [{alert.id}]"
        escaped = convert_between("text", form, title + text)  # type: ignore[no-untyped-call]
        if service.overflow_mode == "split" or not length or len(escaped) + _MARKUP <= room:
            return title, text
        length = length * 19 // 20


def _shortened(text: str, length: int) -> str:
    """Less its middle: a message begins with the place, and ends with the remedy."""
    if len(text) <= length:
        return text
    third = max(length - 3, 0) // 3
    return f"{text[: 2 * third]}...{text[len(text) - third :]}"


@contextmanager
def _without_logs() -> Iterator[None]:
    """Apprise, and each library below it, logs URLs under names of its own."""
    before = logging.root.manager.disable
    logging.disable(logging.CRITICAL)
    try:
        yield
    finally:
        logging.disable(before)
