import gc

import numpy as np
import pytest

from hkc_core.uniforms import Uniforms
from pipeline.models.catalogue import model_named
from pipeline.models.model import Sample


@pytest.mark.parametrize("name", ["hkc", "hkc-frank", "hkc-tau", "hkc-aic", "student-t"])
def test_a_fit_frees_its_window_without_the_collector(name):
    """Otherwise a backtest grows by megabytes a day, as arrays hardly ever trigger a collection."""

    def samples():
        return sum(type(item) is Uniforms for item in gc.get_objects())

    rng = np.random.default_rng(0)
    scores = (rng.normal(size=(4, 200)) + rng.normal(size=200)) / np.sqrt(2)
    sample = Sample(scores, tuple("wxyz"), [("a",), ("a",), ("b",), ("b",)])
    model_named(name).fit(sample)  # Compiling leaves garbage of its own.
    gc.collect()
    gc.disable()
    try:
        before = samples()
        model_named(name).fit(sample)
        assert samples() == before
    finally:
        gc.enable()
