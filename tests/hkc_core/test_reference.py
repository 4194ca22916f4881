"""Values computed with over a thousand digits, up to dimension 100."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import hkc_core
from hkc_core import HierarchicalKendallCopula
from hkc_core.node import aggregate
from hkc_core.uniforms import Uniforms

FAMILIES = ["clayton", "gumbel", "frank", "joe"]


def build(record, **options):
    return getattr(hkc_core, record["family"].title())(record["theta"], **options)


def assert_value(actual, expected):
    """The file has null for what doubles cannot hold."""
    assert_allclose(actual, float(expected or 0), rtol=1e-9, atol=0 if expected else 3e-308)


def assert_log(actual, expected):
    assert actual == pytest.approx(float(expected), rel=1e-9, abs=1e-9)


@pytest.fixture(params=FAMILIES)
def records(request, reference):
    found = [r for r in reference["archimedean"] if r["family"] == request.param]
    assert len(found) >= 24
    return found


def test_density_and_cdf(records, reference):
    for record in records:
        copula = build(record, dim=record["dim"])
        for value in record["density"]:
            u = reference["points"][str(copula.dim)][value["point"]]
            assert_log(copula.logpdf(u), value["logpdf"])
            assert_value(copula.cdf(u), value["cdf"])


def test_kendall_distribution_in_both_tails(records):
    for record in records:
        copula = build(record, dim=record["dim"])
        for value in record["kendall"]:
            t = value["t"]
            assert_value(copula.kendall_cdf(t), value["K"])
            assert_value(copula.kendall_upper_tail(t), value["one_minus_K"])
            assert_log(copula._kendall(Uniforms.of(t)).upper[0], value["log_one_minus_K"])
            if float(value["K"]) < 0.999:
                assert_allclose(copula.kendall_quantile(float(value["K"])), t, rtol=1e-9)


def test_tau_and_its_inverse(reference):
    for record in reference["tau"]:
        copula = build(record)
        assert_value(copula.tau, record["tau"])
        assert_value(type(copula).from_tau(float(record["tau"])).theta, record["theta"])


def test_inputs_from_bug_reports_of_other_libraries(reference):
    for record in reference["bug_report_inputs"]:
        u = np.array(record["u"])
        assert_log(build(record, dim=len(u)).logpdf(u), record["logpdf"])
        assert_log(build(record, dim=len(u), survival=True).logpdf(1 - u), record["logpdf"])
        assert_value(build(record, dim=len(u)).cdf(u), record["cdf"])


@pytest.mark.parametrize("number", range(4))
def test_trees_node_by_node(reference, number):
    record = reference["hkc"][number]
    model = HierarchicalKendallCopula.from_dict(record["tree"])
    for value in record["values"]:
        assert_log(model.logpdf(value["u"]), value["logpdf"])
        u = Uniforms.of(np.array(value["u"])[:, None])
        for name, expected in value["nodes"].items():
            node = model.nodes[name]
            inputs = Uniforms.stack([aggregate(child, u) for child in node.children])
            assert_log(node.copula._log_density(inputs)[0], expected["logpdf"])
            if node is not model.root:
                assert_value(model.aggregate(value["u"])[name], expected["V"])
                assert_value(np.exp(aggregate(node, u).upper[0]), expected["one_minus_V"])
