"""What a service answered over HTTP. Apprise tells only whether all went well."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from http import HTTPStatus
from http.client import HTTPResponse
from typing import Any, NamedTuple

_REDIRECTS = (301, 302, 303, 307, 308)
_heard: ContextVar[list[HTTPResponse] | None] = ContextVar("heard", default=None)


class Refusal(NamedTuple):
    """Why an alert was not taken."""

    reason: str | None = None
    """As in "Alert URL 1 ...". It quotes nothing, since an answer may repeat the URL."""

    is_general: bool = False
    """Whether other alerts would fare no better now."""

    pause: float | None = None
    """The seconds after which the service asks us to try again."""


@contextmanager
def answers_heard() -> Iterator[list[HTTPResponse]]:
    """The responses to the requests that are made within, and to none of another thread."""
    _listen()
    answers: list[HTTPResponse] = []
    token = _heard.set(answers)
    try:
        yield answers
    finally:
        _heard.reset(token)


@cache
def _listen() -> None:
    """Apprise has no hook for responses, but Python announces each connection that sends."""
    sys.addaudithook(_on_event)


def _on_event(event: str, arguments: tuple[Any, ...]) -> None:
    if event == "http.client.send" and _heard.get() is not None:
        arguments[0].response_class = _HeardResponse


class _HeardResponse(HTTPResponse):
    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        if (heard := _heard.get()) is not None:
            heard.append(self)


def refusal_in(answers: list[HTTPResponse], succeeded: bool) -> Refusal | None:
    if not answers:  # No connection was made, or the service does not speak HTTP.
        return None if succeeded else Refusal()
    if (last := answers[-1]).headers is None:
        return None if succeeded else Refusal("gave no answer")
    status = f"answered {last.status}"
    if last.status in _REDIRECTS:  # Whatever Apprise makes of it.
        return Refusal(f"{status}, a redirect. Give the final address, and any login")
    if succeeded:
        return None
    if last.status < HTTPStatus.MULTIPLE_CHOICES:  # What failed was a later request, or its body.
        return Refusal()
    if (pause := _pause_in(last)) is not None:
        return Refusal(f"{status}, and asks for a pause of {pause:.0f} s", True, pause)
    return Refusal(status, last.status == HTTPStatus.TOO_MANY_REQUESTS)


def _pause_in(response: HTTPResponse) -> float | None:
    from urllib3 import Retry
    from urllib3.exceptions import InvalidHeader

    if response.status not in (HTTPStatus.TOO_MANY_REQUESTS, HTTPStatus.SERVICE_UNAVAILABLE):
        return None
    header = response.headers.get("Retry-After", "")
    if header.replace(".", "", 1).isdecimal():  # Some services give fractions.
        return float(header)
    try:
        return Retry().parse_retry_after(header)
    except (InvalidHeader, ValueError, OverflowError):
        return None
