"""The password of the Prefect servers that hkc starts: the user's own, or one kept in a file."""

import logging
import os
import secrets
import stat
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from filelock import FileLock

from pipeline.base.errors import InputError

if TYPE_CHECKING:
    from prefect.settings import Settings

_OWNER_ONLY = 0o600


class Password(NamedTuple):
    text: str
    """As Prefect wants it: a user's name, a colon and the password."""

    origin: Path | str
    """The file or the setting that holds it."""

    def __repr__(self) -> str:
        return f"the password in {self.origin}"


def password_of(settings: "Settings") -> Password:
    chosen = {
        "PREFECT_SERVER_API_AUTH_STRING": settings.server.api.auth_string,
        "PREFECT_API_AUTH_STRING": settings.api.auth_string,
    }
    for name, secret in chosen.items():
        if secret and secret.get_secret_value():
            return Password(secret.get_secret_value(), name)
    settings.home.mkdir(mode=0o700, parents=True, exist_ok=True)
    file = settings.home / "hkc-password"
    with FileLock(file.with_suffix(".lock")):
        if not (file.exists() and file.stat().st_size):  # A full disk leaves an empty one.
            file.unlink(missing_ok=True)
            with open(file, "x", opener=_for_owner) as new:
                new.write(f"hkc:{secrets.token_urlsafe(24)}\n")
        text = file.read_bytes().decode("utf-8-sig", "replace").strip()
    if not (text and text.isascii() and text.isprintable()):  # Prefect compares only ASCII.
        raise InputError(f"{file} must be one line of ASCII, user:password. Correct or delete it.")
    return Password(text, file)


def keep_private(password: Password) -> None:
    """An editor or a restored backup may have opened the file to others."""
    file = password.origin
    if isinstance(file, Path) and os.name == "posix" and stat.S_IMODE(file.stat().st_mode) & 0o077:
        file.chmod(_OWNER_ONLY)
        logging.getLogger("hkc").warning(
            "Others could read %s, and now cannot. Delete it to get a new password.", file
        )


def _for_owner(path: str, flags: int) -> int:
    return os.open(path, flags, _OWNER_ONLY)
