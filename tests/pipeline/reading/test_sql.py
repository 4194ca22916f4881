import os
import random
import socket
import sqlite3
import subprocess
import sys
import threading
import traceback
from collections import Counter
from contextlib import closing, contextmanager, suppress

import pytest
from sqlalchemy import (
    URL,
    Column,
    Date,
    Double,
    MetaData,
    Numeric,
    Table,
    Text,
    create_engine,
    make_url,
)
from sqlalchemy.exc import OperationalError
from sqlalchemy.pool import NullPool

from pipeline.base.errors import InputError
from pipeline.market import read_market
from pipeline.portfolio import read_portfolio
from tests.flows.desk import closed_port, snapshot


@pytest.fixture
def postgres(unavailable):
    if not (url := os.environ.get("HKC_TEST_POSTGRES")):
        unavailable("Needs a PostgreSQL server: source .ci/postgres, or set HKC_TEST_POSTGRES.")
    return url


@pytest.fixture(params=["sqlite", "duckdb", "postgres"])
def table(request, tmp_path, monkeypatch, walk):
    """The name of a long table of `walk()`, in the database of HKC_DATABASE_URL."""
    url = f"{request.param}:///{tmp_path}/market.db"
    if request.param == "postgres":
        url = request.getfixturevalue("postgres")
    monkeypatch.setenv("HKC_DATABASE_URL", url)
    engine, name = create_engine(url, poolclass=NullPool), f"closes_{os.getpid()}"
    rows = walk().reset_index().melt("date", var_name="ticker", value_name="close")
    types = {"date": Date, "ticker": Text, "close": Numeric(10, 2), "price": Double}
    columns = [Column(title, kind) for title, kind in types.items()]
    with engine.begin() as connection:
        (created := Table(name, MetaData(), *columns)).create(connection)
        connection.execute(
            created.insert(), rows.assign(price=rows["close"] / 7).to_dict("records")
        )
    yield name
    with engine.begin() as connection:
        connection.exec_driver_sql(f"DROP TABLE {name}")


def refusal(source, kind="InputError"):
    """All that a log could show of the error."""
    with pytest.raises(InputError) as caught:
        read_market(source)
    assert type(caught.value).__name__ == kind, caught.value
    assert caught.value.__context__ is None
    return "".join(traceback.format_exception_only(caught.value))


def test_a_query_gives_the_bits_of_the_frame(table, walk, save):
    query = f"SELECT * FROM {table} WHERE ticker LIKE '%' AND ':x' <> '' ORDER BY ticker"
    assert read_market(f"sql:{query}").digest == read_market(walk()).digest
    file = save(f"-- doubles\nSELECT date, ticker, price FROM {table} ORDER BY 2;", "closes.sql")
    assert read_market(file).digest == read_market(walk() / 7).digest
    book = read_portfolio(f"sql:SELECT DISTINCT ticker, 0.25 AS weight FROM {table}")
    assert book.digest == read_portfolio(dict.fromkeys(walk(), 0.25)).digest


@pytest.mark.parametrize("options", ["", "?autocommit=true"])
def test_a_query_cannot_write(table, walk, monkeypatch, tmp_path, options):
    monkeypatch.setenv("HKC_DATABASE_URL", os.environ["HKC_DATABASE_URL"] + options)
    before = snapshot(tmp_path)
    for query in (
        f"DELETE FROM {table} RETURNING *",
        f"SELECT * FROM {table}; COMMIT; DELETE FROM {table}; COMMIT",
        f"WITH gone AS (DELETE FROM {table} RETURNING *) SELECT * FROM gone",
        f"WITH one AS (SELECT 1) DELETE FROM {table} RETURNING *",
        f"SELECT * INTO copied FROM {table}",
        "PRAGMA journal_mode = WAL",
        f"VACUUM INTO '{tmp_path}/copy.db'",
        f"COPY {table} TO '{tmp_path}/copy.csv'",
    ):
        assert "refused the query" in refusal(f"sql:{query}")
    assert len(read_market(f"sql:SELECT * FROM {table}").dates) == len(walk()) - 1
    assert snapshot(tmp_path) == before


def test_a_url_cannot_open_its_file_for_writing(tmp_path):
    from pipeline.reading.sql import connect

    with closing(sqlite3.connect(tmp_path / "a #1.db")) as database:
        database.execute("CREATE TABLE t (a)")
    options = {"uri": "true", "mode": "rwc"}
    url = URL.create("sqlite", database=(tmp_path / "a #1.db").as_uri(), query=options)
    with connect(url, 1) as connection, pytest.raises(OperationalError, match="readonly"):
        connection.exec_driver_sql("INSERT INTO t VALUES (1)")


def test_semicolons_in_texts_names_and_comments_end_no_statement(table, walk):
    query = (
        f"/* it's; one */ SELECT date, ticker, close FROM {table} AS \"a;b\" -- so; it's\n"
        "WHERE ticker NOT IN ('a'';b', '\\', '--;') ORDER BY 2; -- done"
    )
    assert read_market(f"sql:{query}").digest == read_market(walk()).digest


def test_statements_are_counted_as_postgresql_counts_them(postgres):
    import psycopg

    from pipeline.reading.sql import fault_in

    pieces = ["'", "'", "''", "\\", "E'", '"', "$$", "$a$", "/*", "*/", "--", "\n", "\r", " ", "a"]
    pieces += ["é", "$", ";", "; SELECT 1", "; SELECT 1", "; SELECT '", "||"]
    rng, seen = random.Random(0), Counter()
    with psycopg.connect(postgres.replace("+psycopg", ""), autocommit=True) as connection:
        for _ in range(5000):
            query = "SELECT " + "".join(rng.choices(pieces, k=rng.randint(2, 7)))
            with suppress(psycopg.Error):
                several = bool(connection.execute(query, prepare=False).nextset())
                assert (fault_in(query, "postgresql") is not None) >= several, query
                seen[several, fault_in(query, "postgresql") is not None] += 1
    assert min(seen[True, True], seen[False, False]) > 100
    assert not seen[False, True]


@pytest.mark.parametrize(
    ("database", "query", "is_one"),
    [
        ("postgresql", "SELECT E'a' -- on\n'\\''; SELECT '1'", False),
        ("postgresql", "SELECT E'a'\n'\\''; SELECT 1 --'", False),
        ("postgresql", "SELECT a$$; SELECT b$$", False),
        ("postgresql", "(SELECT /* /* ; */ ; */ $x$;$$;$x$)", True),
        ("mysql", "SELECT 'a\\';', `;` # ;", True),
        ("mysql", "SELECT 1--1; DROP TABLE t", False),
        ("mssql", ";WITH [a;b] AS (SELECT 1 x) SELECT * FROM [a;b];", True),
        ("mssql", "EXEC closes", True),
        ("oracle", " -- nothing", False),
    ],
)
def test_each_database_quotes_in_its_own_way(database, query, is_one):
    from pipeline.reading.sql import fault_in

    assert (fault_in(query, database) is None) == is_one


@contextmanager
def locked(table):
    url = make_url(os.environ["HKC_DATABASE_URL"])
    if url.get_backend_name() == "duckdb":  # It locks against other processes only.
        code = "import duckdb, sys; held = duckdb.connect(sys.argv[1]); print(); sys.stdin.read()"
        command = [sys.executable, "-u", "-c", code, url.database]
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as writer:
            writer.stdout.readline()
            yield
        return
    with create_engine(url, poolclass=NullPool).connect() as writer:
        is_file = url.get_backend_name() == "sqlite"
        if not is_file:  # So that a reader without a timeout fails this test, and does not hang it.
            writer.exec_driver_sql("SET idle_in_transaction_session_timeout = '20s'")
        writer.exec_driver_sql("BEGIN EXCLUSIVE" if is_file else f"LOCK TABLE {table}")
        yield


def test_a_lock_ends_the_wait_and_is_no_bad_input(table, monkeypatch):
    monkeypatch.setenv("HKC_DATABASE_TIMEOUT", "10")
    with locked(table):
        assert "lock" in refusal(f"sql:SELECT * FROM {table}", "UnavailableError")
    read_market(f"sql:SELECT * FROM {table}")


def test_a_slow_query_is_stopped(table, monkeypatch):
    monkeypatch.setenv("HKC_DATABASE_TIMEOUT", "0.5")
    counting = "SELECT 1 UNION ALL SELECT n + 1 FROM c WHERE n < 100000000"
    query = f"sql:WITH RECURSIVE c(n) AS ({counting}) SELECT max(n) FROM c"
    threads = set(threading.enumerate())
    assert "HKC_DATABASE_TIMEOUT" in refusal(query, "UnavailableError")
    for thread in set(threading.enumerate()) - threads:
        thread.join(10)
        assert not thread.is_alive()


def test_a_server_that_falls_silent_is_given_up(monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        place = f"127.0.0.1:{silent.getsockname()[1]}"
        monkeypatch.setenv("HKC_DATABASE_URL", f"postgresql+psycopg://{place}/db?connect_timeout=9")
        monkeypatch.setenv("HKC_DATABASE_TIMEOUT", "0.3")
        assert "no result in 0.3 s" in refusal("sql:SELECT 1", "UnavailableError")


def test_a_database_that_is_down_is_retried_and_exits_with_1(desk, hkc, warnings, monkeypatch):
    desk.configure(data="sql:SELECT 1", retries=2, retry_delay=0)
    with closed_port() as port:
        monkeypatch.setenv("HKC_DATABASE_URL", f"postgresql+psycopg://127.0.0.1:{port}/db")
        code, _, errors = hkc(desk.arguments("daily", "--direct"))
    assert (code, len(warnings)) == (1, 2)
    assert "Check that it is running" in errors


@pytest.mark.parametrize("kind", ["sqlite", "duckdb"])
def test_a_file_that_is_no_database_is_bad_input(save, monkeypatch, kind):
    monkeypatch.setenv("HKC_DATABASE_URL", f"{kind}:///{save('lock ' * 900, 'market.db')}")
    assert "a database" in refusal("sql:SELECT * FROM t")


@pytest.mark.parametrize("seconds", ["soon", "0", "nan", "inf"])
def test_the_timeout_is_checked(monkeypatch, seconds):
    monkeypatch.setenv("HKC_DATABASE_TIMEOUT", seconds)
    with pytest.raises(InputError, match="HKC_DATABASE_TIMEOUT must be"):
        read_market("sql:SELECT 1")


def test_bad_queries(table):
    assert "nowhere" in refusal("sql:SELECT * FROM nowhere")
    assert "no data" in refusal(f"sql:SELECT * FROM {table} WHERE close < 0")


def test_credentials_never_show(postgres, monkeypatch):
    url = make_url(postgres)
    monkeypatch.setenv("HKC_DATABASE_URL", postgres)
    message = refusal(f'sql:SELECT * FROM "{url.password}"')
    assert '"***" does not exist' in message
    wrong = url.set(password="wrong-secret").render_as_string(hide_password=False)
    monkeypatch.setenv("HKC_DATABASE_URL", wrong)
    message = refusal("sql:SELECT 1")
    assert "cannot connect" in message
    assert not any(part in message for part in ("wrong-secret", url.username, url.host))


@pytest.mark.parametrize(
    ("url", "message"),
    [
        ("", "set HKC_DATABASE_URL"),
        ("secret", "set HKC_DATABASE_URL"),
        ("nosuchdriver://user:secret@/db", "no driver"),
        ("sqlite:///secret.db", "does not exist"),
        ("sqlite:///file:secret.db?uri=true", "does not exist"),
        ("duckdb:///secret.db", "does not exist"),
    ],
)
def test_unusable_urls(monkeypatch, tmp_path, url, message):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HKC_DATABASE_URL", url)
    shown = refusal("sql:SELECT 1")
    assert message in shown
    assert "secret" not in shown
    assert not any(tmp_path.iterdir())


def test_a_url_given_as_the_source_is_not_echoed():
    assert "secret" not in refusal("nosuchdriver://user:secret@/db")
