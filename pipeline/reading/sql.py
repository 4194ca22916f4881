"""The result of a SQL query. The database's URL comes from the environment and is never shown."""

import os
import re
from itertools import chain
from pathlib import Path

from sqlalchemy import URL, Connection, create_engine, make_url
from sqlalchemy.exc import DBAPIError, NoSuchModuleError, SQLAlchemyError
from sqlalchemy.pool import NullPool

from pipeline.base.errors import InputError
from pipeline.reading.table import Table, cell_text

URL_VARIABLE = "HKC_DATABASE_URL"


def read_query(name: str, stem: str, query: str) -> Table:
    # Drivers quote the URL in their errors. Raising ours outside any handler leaves no chain of
    # exceptions that a traceback or a log could print.
    outcome = _run(name, stem, query)
    if isinstance(outcome, str):
        raise InputError(f"{name}: {outcome}")
    return outcome


def _run(name: str, stem: str, query: str) -> Table | str:
    """The result, or what went wrong."""
    try:
        url = make_url(os.environ.get(URL_VARIABLE, ""))
    except (SQLAlchemyError, ValueError):
        return (
            f"set {URL_VARIABLE} to the database's URL, as in postgresql://user:password@host/db."
        )
    if url.get_backend_name() == "sqlite" and not _sqlite_exists(url):
        return f"the SQLite file in {URL_VARIABLE} does not exist. Check its path."
    try:
        connection = create_engine(url, poolclass=NullPool).connect()
    except (ImportError, NoSuchModuleError):
        return (
            f"no driver is installed for the database in {URL_VARIABLE}. "
            "For PostgreSQL, install psycopg and start the URL with postgresql+psycopg://."
        )
    except (SQLAlchemyError, OSError, ValueError, TypeError):
        return (
            f"cannot connect to the database in {URL_VARIABLE}. Check that it is running, "
            "and the URL's host, port, user, password and database."
        )
    try:
        with connection:  # never committed
            result = _read_only(connection).exec_driver_sql(query)
            rows = chain([[*result.keys()]], ([*map(cell_text, row)] for row in result))
            return Table.from_rows(name, stem, enumerate(rows))
    except DBAPIError as error:
        return f"the database refused the query: {_without(url, str(error.orig))}. Correct it."
    except SQLAlchemyError:
        return "the statement returns no rows. Give one SELECT."


def _sqlite_exists(url: URL) -> bool:
    """SQLite would create a missing file."""
    return "uri" in url.query or Path(url.database or "").is_file()


def _read_only(connection: Connection) -> Connection:
    if connection.dialect.name == "sqlite":
        connection.exec_driver_sql("PRAGMA query_only = ON")
    elif connection.dialect.name == "postgresql":
        connection.exec_driver_sql("SET TRANSACTION READ ONLY")
    return connection.execution_options(no_parameters=True)  # so that % means itself


def _without(url: URL, message: str) -> str:
    """The message's first line, less every part of the URL."""
    message = message.strip().partition("\n")[0]
    options = chain.from_iterable(url.normalized_query.values())
    parts = filter(None, [url.password, url.username, url.host, url.database, *options])
    for part in sorted(parts, key=len, reverse=True):
        message = re.sub(rf"(?<!\w){re.escape(part)}(?!\w)", "***", message)
    return message
