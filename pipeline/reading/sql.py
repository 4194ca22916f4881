"""The result of a SQL query. The database's URL comes from the environment and is never shown."""

import os
import re
import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import chain

from sqlalchemy import URL, make_url
from sqlalchemy.exc import DBAPIError, NoSuchModuleError, SQLAlchemyError

from pipeline.base.errors import InputError, UnavailableError
from pipeline.reading import databases
from pipeline.reading.statements import fault_in
from pipeline.reading.table import Table, cell_text

URL_VARIABLE = "HKC_DATABASE_URL"
TIMEOUT_VARIABLE = "HKC_DATABASE_TIMEOUT"

_DEFAULT_SECONDS, _MOST_SECONDS = 300, 86_400
# Of the time allowed, what may go on connecting, or on waiting for a lock.
_SHARE_OF_WAITING = 0.1
_LATER = f"Run again later, or allow more seconds in {TIMEOUT_VARIABLE}."


def read_query(name: str, stem: str, text: str) -> Table:
    url, seconds = _url(), _seconds()
    if url is None:
        raise InputError(
            f"{name}: set {URL_VARIABLE} to the database's URL, as in "
            "postgresql://user:password@host/db."
        )
    if fault := fault_in(text, url.get_backend_name()):
        raise InputError(f"{name}: hkc refused the query, which {fault}. Give one SELECT.")
    if (file := databases.file_of(url)) and not file.is_file():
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
            connection = databases.connect(self.url, patience)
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
                databases.restrict(connection, patience, self.seconds)
                connection.execution_options(no_parameters=True)  # so that % means itself
                result = connection.exec_driver_sql(self.text)
                rows = chain([[*result.keys()]], ([*map(cell_text, row)] for row in result))
                return Table.from_rows(self.name, self.stem, enumerate(rows))
        except DBAPIError as error:
            reason = _without(self.url, str(error.orig))
            if databases.is_passing(error):
                return self._unavailable(f"the database is unavailable: {reason}. {_LATER}")
            return self._refused(f"the database refused the query: {reason}. Correct it.")
        except SQLAlchemyError:
            return self._refused("the statement returns no rows. Give one SELECT.")

    def _not_connected(self, error: Exception) -> InputError:
        problem = f"cannot connect to the database in {URL_VARIABLE}"
        if databases.file_of(self.url):
            if databases.is_down(error):
                return self._unavailable(f"{problem}: it is locked. Run again once it is written.")
            return self._refused(
                f"{problem}. Check that the file is a database, may be read, and is not open for "
                "writing in this program."
            )
        if databases.is_down(error):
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
