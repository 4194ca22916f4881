"""A secret is planted in each kind of URL, each failure is provoked, and nothing may repeat it."""

import logging
import socketserver
import threading
from contextlib import contextmanager
from itertools import product

import pytest

from flows import cluster
from tests.flows.desk import HKC, Webhook, closed_port, environment, run, snapshot

SECRET = "pl4nted-s3cret"
DAY = "--as-of", "2024-05-02", "--model", "fhs"
# Each but the last repeats the request, as error pages do.
ANSWERS = {
    "refusal": b"HTTP/1.1 401 No\r\nConnection: close\r\n\r\n%b",
    "error": b"HTTP/1.1 500 Oops\r\nConnection: close\r\n\r\n%b",
    "redirect": b"HTTP/1.1 302 Found\r\nLocation: /login\r\nConnection: close\r\n\r\n%b",
    "malformed header": b"HTTP/1.1 200 OK\r\nno colon\r\nConnection: close\r\n\r\n%b",
    "no HTTP": b"%b",
    "hang-up": b"%.0b",
}
FAILURES = [*ANSWERS, "down"]


@contextmanager
def failing(how):
    """The host and port of a server that fails in that way."""
    if how == "down":
        with closed_port() as port:
            yield f"127.0.0.1:{port}"
        return

    class Handler(socketserver.BaseRequestHandler):
        def handle(self):
            self.request.sendall(ANSWERS[how] % self.request.recv(65536))

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Handler) as server:
        server.daemon_threads = True
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield f"127.0.0.1:{server.server_address[1]}"
        server.shutdown()


def stored(desk):
    """All but the configuration, with the tables unpacked."""
    files = {name: data for name, data in snapshot(desk.folder).items() if name != "hkc.toml"}
    outbox = desk.table("alerts").to_csv() if "out/alerts.parquet" in files else ""
    return str(files) + outbox


@pytest.fixture
def fails(desk, hkc, webhook, warnings, caplog, recwarn):
    """Call it with a command. Afterwards, all that it left anywhere is searched."""
    caplog.set_level(logging.DEBUG)
    shown = []

    def call(arguments):
        shown.append(outcome := hkc(arguments))
        left = shown, warnings, caplog.text, [*map(str, recwarn)], webhook.received, stored(desk)
        assert SECRET not in str(left)
        return outcome[0]

    return call


def test_alert_urls(desk, fails, warnings):
    forms = "json://risk:{0}@{1}/{0}?token={0}", "gotify://{1}/{0}", "jsons://{1}/{0}"
    forms += ("mailto://risk:{0}@{1}?from=a@example.com&cto=0.1", "json://risk:{0}@/", "no://{0}")
    for how in FAILURES:
        with failing(how) as place:
            urls = [form.format(SECRET, place) for form in forms]
            flags = *DAY, "--direct", "--limit", 1e-6, "--alert", *urls
            assert fails(desk.arguments("daily", *flags)) == 0
    assert sum("did not take an alert" in text for text in warnings) >= 4 * len(FAILURES)


def test_database_urls(desk, fails, webhook, monkeypatch):
    desk.configure(data="sql:SELECT 1", alert=webhook.url)
    forms = "postgresql+psycopg://risk:{0}@{1}/db", "postgresql+psycopg://{1}/db?password={0}"
    forms += ("postgresql+psycopg://{1}/db?{0}=1", "postgresql://risk:{0}", "no://risk:{0}@{1}")
    forms += ("sqlite:///{0}.db", "duckdb:///{0}.db")
    for how, form in product(["error", "hang-up", "down"], forms):
        with failing(how) as place:
            monkeypatch.setenv("HKC_DATABASE_URL", form.format(SECRET, place))
            assert fails(desk.arguments("daily", "--direct", *DAY)) in (1, 2)
    assert webhook.received


@pytest.mark.parametrize("form", ["tcp://risk:{0}@{1}", "tls://{1}?token={0}", "risk:{0}@{1}"])
def test_dask_addresses(desk, fails, webhook, monkeypatch, form):
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 0.1)
    with failing("down") as place:
        desk.configure(dask=form.format(SECRET, place), alert=webhook.url)
        assert fails(desk.arguments("daily", "--direct", *DAY)) == 2
    assert webhook.received


@pytest.mark.parametrize("option", ["data", "portfolio", "corrections", "fx", "out", "window"])
def test_a_url_in_the_place_of_a_file(desk, fails, monkeypatch, option):
    monkeypatch.chdir(desk.folder)
    url = f"postgresql://risk:{SECRET}@127.0.0.1/db"
    assert fails(desk.arguments("daily", "--direct", f"--{option}", url)) == 2
    desk.configure(**{option: url})
    assert fails(desk.arguments("daily", "--direct")) == 2


@pytest.mark.parametrize(
    "words",
    [
        ["backtest", "prices.csv", "--alert={}"],
        ["daily", "prices.csv", "{}"],
        ["daily", "prices.csv", "--zero-curve", "USD={}"],
        ["daily", "--config", "{}"],
        ["serve", "--config", "{}"],
        ["report", "{}"],
        ["{}"],
    ],
)
def test_a_url_astray_on_the_command_line(fails, words):
    assert fails([word.format(f"json://risk:{SECRET}@127.0.0.1/x") for word in words]) == 2


@pytest.mark.slow
@pytest.mark.parametrize("how", ["refusal", "malformed header"])
def test_prefect_urls(desk, webhook, how):
    with failing(how) as place:
        url = f"http://risk:{SECRET}@{place}/api"
        variables = {"PREFECT_HOME": desk.folder / "prefect", "PREFECT_CLIENT_MAX_RETRIES": 0}
        env = environment(PREFECT_API_URL=url, PREFECT_LOGGING_LEVEL="DEBUG", **variables)
        result = run(HKC + desk.arguments("daily", *DAY, "--alert", webhook.url), env)
    assert result.returncode == 1
    assert webhook.titles == ["failure, 2024-05-02"]
    left = result.stdout + result.stderr + str(webhook.received) + stored(desk)
    assert SECRET not in left
    assert Webhook.SECRET not in left
