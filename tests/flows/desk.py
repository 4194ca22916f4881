"""What the tests of unattended runs share: a small desk, a webhook, and ways to watch processes."""

import json
import os
import socket
import subprocess
import sys
import threading
import time
from contextlib import contextmanager, suppress
from datetime import datetime
from functools import cache
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from zoneinfo import ZoneInfo

import exchange_calendars
import pandas as pd
import psutil

import flows
from flows import execution
from flows.command_options import BacktestOptions, DailyOptions
from flows.config import load_options

ROOT = Path(__file__).parents[2]
HKC = [sys.executable, "-P", "-m", "flows"]
PATIENCE = 600  # Seconds. Only a test that is about to fail waits this long.
SMALL = {
    "model": ["hkc", "fhs"],
    "level": [0.99],
    "window": 100,
    "scenarios": 1024,
    "precision": 0.5,
    "workers": 1,
}


@cache
def _sample(last_day):
    prices = pd.read_csv(ROOT / "data" / "simulated_prices.csv", index_col=0).iloc[:260, :6]
    start = pd.Timestamp(last_day) - pd.Timedelta(days=500)
    sessions = exchange_calendars.get_calendar("XETR", start, last_day).sessions
    return prices.set_axis(sessions[-len(prices) :].rename("date"))


def evening(day):
    return datetime.fromisoformat(f"{day} 19:00").replace(tzinfo=ZoneInfo("Europe/Berlin"))


class Desk:
    """Six simulated stocks on Frankfurt's trading days, with a price file and a configuration."""

    def __init__(self, folder, last_day="2024-06-28"):
        self.folder, self.out, self.config = folder, folder / "out", folder / "hkc.toml"
        self.prices = _sample(last_day).copy()
        sectors = pd.read_csv(ROOT / "data" / "simulated_sectors.csv").head(6)
        sectors.to_csv(folder / "sectors.csv", index=False)
        self.configure()
        self.deliver()

    def configure(self, **options):
        values = {"data": "prices.csv", "sectors": "sectors.csv", "out": "out"} | SMALL | options
        self.config.write_text("".join(f"{k} = {json.dumps(v)}\n" for k, v in values.items()))

    def deliver(self, until=None):
        self.prices.loc[:until].to_csv(self.folder / "prices.csv")

    def crash(self, day, size=0.12):
        self.prices.loc[day:] *= 1 - size

    def daily(self, now=None, **flags):
        options = load_options(DailyOptions, self.config, flags)
        return execution.daily(options, execution.Host(), now)

    def backtest(self, **flags):
        execution.backtest(load_options(BacktestOptions, self.config, flags), execution.Host())

    def arguments(self, command, *flags):
        return [command, "--config", str(self.config), *map(str, flags)]

    def table(self, name="forecasts"):
        return pd.read_parquet(self.out / f"{name}.parquet")

    @property
    def manifest(self):
        return json.loads((self.out / "manifest.json").read_text())

    @property
    def days(self):
        return self.table()["as_of"].dt.strftime("%Y-%m-%d").unique().tolist()


def snapshot(folder):
    files = sorted(path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def differences(folder, expected):
    found = snapshot(folder)
    return sorted(name for name in found | expected if found.get(name) != expected.get(name))


class Webhook:
    """Takes Apprise's JSON on loopback while it is `up`, and refuses it otherwise.

    `answer` may be replaced. It gives a status and headers, or the raw bytes of a response.
    """

    SECRET = "s3cr3t-t0ken"

    def __init__(self):
        self.received, self.requests, self.up = [], [], True
        self.answer = lambda body: (200 if self.up else 503, {})
        hook = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
                hook.requests.append("POST")
                if isinstance(answer := hook.answer(body), bytes):
                    self.wfile.write(answer)
                    return
                if answer[0] == 200:
                    hook.received.append(body)
                self.reply(*answer)

            def do_GET(self):
                hook.requests.append("GET")
                self.reply(200, {})

            def reply(self, status, headers):
                self.send_response(status)
                for header in headers.items():
                    self.send_header(*header)
                self.end_headers()

            def log_message(self, *args):
                pass

        self._server = HTTPServer(("127.0.0.1", 0), Handler)
        self.place = f"127.0.0.1:{self._server.server_port}"
        self.url = f"json://risk:{self.SECRET}@{self.place}/{self.SECRET}"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *exception):
        self._server.shutdown()
        self._server.server_close()

    @property
    def titles(self):
        """Such as "limit, 2024-05-02"."""
        return [body["title"].partition(": ")[2] for body in self.received]


@contextmanager
def closed_port():
    with socket.socket() as holder:
        holder.bind(("127.0.0.1", 0))
        yield holder.getsockname()[1]


def wait_until(condition, while_running=None):
    deadline = time.monotonic() + PATIENCE
    while not (outcome := condition()):
        assert time.monotonic() < deadline, "Waited in vain."
        assert while_running is None or while_running.poll() is None, "The process ended first."
        time.sleep(0.05)
    return outcome


def environment(**variables):
    """For a child that runs the code under test, and knows nothing of the user's Prefect."""
    inherited = {k: v for k, v in os.environ.items() if not k.startswith(("PREFECT_", "HKC_"))}
    path = os.pathsep.join(dict.fromkeys([str(Path(flows.__file__).parents[1]), str(ROOT)]))
    fixed = {"PYTHONPATH": path, "DO_NOT_TRACK": "1", "no_proxy": "127.0.0.1"}
    return (
        inherited
        | fixed
        | {"OPENBLAS_NUM_THREADS": "1"}
        | {k: str(v) for k, v in variables.items()}
    )


def run(command, env=None, **options):
    return subprocess.run(
        command,
        env=env or environment(),
        capture_output=True,
        text=True,
        timeout=PATIENCE,
        **options,
    )


@contextmanager
def started(command, log, env=None, **options):
    """A process in a group of its own, with its output in `log`. It is gone afterwards."""
    with log.open("w") as output:
        process = subprocess.Popen(
            list(map(str, command)),
            env=env or environment(),
            stdout=output,
            stderr=output,
            start_new_session=True,
            **options,
        )
    try:
        yield process
    finally:
        if process.poll() is None:
            for member in [*descendants(process), process]:
                with suppress(psutil.NoSuchProcess):
                    member.kill()
        process.wait()
        print(log.read_text())  # Shown if the test fails.


def descendants(process):
    with suppress(psutil.NoSuchProcess):
        return psutil.Process(process.pid).children(recursive=True)
    return []


def all_gone(processes):
    def is_alive(process):
        with suppress(psutil.NoSuchProcess):
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE

    return not any(map(is_alive, processes))
