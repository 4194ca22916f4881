"""Each page's `sh`, `python` and `pycon` examples run, in order, beside a copy of `data`.

An `output` block has lines that the `sh` block before it must print.
"""

import doctest
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path
from unittest import mock

import pytest

from pipeline.instruments.catalogue import INSTRUMENTS
from pipeline.models.catalogue import MODELS
from tests.samples import ROOT

PAGES = {
    page.relative_to(ROOT).as_posix(): page.read_text(encoding="utf-8")
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
}
EXAMPLE = re.compile(r"^```(sh|output|python|pycon)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
# tests/hkc_core/test_guide.py runs the copula guide, and checks its pictures too.
RUN_HERE = [page for page in PAGES if EXAMPLE.search(PAGES[page]) and page != "docs/copulas.md"]


def words_by_line(text):
    return [line.split() for line in text.splitlines() if line.strip()]


@pytest.mark.slow
@pytest.mark.parametrize("page", RUN_HERE)
def test_the_examples_run(page, tmp_path, monkeypatch, request):
    shutil.copytree(ROOT / "data", tmp_path / "data")
    monkeypatch.chdir(tmp_path)
    environment = {name: value for name, value in os.environ.items() if "PREFECT" not in name}
    environment["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment["PREFECT_HOME"] = str(tmp_path / "prefect")
    for catalogue in (MODELS, INSTRUMENTS):  # A page may add to them.
        request.addfinalizer((restored := mock.patch.dict(catalogue)).stop)
        restored.start()
    names, printed = {}, []
    for language, code in EXAMPLE.findall(PAGES[page]):
        assert "://" not in code, "An example that names a host belongs in a text block."
        if language == "python":
            exec(code, names)
        elif language == "pycon":
            session = doctest.DocTestParser().get_doctest(code, names, page, None, 0)
            runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE)
            assert not runner.run(session, clear_globs=False).failed
            names = session.globs
        elif language == "output":
            assert [line for line in words_by_line(code) if line not in printed] == []
        else:
            done = subprocess.run(["sh", "-ec", code], env=environment, capture_output=True)
            assert done.returncode == 0, done.stderr.decode()
            printed = words_by_line(done.stdout.decode())


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r'(?:\]\(|src=")(?!http)([^)"#]*)#?([^)"]*)', PAGES[page]):
        path = ROOT / page if not target else (ROOT / page).parent / target
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_the_readme_lists_every_page():
    unlisted = [page for page in PAGES if f"({page})" not in PAGES["README.md"]]
    assert unlisted == ["README.md", "docs/index.md"], "The second is only the site's menu."
