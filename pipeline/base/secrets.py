"""URLs hold passwords and tokens, so no message repeats one whole."""

import re
from collections.abc import Mapping

from pipeline.base.errors import InputError

_URL = re.compile(r"""([\w+]{2,}:/+)[^\s'"]+""")


def without_urls(text: str) -> str:
    """Another program's message, with only the scheme left of each URL."""
    return _URL.sub(r"\1...", text)


def without_credentials(url: str) -> str:
    """Where a URL leads, less its user, password and query."""
    return re.split("[?#]", re.sub(r"^(\w+:/+)?.*@", r"\1", url.strip(), flags=re.DOTALL))[0]


def refuse_urls(given: object) -> None:
    """Before a URL that stands for a path, alone or after `NAME=`, is quoted or stored as one."""
    if isinstance(given, Mapping | list | tuple):
        for item in given.values() if isinstance(given, Mapping) else given:
            refuse_urls(item)
    elif isinstance(given, str) and re.match(r"\s*(\w+=)?(?!sql:)([\w+]{2,}:)+/", given, re.I):
        raise InputError(
            "A URL is not a source, nor a folder. Download the file; for a database, put the URL "
            "in HKC_DATABASE_URL and give a .sql file or 'sql:SELECT ...'."
        )
