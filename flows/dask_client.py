"""Reaching a Dask scheduler, and making sure that its cluster can take our work."""

import logging
import platform
import ssl
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

from pipeline.base.errors import InputError

PYTHON = platform.python_version_tuple()[:2]

_TLS_SETTINGS = "Dask's distributed.comm.tls.ca-file, client.cert and client.key"

_log = logging.getLogger("hkc")


def connect(place: str, name: str, seconds: float) -> Any:
    try:
        import dask
        import distributed
        from distributed.versions import VersionMismatchWarning
    except ImportError:
        raise InputError("--dask needs distributed. Install the extra: '.[dask]'.") from None
    logging.getLogger("distributed").setLevel(logging.CRITICAL)  # We report failures ourselves.
    if dask.config.get("distributed.comm.require-encryption") and place.startswith("tcp://"):
        raise InputError(f"{name} must be named with tls://, as Dask's settings require that.")
    try:
        with warnings.catch_warnings(action="ignore", category=VersionMismatchWarning):
            return distributed.Client(  # type: ignore[no-untyped-call]
                place, timeout=seconds, set_as_default=False
            )
    except (OSError, ValueError, TypeError) as error:
        raise _explained(error, name) from None


def check_versions(client: Any) -> None:
    versions = client.get_versions()
    members = {"scheduler": versions["scheduler"]}
    members |= {f"worker at {address}": found for address, found in versions["workers"].items()}
    ours = versions["client"]["packages"]["distributed"]
    for member, found in members.items():
        if (python := tuple(found["packages"]["python"].split(".")))[:2] != PYTHON:
            raise other_python(member, python)
        if (theirs := found["packages"]["distributed"]) != ours:
            _log.warning(
                "The Dask cluster has distributed %s, and this is %s. If the run fails, make them "
                "the same.",
                theirs,
                ours,
            )


def other_python(member: str, version: Sequence[str]) -> InputError:
    theirs, ours = ".".join(version[:2]), ".".join(PYTHON)
    return InputError(
        f"The Dask {member} runs Python {theirs}, and this is Python {ours}. Start the cluster on "
        f"Python {ours}, or drop --dask."
    )


def _explained(error: Exception, name: str) -> Exception:
    from distributed.comm.core import CommClosedError

    if "ssl_context" in str(error):
        return InputError(f"{name} needs TLS, which is not set up here. Set {_TLS_SETTINGS}.")
    if isinstance(error, FileNotFoundError | PermissionError | IsADirectoryError | ssl.SSLError):
        return InputError(f"{name} needs TLS, whose files cannot be read. Check {_TLS_SETTINGS}.")
    is_tls = any(isinstance(cause, ssl.SSLError) or "SSL" in str(cause) for cause in _chain(error))
    if is_tls or isinstance(error, CommClosedError):
        return ConnectionError(
            f"{name} answers, but does not agree with us on TLS. Its address needs tls:// if it "
            f"has TLS, and tcp:// if not. Then check {_TLS_SETTINGS}."
        )
    if isinstance(error, OSError):
        return ConnectionError(f"{name} does not answer. Start it, or drop --dask.")
    return InputError(f"{name} has no valid address. Give one such as tcp://scheduler:8786.")


def _chain(error: BaseException | None) -> Iterator[BaseException]:
    while error:
        yield error
        error = error.__cause__ or error.__context__
