"""Which changes to the code discard the stored fits, and which only refresh the outputs."""

import shutil

import grimp
import pytest

from pipeline.runs import request
from pipeline.store import versions
from tests.flows.desk import differences, snapshot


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
        ("pipeline/runs/stages/var.py", True),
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
    """The graph has every form of import, `from pipeline import x` and lazy ones too."""
    assert all((versions._ROOT / name).exists() for name in versions._APART_FROM_FITS)
    assert all((versions._ROOT / name).exists() for name in versions._FITTING)
    graph = grimp.build_graph("pipeline", cache_dir=None)
    left_out = tuple(n.removesuffix(".py").replace("/", ".") for n in versions._APART_FROM_FITS)
    apart = {module for module in graph.modules if f"{module}.".startswith(left_out)}
    apart -= {name.removesuffix(".py").replace("/", ".") for name in versions._FITTING}
    assert "pipeline.report.page" in apart
    for module in graph.modules - apart - {"pipeline"}:
        # What is read from files enters each key by value, and only these read them.
        reads = module.startswith(("pipeline.market", "pipeline.instruments", "pipeline.portfolio"))
        allowed = "pipeline.reading" if reads else ()
        imported = graph.find_modules_directly_imported_by(module) & {*apart, "pipeline"}
        assert [name for name in imported if not name.startswith(allowed)] == [], module


def test_a_changed_report_refreshes_the_outputs_and_keeps_the_fits(desk, monkeypatch):
    desk.backtest(days=2)
    stages, first = snapshot(desk.out / "stages"), desk.manifest["run"]
    monkeypatch.setattr(request, "program_fingerprint", lambda: "another")
    desk.backtest(days=2)
    assert desk.manifest["run"] != first
    assert not differences(desk.out / "stages", stages)
