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
    assert light["exceptions"].equals(expected["hits"] + expected["missing"])
    has_multiplier = (light.index >= 249) & (level == 0.99)
    assert (light["basel_multiplier"].notna() == has_multiplier).all()


@pytest.mark.parametrize("column", ["realized", "var"])
@pytest.mark.parametrize(
    ("missing", "zone", "basel", "frtb"),
    [(1, "green", 3.0, 1.5), (2, "amber", 3.4, 1.7), (6, "amber", 3.85, 1.92), (7, "red", 4, 2)],
)
def test_missing_days_are_exceptions(column, missing, zone, basel, frtb, with_hits):
    forecasts = with_hits(250, [30, 120, 200], level=0.99)
    forecasts.loc[50 : 49 + missing, column] = np.nan
    summary = validate(forecasts).summary.iloc[0]
    assert summary[["zone", "basel_multiplier", "frtb_multiplier"]].tolist() == [zone, basel, frtb]
    assert summary[["zone_hits", "zone_missing"]].tolist() == [3, missing]
    assert (summary["verdict"] == "borderline") == (zone != "green")
    assert (f"3 exceptions and {missing} missing days in 250" in summary["explanation"]) == (
        missing > 1
    )


@pytest.mark.parametrize(
    ("open_days", "options", "missing", "awaited"),
    [
        (1, {}, 0, 1),
        (5, {}, 0, 5),
        (20, {}, 19, 1),
        (5, {"as_of": "2000-09-14"}, 3, 2),
        (20, {"as_of": "2000-01-01"}, 0, 20),
    ],
)
def test_a_day_that_is_not_due_is_not_missing(open_days, options, missing, awaited, with_hits):
    forecasts = with_hits(260, [30, 100, 150, 200], level=0.99)  # The last day is 16 September.
    forecasts.loc[260 - open_days :, "realized"] = np.nan
    summary = validate(forecasts, **options).summary.iloc[0]
    assert summary[["missing", "awaited"]].tolist() == [missing, awaited]
    assert (summary["zone"] == "green") == (missing == 0)


def test_a_day_is_due_once_another_book_has_its_outcome(with_hits):
    late = with_hits(10, [], book="late")
    late.loc[9, "realized"] = np.nan
    both = pd.concat([late, with_hits(10, [], book="prompt")])
    assert validate(both, level=0.99).summary["missing"].tolist() == [1, 0]


def test_with_a_calendar_a_session_without_a_row_is_missing(with_hits):
    holidays = [
        "01-02",
        "01-16",
        "02-20",
        "04-07",
        "05-29",
        "06-19",
        "07-04",
        "09-04",
        "11-23",
        "12-25",
    ]
    days = pd.bdate_range("2023-01-01", "2023-12-31").drop([f"2023-{day}" for day in holidays])
    whole = with_hits(250, [30, 120, 200], level=0.99).assign(date=days)
    counts = ["days", "missing", "zone"]
    assert validate(whole, calendar="XNYS").summary.loc[0, counts].tolist() == [250, 0, "green"]
    gappy = whole.drop(range(60, 67))
    assert validate(gappy).summary.loc[0, counts].tolist() == [243, 0, "green"]
    assert validate(gappy, calendar="xnys").summary.loc[0, counts].tolist() == [243, 7, "red"]
    excused = validate(gappy, calendar="XNYS", holidays=list(days[60:66]))
    assert excused.summary.loc[0, "missing"] == 1
    weekly = validate(whole[::5].assign(horizon=5), calendar="XNYS")
    assert weekly.summary.loc[0, "missing"] == 0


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
