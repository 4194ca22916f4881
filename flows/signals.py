"""Ctrl-C and SIGTERM end a command by an exception, so that it can stop what it started."""

import os
import signal
import sys
import threading
from typing import Any


def stop_on_signals() -> None:
    signal.signal(signal.SIGTERM, lambda number, frame: sys.exit(128 + number))
    sys.unraisablehook = _repeat_lost_signal


def _repeat_lost_signal(lost: Any) -> None:
    """Python discards an exception in a finaliser or a callback, as while numba loads a kernel."""
    if issubclass(lost.exc_type, Exception | GeneratorExit):
        # The finalisers of llvmlite fail on an object that a signal left half built.
        if not str(getattr(lost.object, "__module__", "")).startswith("llvmlite"):
            sys.__unraisablehook__(lost)
        return
    number = signal.SIGINT if lost.exc_type is KeyboardInterrupt else signal.SIGTERM
    again = threading.Timer(0.01, os.kill, [os.getpid(), number])
    again.daemon = True
    again.start()
