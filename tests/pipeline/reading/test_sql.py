import os
import traceback

import pytest
from sqlalchemy import Date, Double, Numeric, create_engine, make_url
from sqlalchemy.pool import NullPool

from pipeline.base.errors import InputError
from pipeline.market import read_market, read_portfolio


@pytest.fixture
def postgres(unavailable):
    if not (url := os.environ.get("HKC_TEST_POSTGRES")):
        unavailable("Needs a PostgreSQL server: source .ci/postgres, or set HKC_TEST_POSTGRES.")
    return url


@pytest.fixture(params=["sqlite", "postgres"])
def table(request, tmp_path, monkeypatch, walk):
    """The name of a long table of `walk()`, in the database of HKC_DATABASE_URL."""
    url = f"sqlite:///{tmp_path}/market.db"
    if request.param == "postgres":
        url = request.getfixturevalue("postgres")
    monkeypatch.setenv("HKC_DATABASE_URL", url)
    engine, name = create_engine(url, poolclass=NullPool), f"closes_{os.getpid()}"
    rows = walk().reset_index().melt("date", var_name="ticker", value_name="close")
    types = {"date": Date, "close": Numeric(10, 2), "price": Double}
    rows.assign(price=rows["close"] / 7).to_sql(name, engine, index=False, dtype=types)
    yield name
    with engine.begin() as connection:
        connection.exec_driver_sql(f"DROP TABLE {name}")


def refusal(source):
    """All that a log could show of the error."""
    with pytest.raises(InputError) as caught:
        read_market(source)
    assert caught.value.__context__ is None
    return "".join(traceback.format_exception_only(caught.value))


def test_a_query_gives_the_bits_of_the_frame(table, walk, save):
    query = f"SELECT * FROM {table} WHERE ticker LIKE '%' AND ':x' <> '' ORDER BY ticker"
    assert read_market(f"sql:{query}").digest == read_market(walk()).digest
    file = save(f"-- doubles\nSELECT date, ticker, price FROM {table} ORDER BY 2;", "closes.sql")
    assert read_market(file).digest == read_market(walk() / 7).digest
    book = read_portfolio(f"sql:SELECT DISTINCT ticker, 0.25 AS weight FROM {table}")
    assert book.digest == read_portfolio(dict.fromkeys(walk(), 0.25)).digest


def test_a_query_cannot_write(table, walk):
    assert "refused the query" in refusal(f"sql:DELETE FROM {table} RETURNING *")
    assert len(read_market(f"sql:SELECT * FROM {table}").dates) == len(walk()) - 1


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
