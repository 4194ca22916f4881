"""Whole runs and checks on files of holdings. Each VaR is also worked out plainly."""

import json

import numpy as np
import pandas as pd
import pytest

import pipeline
from tests.samples import ROOT

FILES = ROOT / "tests" / "cases" / "files"
PROVIDERS = FILES.parent / "providers"
PRICES = pd.read_csv(FILES / "prices.csv", index_col=0, parse_dates=True)
RETURNS = PRICES.pct_change().iloc[-250:]
PLAIN = {"window": 250, "model": "historical", "level": 0.99}


def third_worst(gains):
    return -np.sort(gains)[2]


def var_of(portfolio, **options):
    run = pipeline.forecast(FILES / "prices.csv", portfolio=portfolio, **PLAIN, **options)
    return run.latest["var"].item()


@pytest.mark.parametrize(
    ("name", "right"),
    [
        ("00_control", 1396.60),
        ("01_lots", 557.88),
        ("01_lots_flex", 557.88),
        ("02_future", 14313.57),
        ("07_holding_ticker", 2391.62),
        ("08_symbol_isin", 2391.62),
        ("10_cash_row", 2391.62),
    ],
)
def test_files_that_were_misread_or_refused(name, right):
    assert var_of(FILES / f"{name}.csv") == pytest.approx(right, abs=0.005)


def test_shares_held():
    values = PRICES.iloc[-1][["ALFA", "BRAV"]] * [1200, 500]
    right = third_worst(RETURNS[values.index] @ values)
    assert var_of(FILES / "09_shares_held.csv") == pytest.approx(right)
    by_weight = var_of(FILES / "09_shares_held.csv", portfolio_column="weight=Weight")
    assert by_weight == pytest.approx(0.02392, abs=5e-6)


def test_two_firms_with_one_ticker():
    with pytest.raises(pipeline.InputError, match=r"'ALFA'.*XX0000000011, XX0000000033"):
        var_of(FILES / "00_same_ticker.csv")
    mapped = var_of(FILES / "00_same_ticker.csv", map={"XX0000000033": "CHAR"})
    assert mapped == pytest.approx(1396.60, abs=0.005)


@pytest.mark.parametrize(
    ("name", "base", "other", "level"),
    [("06_market_currency", "USD", "JPY", 1 / 150), ("06_unnamed_currency", "EUR", "USD", 0.9)],
)
def test_values_in_the_funds_currency_are_not_converted_twice(name, base, other, level):
    with pytest.raises(pipeline.InputError, match=", ".join(sorted((base, other)))):
        var_of(FILES / f"{name}.csv")
    steps = np.random.default_rng(6).normal(0, 0.006, len(PRICES))
    rate = pd.Series(level * np.exp(steps.cumsum()), PRICES.index, name=other + base)
    foreign = (PRICES["BRAV"] * rate).pct_change().iloc[-250:]
    right = third_worst(60_000 * RETURNS["ALFA"] + 40_000 * foreign)
    assert var_of(FILES / f"{name}.csv", fx=rate) == pytest.approx(right)


def test_the_share_that_is_left_out_is_in_the_status_and_the_report(hkc, tmp_path):
    (book := tmp_path / "book.csv").write_text("asset,value\nALFA,60000\nBRAV,40000\nZZZ,25000")
    run = pipeline.forecast(
        FILES / "prices.csv", portfolio=book, unmatched="skip", out=tmp_path / "out", **PLAIN
    )
    assert run.latest["var"].item() == pytest.approx(2391.62, abs=0.005)
    assert run.latest["status"].item() == "unmatched: 20.0%"
    assert "20.0% of the book" in (run.path / "report.html").read_text(encoding="utf-8")
    _, printed, errors = hkc(["status", run.path])
    assert "20.0% of the book" in printed + errors


def test_a_what_if_is_matched_as_its_run_was():
    options = {"map": {"OLD": "ALFA"}, "unmatched": "skip", **PLAIN}
    day = pipeline.forecast(PRICES, portfolio={"OLD": 1}, **options).day()
    other = day.with_portfolio({"OLD": 0.75, "ZZZ": 0.25})
    assert other.status == "unmatched: 25.0%"
    assert other.risk()["var"].item() == pytest.approx(0.75 * third_worst(RETURNS["ALFA"]))


def test_parents_and_relative_books_say_what_is_left_out_of_their_parts():
    book = pd.DataFrame(
        {"book": ["A", "A", "B"], "asset": ["ALFA", "ZZZ", "BRAV"], "value": [3, 1, 5]}
    )
    run = pipeline.forecast(
        PRICES, portfolio=book, unmatched="cash", total=True, benchmark="IDXU4", **PLAIN
    )
    assert run.latest.set_index("book")["status"].to_dict() == {
        "A": "unmatched: 25.0%",
        "B": "ok",
        "total": "unmatched: 25.0% of A",
        "A vs benchmark": "unmatched: 25.0%",
        "B vs benchmark": "ok",
        "total vs benchmark": "unmatched: 25.0% of A",
    }


def test_the_files_sectors_serve_unless_others_are_given():
    book = pd.DataFrame({"asset": PRICES.columns, "value": 1, "sector": ["A", "A", "B", "B"]})

    def sectors(*given, **options):
        return pipeline.forecast(PRICES, *given, portfolio=book, **PLAIN, **options).manifest[
            "sectors"
        ]

    assert sectors() == {"ALFA": ["A"], "BRAV": ["A"], "CHAR": ["B"], "IDXU4": ["B"]}
    assert sectors(dict.fromkeys(PRICES, "Z"))["ALFA"] == ["Z"]
    assert sectors(clusters=2) is None


def test_check_needs_no_prices_and_reconciles_the_total(hkc):
    code, printed, _ = hkc(["check", "--portfolio", PROVIDERS / "schwab.csv"])
    lines = [" ".join(line.split()) for line in printed.splitlines()]
    assert code == 0
    assert "Mkt Val (Market Value) value" in lines
    assert "line 5 ALFA ALFA WORKS INC stock USD 50,000.00 value" in lines
    assert "The values add up to 102,000.00 USD, over 6 rows." in lines
    assert "The total in line 8 is 52,000.00, and agrees with its rows." in lines


def test_check_as_json(hkc):
    code, printed, _ = hkc(
        ["check", FILES / "prices.csv", "--portfolio", FILES / "01_lots.csv", "--json"]
    )
    found = json.loads(printed)
    rows = [(row["asset"], row["amount"], row["matched_by"]) for row in found["portfolio"]["rows"]]
    assert (code, found["assets"]) == (0, list(PRICES))
    assert rows == [("ALFA", 15000, "ticker"), ("BRAV", 8000, "ticker")]
    assert len(found["portfolio"]["passed_over"]) == 3


def test_check_shows_everything_and_then_fails_on_what_is_unmatched(hkc):
    code, printed, errors = hkc(
        ["check", FILES / "prices.csv", "--portfolio", FILES / "00_same_ticker.csv"]
    )
    assert code == 2
    assert "from,to\nALFA (XX0000000011),\nALFA (XX0000000033)," in printed
    assert "91.7% of the book" in errors


@pytest.mark.parametrize("prices", [[], [FILES / "prices.csv"]])
def test_the_export_gives_the_same_var(hkc, tmp_path, prices):
    source, clean = FILES / "02_future.csv", tmp_path / "clean.csv"
    assert hkc(["check", *prices, "--portfolio", source, "--export", clean])[0] == 0
    assert clean.read_text().splitlines()[::3] == [
        "asset,type,currency,value,notional",
        "IDXU4,future,,,400000",
    ]
    assert var_of(clean) == var_of(source)
    code, _, errors = hkc(["check", "--portfolio", clean, "--export", clean])
    assert (code, "would replace its input" in errors) == (2, True)


def test_the_export_keeps_names_from_being_formulas(hkc, tmp_path):
    source, clean = tmp_path / "book.csv", tmp_path / "clean.csv"
    source.write_text("book,asset,value\n@desk,=1+1,-5")
    assert hkc(["check", "--portfolio", source, "--export", clean])[0] == 0
    assert clean.read_text().splitlines()[1] == "'@desk,'=1+1,stock,,-5"


def test_a_configurations_portfolio_does_not_change_what_is_exported(hkc, tmp_path):
    config, clean = tmp_path / "hkc.toml", tmp_path / "clean.csv"
    config.write_text(f"data = '{FILES / 'prices.csv'}'\nportfolio = '{FILES / '01_lots.csv'}'")
    assert hkc(["check", "--config", config, "--export", clean])[0] == 0
    assert clean.read_text().startswith("date,ALFA")


def test_a_series_without_dates_and_with_a_negative_var(hkc):
    command = ["test", FILES / "11_var_no_dates.csv", "--level", "0.99"]
    for option in ("--undated", "--negative-var"):
        code, _, errors = hkc(command)
        assert (code, option in errors) == (2, True)
        command.append(option)
    code, printed, _ = hkc(command)
    assert (code, "4 exceptions in 260 days" in printed) == (0, True)
