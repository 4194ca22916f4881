import pytest

from pipeline import InputError, Settings
from pipeline.base.levels import parse_level, tail_probability
from pipeline.base.options import checked


@pytest.mark.parametrize("typed", [0.99, 99, "99%", " 99 % ", "0.990", 99.0])
def test_a_level_may_be_typed_in_several_ways(typed):
    assert parse_level(typed) == 0.99


@pytest.mark.parametrize(
    "typed", [0.01, 1, "1%", "0.99%", 100, 0.5, "nan", "high", "", -0.99, 0.99999]
)
def test_what_is_no_confidence_level_gets_a_message(typed):
    with pytest.raises(InputError, match=r"write 0\.99, 99 or 99%"):
        parse_level(typed)


def test_the_tail_is_the_intended_one():
    assert [tail_probability(parse_level(x)) for x in (99, 97.5, "99.9%")] == [0.01, 0.025, 0.001]


@pytest.mark.parametrize(
    ("name", "clusters", "nesting"),
    [
        ("hkc-frank", "frank", "student"),
        ("HKC_Frank_Frank", "frank", "frank"),
        ("hkc-survival-gumbel-student-t", "survival-gumbel", "student"),
        ("hkc-bb1-survival-clayton", "bb1", "survival-clayton"),
    ],
)
def test_model_names_spell_out_their_families(name, clusters, nesting):
    (model,) = Settings(model=name).models.values()
    assert (model.clusters, model.nesting, model.method) == (clusters, nesting, "joint")


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"model": "garch"}, "Unknown model 'garch'"),
        ({"model": "hkc-franck"}, "Unknown family 'franck'"),
        ({"model": "hkc-survival-gaussian"}, "Unknown family"),
        ({"model": []}, "model"),
        ({"window": 50}, "window cannot be 50"),
        ({"window": 100, "margins": "egarch-t"}, "at least 250 days"),
        ({"margins": "figarch-t"}, "Unknown margins"),
        ({"window": 250, "level": 0.999}, "cannot show fhs a loss at the 99.9% level"),
        ({"scenarios": 10**9}, "less than or equal to 4194304"),
        ({"clusters": 3, "max_cluster_size": 4}, "not both"),
    ],
)
def test_bad_settings_name_the_cause(values, message):
    with pytest.raises(InputError, match=message):
        checked(Settings, values, "Settings")
