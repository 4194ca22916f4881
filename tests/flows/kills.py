"""Kill runs at random moments, rerun them, and print what differs from an undisturbed run.

Each victim is a fork of this process, so the kills fall on its work and not on its imports.
"""

import gc
import json
import multiprocessing
import random
import shutil
import signal
import sys
import time
from functools import partial
from pathlib import Path

from tests.flows.desk import Desk, differences, snapshot


def in_a_fork(work, seconds=None):
    process = multiprocessing.get_context("fork").Process(target=work)
    process.start()
    process.join(seconds)
    process.kill()
    process.join()
    return process.exitcode


def killed_and_rerun(desk, prepare, work, moments):
    prepare()
    work()
    expected = snapshot(desk.out)
    gc.freeze()  # Or each fork would copy most of its memory.
    prepare()
    began = time.monotonic()
    assert in_a_fork(work) == 0
    duration = time.monotonic() - began
    for moment in moments:
        prepare()
        while in_a_fork(work, moment * duration) != -signal.SIGKILL:
            duration *= 0.9  # It had finished.
            prepare()
        work()
        yield differences(desk.out, expected)


def main(folder):
    desk, seed = Desk(folder), folder / "seed"
    desk.configure(model=["hkc"])
    desk.crash("2024-05-03")
    desk.deliver()
    backtest = partial(desk.backtest, days=4, end="2024-05-03")
    daily = partial(desk.daily, as_of="2024-05-06", restate="2024-04-29", seed=1)
    desk.backtest(days=2, end="2024-04-29")
    desk.daily(as_of="2024-04-29")
    desk.out.rename(seed)

    def empty():
        shutil.rmtree(desk.out, ignore_errors=True)

    def seeded():
        empty()
        shutil.copytree(seed, desk.out)

    draw = random.Random(0).random
    moments = [(tenth + draw()) / 10 for tenth in range(10)]
    outcomes = [*killed_and_rerun(desk, empty, backtest, moments)]
    outcomes += killed_and_rerun(desk, seeded, daily, moments)
    print(json.dumps(outcomes))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
