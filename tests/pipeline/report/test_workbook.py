import zipfile
from datetime import date

import numpy as np
import pandas as pd
import pytest

from pipeline.report import workbook
from pipeline.report.document import Column, Report, Table
from pipeline.report.formats import Unit

SERIES = ["Book", "Model", "Level"]


def numbers(column):
    return column.replace("", np.nan).to_numpy(dtype=float)


def assert_equal(column, expected):
    """XlsxWriter writes 16 digits."""
    np.testing.assert_allclose(numbers(column), expected.astype(float), rtol=1e-15)


def test_the_backtest_workbook_equals_the_tables(backtest, sheets):
    found = sheets(backtest.path / "report.xlsx")
    for level, label in ((0.99, "99%"), (0.95, "95%")):
        sheet, table = found["Forecasts"], backtest.forecasts.query(f"level == {level}")
        assert sheet["Date"].tolist() == table["date"].dt.date.tolist()
        assert (
            sheet[["Book", "Model"]].to_numpy().tolist()
            == table[["book", "model"]].to_numpy().tolist()
        )
        assert sheet[f"Exception {label}"].tolist() == table["hit"].tolist()
        for header, name in {
            "Return": "realized",
            f"VaR {label}": "var",
            f"ES {label}": "es",
        }.items():
            assert_equal(sheet[header], table[name])
    last = found["Dependence"].query("Model == 'hkc'").iloc[-1]
    for node in backtest.day().copula.root.children:
        assert last[node.name] == pytest.approx(node.copula.tau)
    assert found["Tests"]["Name"].tolist() == backtest.tests["test"].tolist()
    assert_equal(found["Tests"]["Finite-sample p"], backtest.tests["p_finite"])
    assert_equal(found["Ranking"]["Mean loss"], backtest.comparison["mean_loss"])
    hits = found["Verdicts"].set_index(SERIES)["Exceptions"].to_dict()
    assert hits == backtest.summary.set_index(["book", "model", "level"])["hits"].to_dict()
    assert hits.items() >= found["Exceptions"].groupby(SERIES).size().to_dict().items()
    assert len(found["Exceptions"]) == sum(hits.values()) > 0


def test_the_daily_workbook_equals_the_tables(daily, sheets):
    found = sheets(daily.path / "report.xlsx")
    for header, name in {
        "VaR": "restated_var",
        "ES": "restated_es",
        "First published": "var",
    }.items():
        assert_equal(found["Today"][header], daily.latest[name])
    assert set(found["Today"]["As of"]) == {date.fromisoformat(daily.manifest["data_until"])}
    totals = found["Today"].set_index(SERIES)[["VaR", "ES"]].sort_index()
    for name in ("Assets", "Sectors"):
        pd.testing.assert_frame_equal(found[name].groupby(SERIES)[["VaR", "ES"]].sum(), totals)
    alone = daily.day(book="@Hedged").sectors().set_index(["level", "sector"])["standalone_var"]
    sheet = found["Sectors"].query("Book == '@Hedged' and Model == 'hkc'")
    assert_equal(sheet.set_index(["Level", "Sector"])["VaR alone"].sort_index(), alone.sort_index())
    assert len(found["Restatements"]) == len(daily.restatements) > 0


@pytest.mark.parametrize(("name", "sheet"), [("backtest", "Margins"), ("daily", "Assets")])
def test_names_stay_text(request, name, sheet, given, sheets):
    path = request.getfixturevalue(name).path / "report.xlsx"
    found = sheets(path)
    assert dict(found[sheet][["Asset", "Sector"]].to_numpy().tolist()) == given.sectors
    assert given.note in found["About"]["Value"].tolist()
    with zipfile.ZipFile(path) as archive:
        parts = [archive.read(part) for part in archive.namelist() if "worksheets/" in part]
    assert len(parts) == len(found)
    assert not any(b"<f>" in part or b"<hyperlink" in part for part in parts)


def test_a_missing_figure_is_blank(broken, sheets):
    sheet = sheets(broken.path / "backtest.xlsx")["Forecasts"]
    table = broken.forecasts.query("level == 0.99")
    assert table["var"].isna().sum() == 3
    assert_equal(sheet["VaR 99%"], table["var"])
    assert (sheet["Exception 99%"] == "").tolist() == table["hit"].isna().tolist()


def test_a_long_table_is_left_to_a_parquet_file_that_its_sheet_names(
    backtest, copy_of, sheets, monkeypatch
):
    run, whole = copy_of(backtest), sheets(backtest.path / "report.xlsx")
    with monkeypatch.context() as patch:
        patch.setattr(workbook, "MOST_CELLS", 0)
        run.write_report()
    found = sheets(run.path / "report.xlsx")
    for name in whole.keys() - {"About"}:
        (line,) = found[name]["Note"]
        assert f"{len(whole[name]):,} rows" in line
        assert found["About"]["Value"].str.endswith(line).any()
        table = pd.read_parquet(run.path / line.partition(" is in ")[2])
        assert (list(table), len(table)) == (list(whole[name]), len(whole[name]))
        if name == "Forecasts":
            assert_equal(whole[name]["VaR 99%"], table["VaR 99%"])
    monkeypatch.setattr(workbook, "MOST_CELLS", sum(t.size for t in whole.values()) - 1000)
    run.write_report()
    largest = max(whole, key=lambda name: whole[name].size)
    assert [file.stem for file in (run.path / "report_sheets").iterdir()] == [largest]
    monkeypatch.undo()
    run.write_report()
    assert not list((run.path / "report_sheets").iterdir())


@pytest.mark.parametrize("text", ["{=1+1}", "=1", "http://a.example", "<r>a</r>", "<r>", "007"])
def test_text_is_text_in_a_cell_and_in_a_header(text, sheets, tmp_path):
    table = Table("", pd.DataFrame({"a": [text]}), [Column("a", text)], sheet="S")
    report = Report("", "", None, {}, Unit(True, 0), {}, [], [table])
    workbook.write_workbook(report, tmp_path / "a.xlsx")
    assert sheets(tmp_path / "a.xlsx")["S"].to_dict("list") == {text: [text]}


def test_awkward_cells_read_back_as_they_were(sheets, tmp_path):
    texts = [" a\tb\n", "bell\x07\r", "_x0041_", "<r>&amp;</r>", "😀", None, "x" * 40_000]
    values = [1 / 3, -1e-300, 1e21, np.inf, -np.inf, np.nan, 0.0]
    rows = pd.DataFrame({"text": texts, "value": values, "flag": [True, False, None, *[True] * 4]})
    rows["date"] = pd.date_range("2020-02-27", periods=7)
    kinds = {"text": "text", "value": "significant", "flag": "flag", "date": "date"}
    table = Table("", rows, [Column(name, name, kind) for name, kind in kinds.items()], sheet="S")
    report = Report("", "", None, {}, Unit(True, 0), {}, [], [table])
    workbook.write_workbook(report, tmp_path / "a.xlsx")
    found = sheets(tmp_path / "a.xlsx")["S"]
    assert found["text"].tolist() == [*texts[:5], "", "x" * 32_761 + " [cut]"]
    assert found["value"].tolist() == [*values[:3], "inf", "-inf", "", 0]
    assert found["flag"].tolist()[:3] == [True, False, ""]
    assert found["date"].tolist() == rows["date"].dt.date.tolist()
