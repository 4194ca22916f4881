"""Run many commands in one process, under a cap on its memory and its CPU time.

It reads `{name: arguments}` as JSON, and prints a line for each command as soon as that ends.
"""

import contextlib
import io
import json
import resource
import sys
import traceback

MEMORY, CPU_SECONDS = 3 * 2**30, 120

if __name__ == "__main__":
    resource.setrlimit(resource.RLIMIT_DATA, (MEMORY, MEMORY))
    resource.setrlimit(resource.RLIMIT_CPU, (CPU_SECONDS, CPU_SECONDS))
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    from flows.cli import exit_code

    for name, arguments in json.load(sys.stdin).items():
        with (
            contextlib.redirect_stdout(io.TextIOWrapper(io.BytesIO())),
            contextlib.redirect_stderr(errors := io.StringIO()),
        ):
            try:
                code = exit_code(arguments)
            except Exception:
                code = traceback.print_exc()
        print(json.dumps([name, code, errors.getvalue()]), flush=True)
