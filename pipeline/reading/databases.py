"""Connections that only read and never wait for ever, and what their errors mean."""

import math
import re
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit
from urllib.request import url2pathname

from sqlalchemy import URL, Connection, create_engine
from sqlalchemy.exc import DBAPIError, InterfaceError, OperationalError
from sqlalchemy.pool import NullPool

# Options by which a URL would commit, or open its file for writing.
_WRITING = ("autocommit", "isolation_level", "access_mode", "read_only")
# SQLSTATE: a lost connection, a deadlock, no resources, a lock, and a timeout or shutdown.
_PASSING_STATES = ("08", "40", "53", "55P03", "57")
# MySQL's numbers for a lock that was not granted in time, and for a deadlock.
_PASSING_NUMBERS = (1205, 1213)
# Drivers give no code for a failed login. Trying one again could lock the account.
_TURNED_AWAY = re.compile(
    r"authenti|passwor[dt]|denied|login failed|pg_hba|does not exist|unknown database|certificate"
    r"|invalid|not permitted|not a valid",
    re.IGNORECASE,
)


def file_of(url: URL) -> Path | None:
    """That of a database which is a file, and which its driver would create if it is missing."""
    name, kind = url.database or "", url.get_backend_name()
    if kind == "sqlite":
        is_uri = "uri" in url.query and name.startswith("file:")
        return Path(url2pathname(urlsplit(name).path) if is_uri else name)
    if kind == "duckdb" and name and not name.startswith((":", "md:", "motherduck:")):
        return Path(name).expanduser()
    return None


def connect(url: URL, wait: float) -> Connection:
    """`wait` is the seconds allowed for connecting or for a lock, unless the URL gives its own."""
    url = url.difference_update_query([name for name in url.query if name.lower() in _WRITING])
    kind, file = url.get_backend_name(), file_of(url)
    defaults: dict[str, Any] = {}
    arguments: dict[str, Any] = {}
    if kind == "sqlite" and file:
        url = url.set(database=file.resolve().as_uri())
        url = url.update_query_dict({"uri": "true", "mode": "ro"})
        defaults["timeout"] = str(wait)
    elif kind == "duckdb" and file:
        arguments["read_only"] = True
    elif url.get_driver_name() in ("psycopg", "psycopg2"):
        defaults["connect_timeout"] = str(math.ceil(wait))
    url = url.set(query={**defaults, **url.query})
    return create_engine(url, poolclass=NullPool, connect_args=arguments).connect()


def restrict(connection: Connection, wait: float, seconds: float) -> None:
    if connection.dialect.name == "sqlite":
        connection.exec_driver_sql("PRAGMA query_only = ON")
    elif connection.dialect.name == "postgresql":
        connection.exec_driver_sql("SET TRANSACTION READ ONLY")
        # Otherwise the server could see a string end where we saw it go on.
        connection.exec_driver_sql("SET LOCAL standard_conforming_strings = on")
        for name, limit in ("lock_timeout", wait), ("statement_timeout", seconds):
            connection.exec_driver_sql(
                f"SELECT set_config('{name}', '{math.ceil(1000 * limit)}', true) "
                f"WHERE current_setting('{name}') = '0'"
            )


def is_down(error: Exception) -> bool:
    """Whether a failure to connect may pass by itself."""
    if isinstance(error, DBAPIError) and type(error.orig).__module__.endswith("duckdb"):
        return "lock" in str(error.orig).lower().split()
    if isinstance(error, DBAPIError) and hasattr(error.orig, "sqlite_errorname"):
        return is_passing(error)
    cause = error.orig if isinstance(error, DBAPIError) else error
    is_operational = isinstance(error, OperationalError | InterfaceError | OSError)
    return is_operational and not _TURNED_AWAY.search(str(cause))


def is_passing(error: DBAPIError) -> bool:
    """Whether the database, and not the query, is why a query failed."""
    cause: Any = error.orig
    state = getattr(cause, "sqlstate", None) or getattr(cause, "pgcode", None) or ""
    return (
        error.connection_invalidated
        or state.startswith(_PASSING_STATES)
        or getattr(cause, "sqlite_errorname", "").startswith(("SQLITE_BUSY", "SQLITE_LOCKED"))
        or any(argument in _PASSING_NUMBERS for argument in cause.args[:1])
    )
