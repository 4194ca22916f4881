import numpy as np
import pytest

from pipeline.scenarios.tables import Edge


@pytest.mark.parametrize("count", [1, 511, 512, 1500])
def test_a_look_up_is_linear_between_the_nodes_and_constant_beyond(count):
    rng = np.random.default_rng(count)
    values, x = rng.random(33, np.float32), 2 * rng.standard_normal(count, np.float32)
    x[-4:] = np.array([-np.inf, -3, 1, np.inf])[:count]
    expected = np.interp(x, np.linspace(-3, 1, 33), values)
    assert Edge(-3, 1, values, None, ()).look_up(x, x) == pytest.approx(expected, abs=1e-5)
