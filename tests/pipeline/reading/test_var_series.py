import numpy as np
import pandas as pd
import pytest

from pipeline.base.errors import InputError
from pipeline.base.options import SeriesOptions
from pipeline.reading.var_series import read_var_series


@pytest.fixture
def series(save):
    return lambda text: read_var_series(save(text))


@pytest.mark.parametrize(
    "text",
    [
        "date,realized,var,hit\n2024-01-15,-0.0109,0.02,True\n2024-01-16,,0.03,False",
        "Desk\nDatum;P&L;VaR (EUR)\n16.01.2024;#NV;3 %\n15.01.2024;-1,09 %;2 %\nSumme;-1,09 %;5 %",
        ",Return (%),Value at Risk (%)\n2024-01-15,-1.09,2\n2024-01-16,NA,3",
        "as_of,date,return,realized,var\n2024-01-12,2024-01-15,1,-0.0109,0.02\n"
        "2024-01-15,2024-01-16,1,,0.03",
    ],
)
def test_one_series(series, text):
    dates = np.array(["2024-01-15", "2024-01-16"], "datetime64[ns]")
    expected = pd.DataFrame({"date": dates, "realized": [-0.0109, np.nan], "var": [0.02, 0.03]})
    pd.testing.assert_frame_equal(series(text), expected, check_exact=True)


@pytest.mark.parametrize(
    ("header", "expected"),
    [
        ("var_a,var_b,es_b", {"model": ["a", "b"], "es": [None, 3]}),
        ("var_99,var_97.5,ES 97.5%", {"level": [0.99, 0.975], "es": [None, 3]}),
        ("VaR99,VaR975,var_se", {"level": [0.99, 0.975]}),
        ("var_0.99,var_97_5,pit", {"level": [0.99, 0.975], "pit": [3, 3]}),
        ("hs_var_99,GARCH VaR (95%),hit", {"model": ["hs", "GARCH"], "level": [0.99, 0.95]}),
        ("var,var_new,var_limit", {"model": ["var", "new"]}),
    ],
)
def test_several_columns_of_var(series, header, expected):
    frame = series(f"date,realized,{header}\n2024-01-15,-5,1,2,3").drop(columns="date")
    frame = frame.astype(object).where(frame.notna(), None)
    assert frame.to_dict("list") == {"realized": [-5, -5], "var": [1, 2], **expected}


def test_a_table_of_forecasts(tmp_path):
    keys = [pd.bdate_range("2024-01-15", periods=2), ["B"], ["hkc", "fhs"], [0.99, 0.975]]
    table = pd.MultiIndex.from_product(keys, names=["date", "book", "model", "level"])
    table = table.to_frame(index=False).assign(as_of=pd.Timestamp("2024-01-12"), status="ok")
    figures = ["var", "es", "var_se", "es_se", "realized", "var_sqrt_time", "volatility", "pit"]
    table[figures] = np.random.default_rng(0).random((8, 8))
    table.to_parquet(tmp_path / "forecasts.parquet")
    frame = read_var_series(tmp_path / "forecasts.parquet")
    assert list(frame) == "date realized var model book level es volatility pit".split()  # noqa: SIM905
    expected = table.iloc[[0, 4, 1, 5, 2, 6, 3, 7]][list(frame)].reset_index(drop=True)
    pd.testing.assert_frame_equal(frame, expected, check_exact=True, check_dtype=False)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("date,realized\n2024-01-15,1", "date, realized and var"),
        ("realized,var\n1,2", "no column of dates"),
        ("date,realized,var\n2024-01-15,1,2\n2024-01-15,1,2", "line 3: 2024-01-15 appears twice"),
        ("date,realized,var,level\n2024-01-15,1,2,0.01", "line 2, cell 4.*write 0.99"),
        ("date,realized,VaR 1%\n2024-01-15,1,2", "header 'VaR 1%'.*write 0.99"),
        ("date,pnl,return,var\n2024-01-15,1,2,3", "pnl, return could both be"),
        ("date,return (%),var\n2024-01-15,1,2", "all of them"),
        ("date,realized,var_a,var_99\n2024-01-15,1,2,3", "Name them alike"),
        ("date,realized,var_99,var_95,es\n2024-01-15,1,2,3,4", "no VaR belongs to 'es'"),
        ("date,realized_a,var_a,var_b\n2024-01-15,1,2,3", "no outcome belongs to 'var_b'"),
    ],
)
def test_refusals(series, text, message):
    with pytest.raises(InputError, match=message):
        series(text)


@pytest.mark.parametrize(
    ("text", "option"),
    [
        ("return,var\n-0.03,0.02\n0.01,0.02", "undated"),
        ("day,return,var\n1,-0.03,0.02\n2,0.01,0.02", "undated"),
        ("date,return,var\n2000-01-03,-0.03,-0.02\n2000-01-04,0.01,-0.02", "negative_var"),
        ("date,Loss,var\n2000-01-03,0.03,0.02\n2000-01-04,-0.01,0.02", "losses"),
        ("date,realized_loss,var\n2000-01-03,0.03,0.02\n2000-01-04,-0.01,0.02", "losses"),
    ],
)
def test_a_refusal_names_the_option_for_another_convention(save, text, option):
    with pytest.raises(InputError, match=f"--{option.replace('_', '-')}"):
        read_var_series(save(text))
    found = read_var_series(save(text), SeriesOptions(**{option: True}))
    assert found["date"].dt.strftime("%F").tolist() == ["2000-01-03", "2000-01-04"]
    assert found[["realized", "var"]].to_numpy().tolist() == [[-0.03, 0.02], [0.01, 0.02]]


def test_conventions_apply_to_es_and_to_each_series(save):
    text = "model,pnl,var,es\na,1,-2,-3\nb,1,-4,-5\na,-1,-2,-3\nb,-1,-4,-5"
    options = SeriesOptions(undated=True, negative_var=True, losses=True)
    found = read_var_series(save(text), options)
    assert found["date"].dt.day.tolist() == [3, 4, 3, 4]
    assert found[["realized", "var", "es"]].to_numpy().tolist() == [
        [-1, 2, 3],
        [1, 2, 3],
        [-1, 4, 5],
        [1, 4, 5],
    ]
    with pytest.raises(InputError, match="Leave out --negative-var"):
        read_var_series(save("pnl,var\n1,2"), options)


@pytest.mark.parametrize(
    "header", ["Profit and Loss,var", "Profit/Loss,var", "Gain/Loss,var", "pnl,var,loss"]
)
def test_a_gain_is_no_loss_for_naming_one(series, header):
    row = "2024-01-15,-1,2" + ",1" * header.endswith(",loss")
    assert series(f"date,{header}\n{row}")["realized"].tolist() == [-1]
