import pytest

from pipeline.report.formats import Unit


@pytest.mark.parametrize(
    ("in_money", "typical", "kind", "value", "expected"),
    [
        (False, 0.025, "amount", 0.02777, "2.78%"),
        (False, 0.0004, "amount", 0.000412, "0.0412%"),
        (False, 0.025, "amount", -1e-9, "0.00%"),
        (False, float("nan"), "amount", 0.0, "0.00%"),
        (False, 0.025, "part", 0.00007, "0.007%"),
        (False, 0.025, "change", 0.0012, "+0.12\N{NO-BREAK SPACE}pp"),
        (False, 0.025, "change", -1e-9, "0.00\N{NO-BREAK SPACE}pp"),
        (False, 0.025, "error", 3e-7, "< 0.001%"),
        (False, 0.025, "error", 0.0, "0"),
        (True, 2.5e6, "amount", -1234567.8, "\N{MINUS SIGN}1,234,568"),
        (True, 2.5e6, "error", 0.2, "< 1"),
        (True, 2.5, "amount", 2.346, "2.35"),
        (True, 2.5, "p", 0.0004, "< 0.001"),
        (True, 2.5, "significant", 0.00029841, "0.0002984"),
        (True, 2.5, "significant", 123456.7, "123,457"),
    ],
)
def test_a_value_keeps_its_meaning_at_any_scale(in_money, typical, kind, value, expected):
    assert Unit.fitting(in_money, typical).write(kind, value) == expected
