import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from hkc_core import HierarchicalKendallCopula


def node(family="clayton", children=(0, 1), **fields):
    return {"family": family, "children": list(children), **(fields or {"theta": 1.0})}


def test_json_and_pickle_keep_every_bit(deep):
    for copy in (
        HierarchicalKendallCopula.from_json(deep.to_json()),
        pickle.loads(pickle.dumps(deep)),
    ):
        assert copy == deep
        assert_array_equal(copy.sample(10, 0), deep.sample(10, 0))


def test_a_data_frame_is_matched_by_label(deep, deep_sample):
    frame = pd.DataFrame(deep_sample[:5], columns=deep.columns)
    assert_array_equal(deep.logpdf(frame.iloc[:, ::-1]), deep.logpdf(deep_sample[:5]))
    assert deep.logpdf(frame.iloc[0, ::-1]) == deep.logpdf(deep_sample[0])
    with pytest.raises(ValueError, match="no column 'a'"):
        deep.logpdf(frame.rename(columns={"a": "z"}))


def test_the_density_belongs_to_the_sample():
    """Weighting uniform rows by the density gives the means of the sampler."""
    weak = HierarchicalKendallCopula.from_dict(
        node(
            "frank",
            [node("gumbel", [0, 1], theta=1.2), node("survival-clayton", [2, 3], theta=0.4)],
            theta=4.0,
        )
    )
    u = np.random.default_rng(0).random((200_000, 4))
    weights, sample = np.exp(weak.logpdf(u)), weak.sample(100_000, 0)
    assert weights.mean() == pytest.approx(1, abs=0.01)
    assert_allclose(np.cov(u.T, aweights=weights), np.cov(sample.T), atol=0.0015)


def test_summary_and_repr(deep):
    lines = [" ".join(line.split()) for line in deep.summary().splitlines()]
    assert lines[1].startswith("root student corr -0.200 to 0.600, df 5.000 -0.128 to 0.410")
    assert lines[3] == "cars survival-gumbel theta 2.000 0.500 0.586 0.000 a, f"
    assert "11 columns, 5 clusters, student" in repr(deep)
    assert deep.n_parameters == 13


@pytest.mark.parametrize(
    ("tree", "message"),
    [
        (node(children=[0, 0]), "column 0 is already in node 'root'"),
        (node(children=[0, 2]), "column 2 is not among 0 to 1"),
        (node(children=[0, "x"]), "'x' is neither a node nor a column"),
        (node(children=[]), "non-empty list"),
        (node("claytn"), "Node 'root': Unknown family 'claytn'"),
        (node(delta=2.0), "takes theta, but got delta"),
        (node(children=[2, node(name="banks", theta=-1.0)]), "Node 'banks': theta"),
        (node(children=[2, node("gaussian", corr=[[1]], children=[0])]), "'root.2'.* 2 to 12"),
        (node("gaussian", corr=np.eye(3)), "2 children, but its copula has dimension 3"),
        (node(children=[2, node(name="root", theta=1.0)]), "2 nodes are named 'root'"),
        (node(theta=1.0, columns=["a"]), "2 columns, but 1 names"),
        ([0, 1], "A tree is a mapping"),
    ],
)
def test_bad_tree(tree, message):
    with pytest.raises(ValueError, match=message):
        HierarchicalKendallCopula.from_dict(tree)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (
            pd.DataFrame({"a": [0.5, 0.5], "b": [0.5, np.nan]}),
            "Column 'b', row 1: the value is nan",
        ),
        (pd.DataFrame({"a": ["x"], "b": [0.5]}), "Column 'a' must hold numbers"),
        ([[0.5, -0.1]], "Column 1, row 0: -0.1 is not"),
        ([[0.5] * 3], "2 columns, but the data have 3"),
        (np.full((2, 2, 2), 0.5), "Expected rows"),
    ],
)
def test_bad_data(data, message):
    with pytest.raises(ValueError, match=message):
        HierarchicalKendallCopula.from_dict(node()).logpdf(data)


def test_a_fit_has_the_same_bits_in_each_process_and_no_slow_imports():
    script = """
import sys, hkc_core
u = hkc_core.Gumbel(1.5, dim=6).sample(300, 0)
print(hkc_core.fit(u, hkc_core.cluster(u)).copula.to_json())
assert not {"scipy.optimize", "scipy.stats", "pandas", "arch"} & set(sys.modules)
"""
    first, second = (subprocess.check_output([sys.executable, "-c", script]) for _ in range(2))
    assert first == second
