"""Which changes to the code discard the stored fits, and which only refresh the outputs."""

import re
import shutil

import pytest

from pipeline.runs import request
from pipeline.store import versions
from tests.flows.desk import differences, snapshot

FITTING = ("models", "scenarios", "valuation", "measures", "base")


@pytest.fixture
def fingerprints_after(tmp_path, monkeypatch):
    for package in ("hkc_core", "pipeline"):
        ignore = shutil.ignore_patterns("__pycache__")
        shutil.copytree(versions._ROOT / package, tmp_path / package, ignore=ignore)
    monkeypatch.setattr(versions, "_ROOT", tmp_path)
    monkeypatch.setattr(versions, "_sources", versions._sources.__wrapped__)

    def edit(name=None):
        if name:
            with (tmp_path / name).open("a") as file:
                file.write("\n")
        return versions.code_fingerprint.__wrapped__(), versions.program_fingerprint()

    return edit


@pytest.mark.parametrize(
    ("name", "refits"),
    [
        ("hkc_core/tree.py", True),
        ("pipeline/stages/var.py", True),
        ("pipeline/a_new_module.py", True),
        ("pipeline/backtests/suite.py", False),
        ("pipeline/report/assets/page.css", False),
    ],
)
def test_what_a_change_invalidates(fingerprints_after, name, refits):
    (fits, program), (new_fits, new_program) = fingerprints_after(), fingerprints_after(name)
    assert (new_fits != fits) == refits
    assert new_program != program


def test_code_that_fits_imports_nothing_that_the_fingerprint_leaves_out():
    left_out = versions._APART_FROM_FITS
    assert all((versions._ROOT / name).exists() for name in left_out)
    modules = "|".join(n.removesuffix(".py").strip("/").replace("/", r"\.") for n in left_out)
    fitting = tuple(f"pipeline/{name}" for name in FITTING)
    for name, code in versions._sources().items():
        if name.startswith(fitting) and not name.startswith(left_out):
            assert not re.search(rf"(from|import) ({modules})\b", code.decode()), name


def test_a_changed_report_refreshes_the_outputs_and_keeps_the_fits(desk, monkeypatch):
    desk.backtest(days=2)
    stages, first = snapshot(desk.out / "stages"), desk.manifest["run"]
    monkeypatch.setattr(request, "program_fingerprint", lambda: "another")
    desk.backtest(days=2)
    assert desk.manifest["run"] != first
    assert not differences(desk.out / "stages", stages)
