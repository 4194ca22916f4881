"""No number makes a kernel leave its arrays, or run or allocate without bound."""

import os
import subprocess
import sys

import pytest

from tests.samples import ROOT

CAPPED = """
import resource, sys, pytest
resource.setrlimit(resource.RLIMIT_DATA, (2**31, 2**31))
resource.setrlimit(resource.RLIMIT_CPU, (600, 600))
sys.exit(pytest.main(["-q", "-p", "no:cacheprovider", "tests/extremes.py"]))
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="Caps its memory as Linux does.")
def test_extreme_numbers_with_every_index_checked(tmp_path):
    checked = {"NUMBA_BOUNDSCHECK": "1", "NUMBA_CACHE_DIR": str(tmp_path)}
    environment = os.environ | checked | {"OPENBLAS_NUM_THREADS": "1"}
    command = sys.executable, "-c", CAPPED
    done = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
