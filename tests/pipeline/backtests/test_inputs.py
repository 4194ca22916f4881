"""Malformed and implausible forecasts get a message, and unusual but valid ones do not."""

import numpy as np
import pandas as pd
import pytest

from pipeline.backtests import validate
from pipeline.base.errors import InputError


def changed(forecasts, column, value, row=2):
    values = forecasts[column].to_numpy(dtype=object, copy=True)
    values[row] = value
    return forecasts.assign(**{column: values})


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("date", "03/04/2020", "row 3: '03/04/2020' is not a date"),
        ("date", None, "row 3: .* is not a date"),
        ("date", "2000-01-03", "2000-01-03 appears more than once"),
        ("date", "2000-01-05T00:00+02:00", "mixes time zones"),
        ("realized", "1,5", "'realized', row 3: '1,5' is not a finite number"),
        ("var", np.inf, "'var', row 3: 'inf' is not a finite number"),
        ("level", None, "'level', row 3"),
        ("level", 0.01, "not a confidence level"),
        ("model", None, "Name every row's model"),
        ("pit", 1.5, "not a probability"),
        ("volatility", -0.01, "is negative"),
        ("quantiles", np.zeros(5), "is not 129 finite numbers"),
        ("quantiles", "[1, 2]", "is not 129 finite numbers"),
        ("quantiles", np.append(np.zeros(128), np.nan), "is not 129 finite numbers"),
        ("quantiles", -np.arange(129.0), "not in rising order"),
        ("es", 0.0, "'es' is below 'var' on 1 of 20 days, first on 2000-01-05"),
    ],
)
def test_one_bad_cell_is_named(column, value, message, simulated):
    with pytest.raises(InputError, match=message):
        validate(changed(simulated(20, model="m"), column, value))


@pytest.mark.parametrize(
    ("spoil", "options", "message"),
    [
        (lambda f: f.drop(columns="var"), {}, "no column 'var'"),
        (lambda f: f.drop(columns="level"), {}, "No level is given"),
        (lambda f: pd.concat([f, f[["var"]]], axis=1), {}, "several columns 'var'"),
        (lambda f: f.assign(realized=f["realized"] < 0), {}, "not a finite number"),
        (lambda f: f, {"level": 0.99}, "not the level asked for, 99%"),
        (lambda f: f, {"seed": -1}, "seed"),
        (lambda f: f.drop(columns="level"), {"level": 0.01}, "not a confidence level"),
        (lambda f: f.drop(columns="level"), {"level": 1}, "not a confidence level"),
    ],
)
def test_a_bad_table_or_option(spoil, options, message, simulated):
    with pytest.raises(InputError, match=message):
        validate(spoil(simulated(20)), **options)


@pytest.mark.parametrize("days", [20, 500])
@pytest.mark.parametrize(
    ("column", "spoil", "message"),
    [
        ("var", lambda v: -v, "multiply it by -1"),
        ("var", lambda v: v.where(v.index % 2 == 0, -v), "multiply it by -1"),
        ("var", lambda v: v * 100, "in one unit"),
        ("realized", lambda v: v * 100, "in one unit"),
        ("realized", lambda v: v * 1e6, "in one unit"),
        ("es", lambda v: -v, "'es' is below 'var'"),
        ("es", lambda v: v * 100, "in one unit"),
        ("quantiles", lambda v: v * 100, "'quantiles' typically imply"),
    ],
)
def test_another_sign_or_unit(column, spoil, message, days, simulated):
    forecasts = simulated(days, model="desk")
    forecasts[column] = spoil(forecasts[column])
    with pytest.raises(InputError, match=f"model 'desk', level 95%: .*{message}"):
        validate(forecasts)
    assert len(validate(forecasts, check_plausibility=False).traffic_light) == days


def test_the_pit_of_the_loss(simulated):
    forecasts = simulated()
    with pytest.raises(InputError, match=r"'pit' is above 0\.5"):
        validate(forecasts.assign(pit=1 - forecasts["pit"]))


@pytest.mark.parametrize(("share", "verdict"), [(0.15, "understated"), (6, "overstated")])
def test_a_very_bad_model_is_still_tested(share, verdict, simulated):
    assert validate(simulated(share=share)).summary.loc[0, "verdict"] == verdict


@pytest.mark.parametrize("gain", [0.0156, 0.2])
def test_a_book_that_mostly_gains_has_a_var_near_or_below_zero(gain, simulated):
    plain = simulated()[["date", "level", "realized", "var"]].assign(var=0.0156)
    gaining = plain.assign(realized=plain["realized"] + gain, var=plain["var"] - gain)
    assert validate(gaining).summary.loc[0, "hits"] == (plain["realized"] < -0.0156).sum() > 0


def test_short_samples_of_correct_forecasts_are_never_refused(simulated):
    forecasts = simulated(1200, level=0.9)
    for days in (1, 2, 5, 10):
        validate(forecasts[: 120 * days].assign(book=np.arange(120 * days) // days))


@pytest.mark.parametrize("level", [0.99, 99, "99%"])
def test_ways_to_type_a_level(level, with_hits):
    summary = validate(with_hits(500, [7]), level=level).summary
    assert summary.loc[0, ["level", "expected"]].tolist() == [0.99, 5.0]


def test_hits_are_recomputed_and_equality_is_no_hit(with_hits):
    forecasts = changed(with_hits(10, [1], hit="False"), "realized", -0.02)
    assert validate(forecasts, level=0.99).summary.loc[0, "hits"] == 1


@pytest.mark.parametrize(
    "rewrite",
    [
        lambda f: f.sample(frac=1, random_state=0).set_axis([0] * len(f)),
        lambda f: f.assign(date=f["date"].dt.strftime("%Y-%m-%d")),
        lambda f: f.assign(date=f["date"].dt.date),
        lambda f: f.assign(date=f["date"].dt.tz_localize("Asia/Tokyo")),
        lambda f: f.assign(level=np.float32(0.95), model=f["model"].astype("category")),
        lambda f: f.assign(es=None, quantiles=None),
        lambda f: f.convert_dtypes(),
        lambda f: f.convert_dtypes(dtype_backend="pyarrow"),
    ],
)
def test_the_form_of_the_table_does_not_matter(rewrite, with_hits):
    forecasts = changed(with_hits(40, [3, 4, 30], level=0.95, model="m"), "var", np.nan, row=9)
    forecasts = forecasts.astype({"var": float})
    plain, other = validate(forecasts), validate(rewrite(forecasts))
    pd.testing.assert_frame_equal(other.tests, plain.tests)
    pd.testing.assert_frame_equal(other.traffic_light, plain.traffic_light)


def test_a_file_name_is_not_a_table():
    with pytest.raises(InputError, match="must be a DataFrame"):
        validate("forecasts.csv", level=0.99)
