"""Every public name has its meaning, parameters, result and an example, and the examples run."""

import dataclasses
import doctest
import inspect
import shutil
import sys
from functools import cached_property

import pytest
from numpydoc.docscrape import NumpyDocString
from pydantic import BaseModel

import flows
import hkc_core
import pipeline.backtests
from hkc_core.clustering import Clustering
from hkc_core.margin import BivariateMargin
from tests.flows import desk
from tests.samples import ROOT

PACKAGES = hkc_core, pipeline, pipeline.backtests, flows
# Public functions return these, but no package exports them.
RETURNED = Clustering, BivariateMargin


def is_ours(thing):
    return thing.__module__.partition(".")[0] in ("hkc_core", "pipeline", "flows")


def public_names():
    """Each exported name, and each method and property under the class that defines it."""
    exported = [getattr(package, name) for package in PACKAGES for name in package.__all__]
    found = {}
    for thing in [*exported, *RETURNED]:
        thing = getattr(thing, "fn", thing)  # A flow's function.
        found[f"{thing.__module__}.{thing.__name__}"] = thing
        for name in dir(thing) if inspect.isclass(thing) else ():
            owner = next((base for base in thing.__mro__ if name in vars(base)), object)
            if name[0] != "_" and is_ours(owner):
                member = getattr(owner, name)
                if inspect.isroutine(member) or isinstance(member, property | cached_property):
                    found[f"{owner.__module__}.{owner.__name__}.{name}"] = member
    return found


PUBLIC = public_names()


def documentation(thing):
    """A method or property may inherit its text. A class may not."""
    return (
        inspect.cleandoc(thing.__doc__ or "")
        if inspect.isclass(thing)
        else (inspect.getdoc(thing) or "")
    )


def parameters(thing):
    """For a class, its public fields, or else what its own constructor takes."""
    if isinstance(thing, property | cached_property):
        return []
    if inspect.isclass(thing):
        if issubclass(thing, BaseModel):
            return [name for name, field in thing.model_fields.items() if not field.description]
        if dataclasses.is_dataclass(thing):
            return [field.name for field in dataclasses.fields(thing) if field.name[0] != "_"]
        if "__init__" not in vars(thing):
            return []
    names = inspect.signature(thing).parameters
    return [name for name in names if name not in ("self", "cls") and name[0] != "_"]


def gaps(thing):
    sections = NumpyDocString(documentation(thing))
    if not "".join(sections["Summary"]):
        yield "meaning"
    entries = sections["Parameters"] + sections["Other Parameters"]
    described = [
        name.strip(" *\\")
        for entry in entries + sections["Attributes"]
        for name in entry.name.split(",")
        if entry.desc
    ]
    yield from (f"parameter {name}" for name in parameters(thing) if name not in described)
    if not inspect.isclass(thing):
        yield from (f"no parameter {name}" for name in described if name not in parameters(thing))
        gives_none = callable(thing) and inspect.signature(thing).return_annotation is None
        if not gives_none and not any(e.desc for e in sections["Returns"] + sections["Yields"]):
            yield "result"
    examples = doctest.DocTestParser().get_examples("\n".join(sections["Examples"]))
    if all(example.options.get(doctest.SKIP) for example in examples):
        yield "example"


def test_gaps_are_found():
    def half_done(first, second) -> int:
        """Add.

        Parameters
        ----------
        first : int
            A number.
        third : int
            Another.
        """

    assert list(gaps(half_done)) == ["parameter second", "no parameter third", "result", "example"]
    assert "hkc_core.copula.Copula.cdf" in PUBLIC, "Inherited methods count."


@pytest.mark.parametrize("name", PUBLIC)
def test_it_is_documented(name):
    assert list(gaps(PUBLIC[name])) == []


@pytest.mark.slow
@pytest.mark.parametrize("name", PUBLIC)
def test_its_examples_run(name, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "data", tmp_path / "data")
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("HKC_ALERT_URLS", raising=False)
    if name.startswith("flows."):  # It changes Prefect's settings for the whole process.
        (tmp_path / "example.txt").write_text(documentation(PUBLIC[name]))
        command = [sys.executable, "-m", "doctest", "example.txt"]
        done = desk.run(command, desk.environment(PREFECT_HOME=tmp_path / "prefect"))
        assert done.returncode == 0, done.stdout
        return
    examples = doctest.DocTestParser().get_doctest(documentation(PUBLIC[name]), {}, name, None, 0)
    report = []
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS)
    failed, attempted = runner.run(examples, out=report.append)
    assert attempted
    assert not failed, "".join(report)
