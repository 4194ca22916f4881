"""What a service answered over HTTP. Apprise tells only whether all went well."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from http import HTTPStatus
from threading import Lock
from typing import Any, NamedTuple

# For each request, its response, or else the error that stood in for one.
Answers = list[Any]

_listening = Lock()
_heard: ContextVar[Answers | None] = ContextVar("heard", default=None)


class Refusal(NamedTuple):
    """Why an alert was not taken."""

    reason: str | None = None
    """As in "Alert URL 1 ...". It quotes nothing, since an answer may repeat the URL."""

    is_general: bool = False
    """Whether other alerts would fare no better now."""

    pause: float | None = None
    """The seconds after which the service asks us to try again."""


@contextmanager
def answers_heard() -> Iterator[Answers]:
    """Apprise has no hook for responses, so this listens one level below it, in `requests`."""
    from requests import RequestException
    from requests.adapters import HTTPAdapter

    def listen(*arguments: Any, **options: Any) -> Any:
        if (heard := _heard.get()) is None:  # A request of some other thread.
            return send(*arguments, **options)
        try:
            heard.append(response := send(*arguments, **options))
        except RequestException as error:
            heard.append(error)
            raise
        return response

    with _listening:
        answers: Answers = []
        send, token = HTTPAdapter.send, _heard.set(answers)
        HTTPAdapter.send = listen  # type: ignore[method-assign]
        try:
            yield answers
        finally:
            HTTPAdapter.send = send  # type: ignore[method-assign]
            _heard.reset(token)


def refusal_in(answers: Answers, succeeded: bool) -> Refusal | None:
    from requests import ConnectTimeout

    if not answers:
        return None if succeeded else Refusal()
    if isinstance(last := answers[-1], Exception):
        reason = f"gave no answer ({type(last).__name__})"
        return None if succeeded else Refusal(reason, isinstance(last, ConnectTimeout))
    status = f"answered {last.status_code}"
    if last.is_redirect:  # Whatever Apprise makes of it.
        return Refusal(f"{status}, a redirect. Give the final address, and any login")
    if succeeded:
        return None
    if (pause := _pause_in(last)) is not None:
        return Refusal(f"{status}, and asks for a pause of {pause:.0f} s", True, pause)
    return Refusal(status, last.status_code == HTTPStatus.TOO_MANY_REQUESTS)


def _pause_in(response: Any) -> float | None:
    from urllib3 import Retry
    from urllib3.exceptions import InvalidHeader

    if response.status_code not in (HTTPStatus.TOO_MANY_REQUESTS, HTTPStatus.SERVICE_UNAVAILABLE):
        return None
    header = response.headers.get("Retry-After", "")
    if header.replace(".", "", 1).isdecimal():  # Some services give fractions.
        return float(header)
    try:
        return Retry().parse_retry_after(header)
    except (InvalidHeader, ValueError, OverflowError):
        return None
