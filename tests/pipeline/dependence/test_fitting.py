import gc

import numpy as np
import pytest

from hkc_core.uniforms import Uniforms
from pipeline.dependence.fitting import fit_model
from pipeline.dependence.models import model_named


@pytest.mark.parametrize("name", ["hkc", "hkc-frank", "hkc-tau", "hkc-aic", "student-t"])
def test_a_fit_frees_its_window_without_the_collector(name):
    """Otherwise a backtest grows by megabytes a day, as arrays hardly ever trigger a collection."""

    def samples():
        return sum(type(item) is Uniforms for item in gc.get_objects())

    rng = np.random.default_rng(0)
    scores = (rng.normal(size=(4, 200)) + rng.normal(size=200)) / np.sqrt(2)
    arguments = model_named(name), scores, [("a",), ("a",), ("b",), ("b",)], list("wxyz")
    fit_model(*arguments)  # Compiling leaves garbage of its own.
    gc.collect()
    gc.disable()
    try:
        before = samples()
        fit_model(*arguments)
        assert samples() == before
    finally:
        gc.enable()
