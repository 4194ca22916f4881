"""Whatever a public function is given, it answers or raises `InputError`."""

import inspect
import pickle
from contextlib import suppress
from functools import partial

import numpy as np
import pandas as pd
import pytest

import pipeline
from pipeline import InputError, Settings
from pipeline.runs.request import Request

WRONG = [5, -1.5, b"x", [], [None], ["a", 2], {"a": "b"}, object(), np.eye(2), pd.DataFrame()]
QUICK = {"window": 100, "model": "hkc", "level": 0.99, "scenarios": 1024, "precision": 0.5}


@pytest.fixture(scope="module")
def run(simulated):
    return pipeline.backtest(simulated[0][:110], simulated[1], days=2, **QUICK)


def leaks(function, names):
    for name in names:
        for value in WRONG:
            try:
                with suppress(InputError):
                    function(**{name: value})
            except Exception as error:
                yield f"{name}={value!r}: {error!r}"


def named(function):
    """Anything that is true or false serves as a switch."""
    parameters = inspect.signature(function).parameters.values()
    return [p.name for p in parameters if p.name != "settings" and p.annotation is not bool]


@pytest.mark.parametrize("function", [pipeline.backtest, pipeline.forecast])
def test_a_run(function, simulated, monkeypatch):
    monkeypatch.setattr(Request, "run", lambda request, workers: request.read())
    sound = partial(function, data=simulated[0].iloc[:110, :2], **QUICK)
    assert [*leaks(sound, [*named(function), *Settings.model_fields])] == []


def test_the_questions_to_a_run(run):
    day, plots = run.day(), [getattr(run, name) for name in dir(run) if name.startswith("plot_")]
    for function in (
        *(pipeline.open_run, run.day, day.change_since, day.contagion, *plots),
        partial(day.stress, sectors="Banks"),
        partial(day.with_portfolio, portfolio=day.positions),
        partial(pipeline.validate, forecasts=run.forecasts),
    ):
        assert [*leaks(function, named(function))] == [], function


def test_a_wrong_type_or_setting_is_an_input_error_that_can_cross_processes(run):
    with pytest.raises(InputError, match="quantile must be a number"):
        run.day().stress("Banks", "low")
    with pytest.raises(InputError, match="window cannot be 5") as caught:
        Settings(window=5)
    assert isinstance(pickle.loads(pickle.dumps(caught.value)), InputError)
    assert [*leaks(Settings, Settings.model_fields)] == []
