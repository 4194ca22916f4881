"""A real Dask scheduler with two workers on loopback."""

import json
import logging
import socket
import sys
from concurrent.futures import BrokenExecutor
from contextlib import ExitStack
from types import SimpleNamespace

import pytest

from flows import cluster, execution
from flows.config import load_options
from flows.options import BacktestOptions
from pipeline.base.errors import InputError
from tests.flows.desk import differences, environment, snapshot, started, wait_until

pytestmark = pytest.mark.slow

DASK = [sys.executable, "-P", "-m", "dask"]
DAYS = {"days": 70, "refit": "weekly", "model": ["hkc"]}


@pytest.fixture(scope="module")
def dask(tmp_path_factory, unavailable):
    try:
        from distributed import Client
    except ImportError:
        unavailable("Needs the dask extra.")
    folder = tmp_path_factory.mktemp("dask")
    where, loopback = folder / "scheduler.json", ["--host", "127.0.0.1", "--no-dashboard"]
    loopback += ["--dashboard-address", "127.0.0.1:0"]
    env = environment(DASK_TEMPORARY_DIRECTORY=folder)
    with ExitStack() as stack:

        def start(name, *arguments):
            command = [*DASK, *arguments, *loopback]
            return stack.enter_context(started(command, folder / f"{name}.log", env, cwd=folder))

        scheduler = start("scheduler", "scheduler", "--port", 0, "--scheduler-file", where)
        wait_until(lambda: where.exists() and where.read_text().rstrip().endswith("}"), scheduler)
        address = json.loads(where.read_text())["address"]
        workers = [start(f"w{i}", "worker", address, "--nthreads", 2, "--no-nanny") for i in (1, 2)]
        with Client(address, set_as_default=False, timeout=600) as client:
            client.wait_for_workers(2, timeout=600)
        yield SimpleNamespace(address=address, workers=workers, scheduler=scheduler)


@pytest.fixture(autouse=True)
def patience(monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 600)


def test_workers_with_other_code_are_refused(desk, dask, monkeypatch):
    monkeypatch.setattr(cluster, "code_fingerprint", lambda: "another")
    with pytest.raises(InputError, match="runs other code"):
        desk.backtest(dask=dask.address, **DAYS)
    assert not (desk.out / "stages" / "margins").exists()


def test_the_bits_are_those_of_a_local_run_also_when_workers_are_killed(desk, dask, monkeypatch):
    """Each step takes away more of the cluster, so they share one test."""
    desk.backtest(**DAYS)
    expected = snapshot(desk.out)

    def on_cluster(name, victim=None):
        def kill_midway(stage, done, total):
            if victim and stage == "margins" and done > 0:
                victim.kill()

        flags = DAYS | {"dask": dask.address, "out": desk.folder / name}
        options = load_options(BacktestOptions, desk.config, flags)
        execution.backtest(options, execution.Host(progress=kill_midway))
        return differences(options.out, expected)

    assert not on_cluster("whole")
    assert not on_cluster("halved", dask.workers[0])
    assert dask.workers[0].wait() == -9
    monkeypatch.setattr(cluster, "_SECONDS_WITHOUT_WORKERS", 0.5)
    with pytest.raises(BrokenExecutor, match="has no workers"):
        on_cluster("abandoned", dask.workers[1])
    desk.backtest(out=desk.folder / "abandoned", **DAYS)
    assert not differences(desk.folder / "abandoned", expected)


@pytest.mark.parametrize("credentials", ["", "risk:s3cr3t@"])
def test_an_absent_scheduler_is_one_message_without_credentials(
    desk, dask, hkc, monkeypatch, caplog, credentials
):
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 0.5)
    caplog.set_level(logging.DEBUG)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        place = f"127.0.0.1:{closed.getsockname()[1]}"
        flags = "--direct", "--dask", f"tcp://{credentials}{place}"
        code, _, errors = hkc(desk.arguments("backtest", *flags))
    assert code == (2 if credentials else 1)
    assert errors.count("\n") == 1
    assert place in errors
    assert "s3cr3t" not in errors + caplog.text
