"""A real Dask scheduler with two workers on loopback."""

import json
import logging
import os
import re
import socket
import sys
from concurrent.futures import BrokenExecutor
from contextlib import ExitStack
from types import SimpleNamespace

import pytest
from pydantic import SecretStr

from flows import cluster, execution
from flows.command_options import BacktestOptions
from flows.config import load_options
from pipeline.base.errors import InputError
from tests.flows.desk import ROOT, differences, environment, snapshot, started, wait_until

pytestmark = pytest.mark.slow

DASK = [sys.executable, "-P", "-m", "dask"]
LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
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


def test_a_mixed_book_has_the_bits_of_a_local_run(tmp_path, dask):
    """A worker's tables of American options have seen other days than those of one process."""
    small = {"model": ["hkc"], "days": 45, "window": 250, "scenarios": 2048, "precision": 0.5}
    for name, where in {"local": {"workers": 1}, "dask": {"dask": dask.address}}.items():
        flags = small | where | {"out": tmp_path / name}
        options = load_options(BacktestOptions, ROOT / "data" / "mixed" / "hkc.toml", flags)
        execution.backtest(options, execution.Host())
    assert len(list((tmp_path / "dask" / "stages" / "var").iterdir())) > 1
    assert not differences(tmp_path / "dask", snapshot(tmp_path / "local"))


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


@pytest.fixture(scope="module")
def other_python(unavailable):
    if not (python := os.environ.get("HKC_TEST_OTHER_PYTHON")):
        unavailable("Needs another Python with distributed: set HKC_TEST_OTHER_PYTHON.")
    return python


def test_a_worker_on_another_python_is_named_and_survives(desk, dask, hkc, other_python):
    from distributed import LocalCluster

    with ExitStack() as stack:
        empty = stack.enter_context(LocalCluster(n_workers=0, **LOOPBACK))
        address = empty.scheduler_address
        earlier = stack.enter_context(cluster.dask_workers(SecretStr(address)))
        command = [other_python, "-m", "dask", "worker", address, "--no-nanny", "--no-dashboard"]
        command += ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0"]
        env = environment(DASK_TEMPORARY_DIRECTORY=desk.folder)
        worker = stack.enter_context(started(command, desk.folder / "log", env))
        wait_until(lambda: empty.scheduler.workers, worker)
        flags = "--direct", "--dask", address, "--days", 70, "--model", "hkc"
        code, _, errors = hkc(desk.arguments("backtest", *flags))
        assert code == 2
        assert re.fullmatch(r"Error: The Dask worker at \S+ runs Python 3.\d+, and .*\n", errors)
        assert not desk.out.exists()
        with pytest.raises(InputError, match="worker that joined runs Python 3"):
            earlier.executor.submit(int).result()
        assert worker.poll() is None


@pytest.fixture(scope="module")
def secured(tmp_path_factory, dask):
    """A scheduler with TLS, and the settings of a client that it trusts and of a stranger."""
    from distributed import LocalCluster, Security

    ours, others = Security.temporary(), Security.temporary()
    good, bad = (
        {"ca-file": s.tls_ca_file, "client.cert": s.tls_client_cert, "client.key": s.tls_client_key}
        for s in (ours, others)
    )
    with LocalCluster(n_workers=0, security=ours, protocol="tls://", **LOOPBACK) as scheduler:
        yield SimpleNamespace(address=scheduler.scheduler_address, good=good, bad=bad)


@pytest.mark.parametrize(
    ("scheme", "settings", "code", "words"),
    [
        ("tls", "good", 0, ""),
        ("tls", {}, 2, "TLS, which is not set up here. Set Dask's distributed.comm.tls.ca-file"),
        ("tls", {"ca-file": "none.pem", "client.cert": "none.pem"}, 2, "files cannot be read"),
        ("tls", "bad", 1, "does not agree with us on TLS"),
        ("tcp", {}, 1, "needs tls:// if it has TLS"),
        ("http", {}, 2, "no valid address"),
    ],
)
def test_trouble_with_tls_is_told_from_silence(desk, secured, hkc, scheme, settings, code, words):
    from dask import config

    settings = getattr(secured, settings) if isinstance(settings, str) else settings
    flags = "--direct", "--days", 2, "--dask", secured.address.replace("tls", scheme)
    with config.set({f"distributed.comm.tls.{name}": value for name, value in settings.items()}):
        outcome = hkc(desk.arguments("backtest", *flags))
    assert (outcome[0], words in outcome[2]) == (code, True), outcome[2]
