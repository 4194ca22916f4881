"""Invented files in the layouts of real providers. What each holds is read off by eye."""

from datetime import date

import pytest

from pipeline.portfolio import read_portfolio
from pipeline.portfolio.holdings.reader import Matched
from pipeline.portfolio.holdings.review import export_portfolio
from pipeline.portfolio.holdings.statement import read_statement
from tests.samples import ROOT

FOLDER = ROOT / "tests" / "cases" / "providers"
DEGIRO = "Echo Energy: 4956 value GBX EUR; NL0009000044: 5543 value EUR"
# Each holding as `asset: amount measure currency value_currency`, and cash as a sum by currency.
HELD = {
    "ark": ("ALFA: 60000 value USD; CHAR: 40000 value USD", {"USD": 2000}),
    "bank_de": ("NL0009000044: 5543 value EUR; US9000001099: 55800 value USD EUR", {"EUR": 1000}),
    "degiro": (DEGIRO, {"EUR": 343.69, "USD": 100}),
    "degiro_older": (DEGIRO, {"EUR": 343.69}),
    "fidelity": (
        "-ALFA241220P47.5: -2 quantity USD; 900000AA1: 10000 quantity USD; "
        "ALFA: 60000 value USD; BRAV-B: 40000 value USD",
        {"USD": 2500 - 927},
    ),
    "interactive_brokers": (
        "ALFA: 60000 value USD; ALFA 20DEC24 47.5 P: -2 quantity USD; BRAV-B: 40000 value USD; "
        "CHAR: -10000 value EUR; IDXU4: -1 quantity USD",
        {"EUR": 10000, "USD": 2500},
    ),
    "interactive_brokers_flex": (
        "ALFA: 60000 value USD; ALFA  241220C00055000: 3 quantity USD; "
        "ALFA.DE: -15000 value EUR; IDXU4: 1 quantity USD",
        {},
    ),
    "invesco": ("ALFA: 60000 value; BRAV-B: 40000 value", {"": 2000}),
    "ishares": (
        "ALFA: 60000 value USD; ALFA.DE: 15000 value EUR USD; BRAV-B: 30000 value USD; "
        "IDXU4: 20000 notional USD",
        {"USD": 4500, "EUR": 1500},
    ),
    "ishares_bonds": (
        "US900000AA11: 50000 quantity USD; US900000AB92: 60000 quantity USD",
        {"USD": 1000},
    ),
    "ishares_de": (
        "ALFA: 60000 value USD EUR; ALFA.DE: 38000 value EUR; IDXU4: 20000 notional EUR",
        {"EUR": 2000},
    ),
    "schwab": (
        "ALFA: 60000 value USD; ALFA 12/20/2024 55.00 C: -3 quantity USD; BRAV-B: 40000 value USD",
        {"USD": 2540},
    ),
    "spdr": ("ALFA: 1200 quantity USD; BRAV-B: 500 quantity USD", {"USD": 2000.25}),
    "vanguard_account": ("ALFA: 60000 value; CHAR: 10000 value", {"": 1525.5}),
    "vanguard_fund": (
        "ALFA: 60000 value USD; BRAV-B: 40000 value USD; CHAR: 8 value USD",
        {"USD": 2000},
    ),
}


def test_every_sample_is_listed():
    assert {path.stem for path in FOLDER.glob("*.csv")} == HELD.keys()


@pytest.mark.parametrize("name", HELD)
def test_a_providers_file_is_read_unedited(book, name):
    portfolio, lines, cash = book(FOLDER / f"{name}.csv"), [], {}
    for own in portfolio.all_holdings():
        terms = own.terms
        if own.type == "cash":
            cash[terms.currency] = cash.get(terms.currency, 0) + own.amount
        else:
            lines.append(
                " ".join(
                    [
                        f"{own.asset}: {own.amount:g}",
                        terms.measure,
                        terms.currency,
                        terms.value_currency,
                    ]
                ).strip()
            )
    assert ("; ".join(lines), cash) == HELD[name]
    assert portfolio.warnings == ()


PUT = {
    "underlying": "ALFA",
    "multiplier": 100,
    "strike": 47.5,
    "expiry": date(2024, 12, 20),
    "style": "american",
    "price": 2.5,
}
CALL = PUT | {"strike": 55, "price": 1.8}
NOTE = {"price": 99.27, "coupon": 0.04375, "maturity": date(2034, 5, 15)}
FUND_COLUMNS = {
    "coupon": 0.0438,
    "accrual_start": date(2024, 5, 15),
    "dirty_price": 99.8,
    "duration": 7.81,
}


@pytest.mark.parametrize(
    ("name", "kind", "terms"),
    [
        ("fidelity", "put", PUT),
        ("fidelity", "bond", NOTE),
        ("interactive_brokers", "put", PUT),
        ("interactive_brokers", "future", {"multiplier": 5}),
        ("interactive_brokers_flex", "call", CALL),
        ("schwab", "call", CALL),
        ("ishares_bonds", "bond", NOTE | FUND_COLUMNS),
    ],
)
def test_contracts_have_their_terms(book, name, kind, terms):
    holdings = book(FOLDER / f"{name}.csv").all_holdings()
    assert next(own for own in holdings if own.type == kind).terms.given == terms


@pytest.mark.parametrize("name", HELD)
@pytest.mark.parametrize(
    ("with_prices", "file"), [(True, "clean.csv"), (False, "clean.csv"), (True, "clean.parquet")]
)
def test_the_export_is_the_same_portfolio(book, market, tmp_path, name, with_prices, file):
    matched = Matched(read_statement(FOLDER / f"{name}.csv"), market if with_prices else None)
    export_portfolio(matched.positions, tmp_path / file)
    clean, original = book(tmp_path / file), book(FOLDER / f"{name}.csv")
    assert clean.digest == original.digest
    assert [own.sector for own in clean.all_holdings()] == [
        own.sector for own in original.all_holdings()
    ]
    assert (clean.books, clean.reporting_currency) == (original.books, original.reporting_currency)
    assert clean.warnings == ()


def test_the_ishares_file_in_the_wild(real_data):
    portfolio = read_portfolio(real_data / "files-in-the-wild" / "ishares_URTH_holdings.csv")
    held = {own.asset: own for own in portfolio.all_holdings()}
    american, german = held["MRK (US58933Y1055)"], held["MRK (DE0006599905)"]
    assert (american.amount, german.amount) == (4_132_656.99, 494_188.22)
    assert (german.terms.currency, german.terms.value_currency) == ("EUR", "USD")
    assert (held["ESM1"].type, held["ESM1"].amount) == ("future", 3_166_560)
    assert len({name.partition(" (")[0] for name in held if name.endswith(")")}) == 25
    assert (len(portfolio.currencies), portfolio.reporting_currency) == (14, "USD")


def test_the_ark_file_in_the_wild(real_data):
    statement = read_statement(real_data / "files-in-the-wild" / "ark_ARKK_holdings.csv")
    held = {row.holding.asset: row.holding for row in statement.rows}
    assert (statement.as_of, held["TSLA"].amount) == (date(2021, 12, 3), 1_712_125_698.80)
    assert [own.type for own in held.values()].count("cash") == 1
