import numpy as np
import pandas as pd
import pytest

from pipeline.backtests import validate
from pipeline.backtests.traffic_light import zones


@pytest.mark.parametrize(
    ("hits", "zone", "basel", "frtb"),
    [
        (0, "green", 3.00, 1.50),
        (4, "green", 3.00, 1.50),
        (5, "amber", 3.40, 1.70),
        (6, "amber", 3.50, 1.76),
        (7, "amber", 3.65, 1.83),
        (8, "amber", 3.75, 1.88),
        (9, "amber", 3.85, 1.92),
        (10, "red", 4.00, 2.00),
        (25, "red", 4.00, 2.00),
    ],
)
def test_the_basel_table(hits, zone, basel, frtb, with_hits):
    # The hit on day 50 has just left the window.
    forecasts = with_hits(300, [50, *range(51, 51 + hits)], level=0.99)
    summary = validate(forecasts).summary.iloc[0]
    assert summary[["zone", "basel_multiplier", "frtb_multiplier"]].tolist() == [zone, basel, frtb]


@pytest.mark.parametrize(("days", "a", "amber", "red"), [(500, 0.01, 9, 15), (250, 0.025, 11, 17)])
def test_zones_of_other_samples(days, a, amber, red):
    _, zone = zones(np.arange(20), np.full(20, days), a)
    assert zone.tolist() == ["green"] * amber + ["amber"] * (red - amber) + ["red"] * (20 - red)


def test_no_hit_is_green_from_the_first_day(with_hits):
    assert set(validate(with_hits(10, []), level=0.99).traffic_light["zone"]) == {"green"}


@pytest.mark.parametrize("level", [0.99, 0.975])
def test_rolling_counts_against_pandas(level, simulated):
    forecasts = simulated(700, level, share=0.8)
    forecasts.loc[[0, 300], "var"] = np.nan
    light = validate(forecasts).traffic_light
    missing = forecasts["var"].isna()
    flags = {"days": ~missing, "missing": missing, "hits": forecasts.eval("realized < -var")}
    expected = pd.DataFrame(flags).rolling(250, min_periods=1).sum().astype(int)
    pd.testing.assert_frame_equal(light[list(flags)], expected)
    assert light["zone"].isna().tolist() == [True] + [False] * 699
    has_multiplier = (expected["days"] == 250) & (level == 0.99)
    assert light["basel_multiplier"].notna().equals(has_multiplier)


@pytest.fixture
def desk(with_hits):
    def build(at_99, at_975, days=250):
        counts = {0.99: at_99, 0.975: at_975, 0.95: 100}
        parts = (with_hits(days, range(1, n + 1), level=level) for level, n in counts.items())
        return pd.concat(parts, ignore_index=True)

    return build


def latest(forecasts):
    return validate(forecasts).traffic_light.groupby("level")["desk_test"].nth(-1).fillna("-")


@pytest.mark.parametrize(
    ("at_99", "at_975", "days", "result"),
    [
        (12, 30, 250, "pass"),
        (13, 30, 250, "fail"),
        (12, 31, 250, "fail"),
        (13, 31, 251, "pass"),
        (12, 30, 249, "-"),
        (13, 13, 100, "fail"),
    ],
)
def test_the_desk_test(at_99, at_975, days, result, desk):
    assert latest(desk(at_99, at_975, days)).tolist() == [result, result, "-"]


@pytest.mark.parametrize("column", ["realized", "var"])
def test_the_desk_test_counts_a_missing_value_as_a_hit(column, desk):
    forecasts = desk(12, 12)
    forecasts.loc[200, column] = np.nan
    assert latest(forecasts).iloc[0] == "fail"


def test_the_desk_test_counts_a_day_that_one_level_lacks_as_a_hit(desk):
    assert latest(desk(12, 12).drop(200)).iloc[0] == "fail"


def test_the_desk_test_needs_both_levels_of_one_model(desk):
    forecasts = desk(20, 40)
    assert set(latest(forecasts.assign(model=forecasts["level"]))) == {"-"}
