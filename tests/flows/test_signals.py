"""Runs that are killed or interrupted."""

import json
import os
import signal
import sys

import pytest

from tests.flows.desk import HKC, PATIENCE, all_gone, descendants, run, started, wait_until

pytestmark = pytest.mark.slow


def test_twenty_kills_each_end_with_the_bits_of_an_undisturbed_run(tmp_path):
    result = run([sys.executable, "-P", "-m", "tests.flows.kills", str(tmp_path)])
    assert result.returncode == 0, result.stderr
    assert json.loads(result.stdout) == [[]] * 20


@pytest.mark.parametrize(
    ("send", "number", "code"),
    [
        (os.killpg, signal.SIGINT, 130),
        (os.kill, signal.SIGTERM, 143),
        (os.kill, signal.SIGKILL, -9),
    ],
    ids=["Ctrl-C", "SIGTERM", "kill -9"],
)
def test_no_worker_outlives_the_run(desk, tmp_path, send, number, code):
    flags = "--direct", "--days", 150, "--workers", 3, "--scenarios", 2**21
    with started(HKC + desk.arguments("backtest", *flags), tmp_path / "log") as process:
        wait_until(lambda: len(descendants(process)) >= 3, process)
        family = descendants(process)
        send(process.pid, number)
        assert process.wait(PATIENCE) == code
    wait_until(lambda: all_gone(family))
    assert number == signal.SIGKILL or "Traceback" not in (tmp_path / "log").read_text()


@pytest.mark.parametrize(("name", "code"), [("SIGINT", 130), ("SIGTERM", 143)])
def test_a_signal_during_a_callback_from_c_is_not_lost(name, code):
    program = f"""
import ctypes, signal, time
from flows import cli

def command(*arguments, **options):
    ctypes.CFUNCTYPE(None)(lambda: signal.raise_signal(signal.{name}))()
    time.sleep(60)

cli.app = command
cli.main()
"""
    result = run([sys.executable, "-c", program])
    assert result.returncode == code
    assert "Traceback" not in result.stderr
