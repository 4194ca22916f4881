import json
from pathlib import Path

import numpy as np
import pytest

from hkc_core import (
    BB1,
    Clayton,
    Frank,
    Gumbel,
    HierarchicalKendallCopula,
    Joe,
    Node,
    StudentT,
)


@pytest.fixture(scope="session")
def reference():
    return json.loads((Path(__file__).parents[1] / "reference" / "copulas.json").read_text())


@pytest.fixture(scope="session")
def deep():
    """Three levels, with columns at each of them and out of order."""
    cars = Node("cars", Gumbel(2.0, survival=True), (0, 5))
    steel = Node("steel", Frank(5.0, dim=3), (1, 2, 3))
    industry = Node("industry", Clayton(1.5, dim=3), (cars, steel, 4))
    banks = Node("banks", BB1(0.6, 1.5, survival=True), (6, 7))
    power = Node("power", Joe(2.0), (9, 10))
    corr = np.array(
        [[1, 0.6, 0.3, 0.4], [0.6, 1, 0.5, 0.2], [0.3, 0.5, 1, -0.2], [0.4, 0.2, -0.2, 1]]
    )
    root = Node("root", StudentT(corr, 5.0), (industry, banks, 8, power))
    return HierarchicalKendallCopula(root, tuple("abcdefghijk"))


@pytest.fixture(scope="session")
def deep_sample(deep):
    return deep.sample(200_000, 1)
