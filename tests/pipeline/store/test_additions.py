"""A model or an instrument that a user adds never gets the stored figures of its earlier self."""

import importlib
import os
import subprocess
import sys
from concurrent.futures import BrokenExecutor
from unittest import mock

import pandas as pd
import pytest

import pipeline
from pipeline.base.definitions import definition
from pipeline.instruments.catalogue import INSTRUMENTS
from pipeline.models.catalogue import MODELS
from pipeline.models.trees import Tree
from pipeline.runs.workers import local_workers
from tests.samples import PRICES

# Each 1.0 multiplies the scenarios' moves.
MODEL = """
import functools, logging, re, threading
from dataclasses import dataclass, field
from typing import ClassVar
import numpy as np, pandas as pd
from pipeline.models.catalogue import MODELS
from pipeline.models.margins.spec import UNFILTERED
from pipeline.models.model import Model
from pipeline.scenarios.innovations import Resampled

CONSTANT = 1.0
TABLE = {"scale": np.array([1.0])}
FRAME = pd.DataFrame({"scale": [1.0]})
LOCK, LOG, WORD = threading.Lock(), logging.getLogger("mine"), re.compile("a+")

@functools.cache
def cached(): return 1.0

def enclosing(x): return lambda default=1.0: x * default
closure = enclosing(1.0)

class Base:
    attribute = 1.0
    @property
    def prop(self): return 1.0
    @staticmethod
    def static(): return 1.0
    @functools.cached_property
    def lazy(self): return 1.0

class Helper(Base):
    def scale(self):
        with LOCK:
            LOG.debug(WORD.pattern, "x" in {"a", "b", "c"})
        values = [CONSTANT * x for x in TABLE["scale"]][0] * FRAME["scale"].item()
        values *= cached() * closure()
        return values * self.attribute * self.prop * self.static() * self.lazy

@dataclass(frozen=True, kw_only=True)
class Scaled(Model):
    tag: ClassVar = {"kind": "scaled"}
    scale: float = field(default=3.0, repr=False)

    def source(self, fitted, dependence):
        moves = np.log1p(np.expm1(fitted.window.returns) * self.scale * Helper().scale() * 1.0)
        return Resampled(fitted.window.factors, fitted.margins, moves)

MODELS["scaled"] = Scaled(margins=UNFILTERED, scale=1.0)
"""
INSTRUMENT = """
from dataclasses import dataclass
from pipeline.instruments.catalogue import INSTRUMENTS
from pipeline.instruments.instrument import OnPrice

def gearing(): return 1.0

@dataclass(frozen=True)
class Geared(OnPrice):
    type = "geared"
    @classmethod
    def held(cls, holding, close): return cls(close.underlying(holding))
    def value(self, now, start): return gearing() * now[self.underlying]

INSTRUMENTS["geared"] = Geared
"""


@pytest.fixture(autouse=True)
def catalogues(desk):
    with mock.patch.dict(MODELS), mock.patch.dict(INSTRUMENTS):
        yield


@pytest.fixture
def module(tmp_path, monkeypatch):
    """Call it with a text, to write and import the module `mine`."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def load(text):
        (tmp_path / "mine.py").write_text(text)
        sys.modules.pop("mine", None)
        importlib.invalidate_caches()
        return importlib.import_module("mine")

    yield load
    sys.modules.pop("mine", None)


def doubled(text):
    """The text with each 1.0 in turn as 2.0."""
    parts = text.split("1.0")
    return ["1.0".join(parts[:k]) + "2.0" + "1.0".join(parts[k:]) for k in range(1, len(parts))]


def keys_after(text):
    exec(text, {})
    return MODELS["scaled"].keys()


def test_every_way_to_double_a_model_changes_its_keys():
    keys = [keys_after(text) for text in (MODEL, *doubled(MODEL))]
    assert len({key for pair in keys for key in pair}) == 2 * len(keys) == 26


def test_comments_places_and_use_do_not(tmp_path):
    keys = keys_after(MODEL)
    pipeline.forecast(PRICES, out=tmp_path / "out", model="scaled")
    assert MODELS["scaled"].keys() == keys
    assert keys_after("# A comment.\n\nunused = window = 5\n" + MODEL) == keys


@pytest.mark.parametrize("change", [0, -2, -1], ids=["constant", "code", "field"])
def test_a_doubled_model_doubles_the_var_in_the_same_folder(tmp_path, change):
    def after(text):
        exec(text, {})
        run = pipeline.backtest(PRICES, out=tmp_path / "out", model="scaled", level=0.99, days=2)
        return run.forecasts["var"].to_numpy(), run.manifest["run"]

    (first, name), (second, other_name) = after(MODEL), after(doubled(MODEL)[change])
    assert second == pytest.approx(2 * first, rel=1e-5)
    assert other_name != name
    assert after(MODEL)[1] == name


def test_a_doubled_instrument_doubles_the_var_in_the_same_folder(tmp_path):
    book = pd.DataFrame([{"asset": "SIM_BANK1", "quantity": 1000, "type": "geared"}])

    def after(text):
        exec(text, {})
        options = {"model": "historical", "level": 0.99, "days": 2, "portfolio": book}
        return (
            pipeline.backtest(PRICES, out=tmp_path / "out", **options).forecasts["var"].to_numpy()
        )

    first = after(INSTRUMENT)
    assert after(*doubled(INSTRUMENT)) == pytest.approx(2 * first, rel=1e-5)


def test_the_fields_of_our_own_models_count_but_sampling_keeps_the_fits():
    assert len({model.keys() for model in MODELS.values()}) == len(MODELS)
    plain, more = Tree().keys(), Tree(scenarios=2**20).keys()
    assert (plain.of_fits, plain.of_figures != more.of_figures) == (more.of_fits, True)


@pytest.mark.parametrize(
    "user", ["import mine\ndef f(): return mine.g()", "def f():\n from mine import g; return g()"]
)
def test_a_helper_in_another_module_counts(module, user):
    def after(text):
        module(text)
        exec(user, names := {})
        return definition(names["f"])

    assert after("def g(): return 1") == after("def g():  return 1") != after("def g(): return 2")


@pytest.mark.slow
def test_a_script_has_the_same_keys_in_another_process(tmp_path):
    (script := tmp_path / "script.py").write_text(MODEL + "print(*MODELS['scaled'].keys())")
    first, second = (
        subprocess.check_output([sys.executable, script], env=os.environ | {"PYTHONHASHSEED": seed})
        for seed in "12"
    )
    assert first == second
    assert len(first.split()) == 2


@pytest.mark.slow
def test_a_worker_refuses_a_model_that_it_would_compute_otherwise(module):
    mine = module(MODEL)
    with local_workers(2) as workers:

        def scale_there():
            return workers.executor.submit(getattr, MODELS["scaled"], "scale").result()

        assert scale_there() == 1
        mine.CONSTANT = 2.0
        with pytest.raises(BrokenExecutor, match="other code or constants for the model Scaled"):
            scale_there()
