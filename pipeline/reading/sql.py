"""The result of a SQL query, over a connection that only reads and never waits for ever.

The database's URL comes from the environment and is never shown.
"""

import math
import os
import re
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit
from urllib.request import url2pathname

from sqlalchemy import URL, Connection, create_engine, make_url
from sqlalchemy.exc import (
    DBAPIError,
    InterfaceError,
    NoSuchModuleError,
    OperationalError,
    SQLAlchemyError,
)
from sqlalchemy.pool import NullPool

from pipeline.base.errors import InputError, UnavailableError
from pipeline.reading.table import Table, cell_text

URL_VARIABLE = "HKC_DATABASE_URL"
TIMEOUT_VARIABLE = "HKC_DATABASE_TIMEOUT"

_DEFAULT_SECONDS, _MOST_SECONDS = 300, 86_400
# Of the time allowed, what may go on connecting, or on waiting for a lock.
_SHARE_OF_WAITING = 0.1
_LATER = f"Run again later, or allow more seconds in {TIMEOUT_VARIABLE}."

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

_READING = {"SELECT", "WITH", "VALUES", "TABLE", "FROM", "PIVOT", "UNPIVOT"}
_PROCEDURES = {"CALL", "EXEC", "EXECUTE"}

_WORD = r"(?:\w|[^\x00-\x7f\s])(?:[\w$]|[^\x00-\x7f])*"
_DASHES = r"--[^\r\n]*+"
_STANDARD = r"""'[^']*'|"[^"]*\""""
_ESCAPED = r"'(?:[^'\\]|\\.|'')*'"
# A text with escapes goes on in the next one, if only a line's end is between them.
_CONTINUED = rf"[eE]{_ESCAPED}(?:[ \t\f]*+(?:{_DASHES})?[\r\n](?:\s|{_DASHES})*+{_ESCAPED})*"
_DOLLARS = r"(?P<tag>\$(?:(?!\d)(?:\w|[^\x00-\x7f])++)?\$).*?(?P=tag)"
_POSTGRESQL = f"{_CONTINUED}|{_DOLLARS}|{_STANDARD}"
_MYSQL = rf"""{_ESCAPED}|"(?:[^"\\]|\\.)*"|`[^`]*`"""
_BRACKETS = rf"{_STANDARD}|`[^`]*`|\[(?:[^\]]|\]\])*\]"
# For each database: its quoted texts and names, its comments to the line's end, and whether its
# other comments nest.
_SYNTAX = {
    "postgresql": (_POSTGRESQL, _DASHES, True),
    "duckdb": (_POSTGRESQL, _DASHES, True),
    "sqlite": (_BRACKETS, r"--[^\n]*", False),
    "mssql": (_BRACKETS, _DASHES, True),
    "mysql": (_MYSQL, r"(?:--(?=\s)|#)[^\n]*", False),
    "mariadb": (_MYSQL, r"(?:--(?=\s)|#)[^\n]*", False),
}


def read_query(name: str, stem: str, text: str) -> Table:
    url, seconds = _url(), _seconds()
    if url is None:
        raise InputError(
            f"{name}: set {URL_VARIABLE} to the database's URL, as in "
            "postgresql://user:password@host/db."
        )
    if fault := fault_in(text, url.get_backend_name()):
        raise InputError(f"{name}: hkc refused the query, which {fault}. Give one SELECT.")
    if (file := file_of(url)) and not file.is_file():
        raise InputError(f"{name}: the file in {URL_VARIABLE} does not exist. Check its path.")
    # Drivers quote the URL in their errors. Raising ours outside any handler leaves no chain of
    # exceptions that a traceback or a log could print.
    if isinstance(outcome := _Query(name, stem, text, url, seconds).outcome(), InputError):
        raise outcome
    return outcome


def _url() -> URL | None:
    with suppress(SQLAlchemyError, ValueError):
        return make_url(os.environ.get(URL_VARIABLE, ""))
    return None


def _seconds() -> float:
    with suppress(ValueError):
        seconds = float(os.environ.get(TIMEOUT_VARIABLE) or _DEFAULT_SECONDS)
        if 0 < seconds <= _MOST_SECONDS:
            return seconds
    raise InputError(f"{TIMEOUT_VARIABLE} must be seconds, above 0 and up to {_MOST_SECONDS}.")


@dataclass(frozen=True)
class _Query:
    name: str
    stem: str
    text: str
    url: URL = field(repr=False)
    seconds: float
    interrupts: list[Callable[[], None]] = field(default_factory=list)

    def outcome(self) -> Table | InputError:
        """In a thread, because no timeout of a server's helps once that server falls silent."""
        future: Future[Table | InputError] = Future()

        def work() -> None:
            try:
                future.set_result(self._run())
            except Exception as error:
                future.set_exception(error)

        threading.Thread(target=work, daemon=True).start()
        try:
            if wait([future], self.seconds).done:
                return future.result()
        finally:
            for interrupt in self.interrupts if not future.done() else ():
                with suppress(Exception):  # The connection may have closed this instant.
                    interrupt()
                wait([future], 5)
        return self._unavailable(f"the database gave no result in {self.seconds:g} s. {_LATER}")

    def _run(self) -> Table | InputError:
        patience = self.seconds * _SHARE_OF_WAITING
        try:
            connection = connect(self.url, patience)
        except (ImportError, NoSuchModuleError):
            return self._refused(
                f"no driver is installed for the database in {URL_VARIABLE}. "
                "For PostgreSQL, install psycopg and start the URL with postgresql+psycopg://."
            )
        except Exception as error:  # Whatever a driver makes of a URL, it may quote it.
            return self._not_connected(error)
        try:
            with connection:  # never committed
                # A database that is a file computes in this process, and must be stopped here.
                if interrupt := getattr(connection.connection.dbapi_connection, "interrupt", None):
                    self.interrupts.append(interrupt)
                restrict(connection, patience, self.seconds)
                connection.execution_options(no_parameters=True)  # so that % means itself
                result = connection.exec_driver_sql(self.text)
                rows = chain([[*result.keys()]], ([*map(cell_text, row)] for row in result))
                return Table.from_rows(self.name, self.stem, enumerate(rows))
        except DBAPIError as error:
            reason = _without(self.url, str(error.orig))
            if is_passing(error):
                return self._unavailable(f"the database is unavailable: {reason}. {_LATER}")
            return self._refused(f"the database refused the query: {reason}. Correct it.")
        except SQLAlchemyError:
            return self._refused("the statement returns no rows. Give one SELECT.")

    def _not_connected(self, error: Exception) -> InputError:
        problem = f"cannot connect to the database in {URL_VARIABLE}"
        if file_of(self.url):
            if is_down(error):
                return self._unavailable(f"{problem}: it is locked. Run again once it is written.")
            return self._refused(
                f"{problem}. Check that the file is a database, may be read, and is not open for "
                "writing in this program."
            )
        if is_down(error):
            return self._unavailable(
                f"{problem}. Check that it is running, and the URL's host and port."
            )
        return self._refused(f"{problem}. Check the URL's user, password, database and options.")

    def _refused(self, message: str) -> InputError:
        return InputError(f"{self.name}: {message}")

    def _unavailable(self, message: str) -> InputError:
        return UnavailableError(f"{self.name}: {message}")


def _without(url: URL, message: str) -> str:
    """The message's first line, less every part of the URL."""
    message = message.strip().partition("\n")[0]
    options = chain.from_iterable(url.normalized_query.values())
    parts = filter(None, [url.password, url.username, url.host, url.database, *options])
    for part in sorted(parts, key=len, reverse=True):
        message = re.sub(rf"(?<!\w){re.escape(part)}(?!\w)", "***", message)
    return message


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


def fault_in(query: str, database: str) -> str | None:
    """Why a text is not one query. `database` is SQLAlchemy's name for its kind.

    A second statement could end the read-only transaction, so this must split exactly as the server
    does. sqlglot does not: it misses a statement behind a PostgreSQL escape string that is
    continued on the next line.
    """
    tokens = list(_tokens(query, *_SYNTAX.get(database, (_STANDARD, _DASHES, False))))
    while tokens[-1:] == [";"]:
        tokens.pop()
    if tokens[:1] == [";"]:  # As in ";WITH", a habit from SQL Server.
        del tokens[0]
    if ";" in tokens:
        return "holds several statements"
    first = next((token.upper() for token in tokens if token not in "({"), None)
    if first is None:
        return "is empty"
    if first not in _READING | _PROCEDURES:
        return f"begins with {first}" if first.isalpha() and len(first) < 12 else "is no SELECT"
    return None


def _tokens(query: str, quoted: str, remark: str, nests: bool) -> Iterator[str]:
    """Words, quoted texts and single marks, without the comments."""
    token = re.compile(rf"(?P<blank>\s+|{remark})|{quoted}|{_WORD}|/\*|.", re.DOTALL)
    comment_mark = re.compile(r"/\*|\*/" if nests else r"\*/")
    at = depth = 0
    while found := comment_mark.search(query, at) if depth else token.match(query, at):
        at = found.end()
        if depth or found[0] == "/*":
            depth += 1 if found[0] == "/*" else -1
        elif not found["blank"]:
            yield found[0]
