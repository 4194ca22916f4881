"""An exchange rate is the base currency for one unit, however it was quoted."""

import numpy as np
import pytest

from pipeline.base.errors import InputError
from pipeline.portfolio import read_portfolio
from tests.pipeline.market.feeds.reading import levels

BARE = {"EURUSD": "USD", "EURJPY": "JPY", "EURGBP": "GBP"}


def test_cross_rates(market, rates):
    own = levels(market(fx=rates, base_currency="GBP"))
    rates = rates[1:]
    assert list(own) == ["fx:EUR", "fx:JPY", "fx:USD"]
    assert np.array_equal(own["fx:EUR"], rates["EURGBP"])
    assert np.allclose(own["fx:JPY"], rates["EURGBP"] / rates["EURJPY"], rtol=1e-15, atol=0)


@pytest.mark.parametrize("base", ["USD", "EUR", "JPY"])
@pytest.mark.parametrize(
    "headers",
    [
        ("EURUSD", "USDJPY", "GBPUSD"),
        ("EUR/USD", "usd-jpy", "GBP_USD"),
        ("EURUSD=X", "JPY=X", "GBPUSD=X"),
        ("EURUSD Curncy", "JPY per USD", "GBPUSD Curncy"),
        ("DEXUSEU", "DEXJPUS", "DEXUSUK"),
    ],
)
def test_the_quotation_does_not_matter(market, rates, base, headers):
    usd, jpy, gbp = rates.to_numpy().T
    other = rates[[]].assign(**dict(zip(headers, (usd, jpy / usd, usd / gbp), strict=True)))
    one, two = market(fx=rates, base_currency=base), market(fx=other, base_currency=base)
    assert one.assets == two.assets
    assert np.allclose(one.prices, two.prices, rtol=1e-14, atol=0)
    assert np.allclose(one.returns, two.returns, rtol=0, atol=1e-14)


def test_bare_codes_need_their_currency(market, rates):
    bare, expected = rates.rename(columns=BARE), market(fx=rates, base_currency="USD").digest
    assert market(fx=bare, fx_per="eur", base_currency="USD").digest == expected
    assert market(fx=bare.assign(EUR=1.0), fx_per="EUR", base_currency="USD").digest == expected
    assert market(fx=rates.iloc[:, ::-1], base_currency="USD").digest == expected
    with pytest.raises(InputError, match=r"USD does not say against what.*--fx-per"):
        market(fx=bare)
    with pytest.raises(InputError, match="USD is not 1 throughout"):
        market(fx=bare, fx_per="USD")


def test_the_layout_of_the_ecb(market, save):
    file = save(
        "Date,USD,JPY,CYP,EEK,MTL,SIT,\n"
        "2024-01-03,1.25,150,N/A,N/A,N/A,N/A,\n2024-01-02,1.2,160,N/A,N/A,N/A,N/A,\n"
    )
    own = levels(market(fx=file, base_currency="USD")).dropna(axis=1)
    assert own.iloc[0].to_dict() == {"fx:EUR": 1.25, "fx:JPY": 1.25 / 150}
    with pytest.raises(InputError, match="for one euro"):
        market(fx=file, fx_per="GBP")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t: t.rename(columns={"EURJPY": "JPYEUR"}), "upside down.*head it EURJPY"),
        (lambda t: (1 / t[["EURGBP"]]) * 1.1, "upside down.*head it GBPEUR"),
        (lambda t: t.assign(USDGBP=t["EURGBP"]), "contradict each other"),
        (lambda t: t.assign(**{"EUR/USD": t["EURUSD"]}), "same exchange rate"),
        (
            lambda t: t.set_axis(["dollar", "pounds!", "other"], axis=1)[["pounds!", "other"]],
            "no column names a currency",
        ),
        (lambda t: t[::5], "days apart"),
    ],
)
def test_refusals(market, rates, change, message):
    with pytest.raises(InputError, match=message):
        market(fx=change(rates), base_currency="EUR")


def test_a_currency_without_a_route_stops_only_those_who_ask(market, rates):
    own = market(fx=rates.assign(AUDNZD=rates["EURUSD"]), base_currency="EUR")
    assert own.exchange_rate("GBp") == "fx:GBP"
    with pytest.raises(InputError, match="no rates that lead from AUD to EUR"):
        own.exchange_rate("AUD")
    with pytest.raises(InputError, match="no exchange rate between CHF and EUR"):
        own.exchange_rate("CHF")


def test_the_base_currency_is_the_books_only_one(market, rates, save):
    book = "asset,type,value,currency\nA,cash,1,GBp\nB,cash,1,{}"
    assert (
        market(fx=rates, portfolio=read_portfolio(save(book.format("GBP")))).base_currency == "GBP"
    )
    with pytest.raises(InputError, match=r"GBP, USD.*--base-currency"):
        market(fx=rates, portfolio=read_portfolio(save(book.format("USD"))))


def test_the_real_file_of_the_ecb(market, real_data):
    own = market(fx=real_data / "data/markets/eurofxref-hist.csv", base_currency="EUR")
    assert own.table.loc["2015-01-15", "fx:CHF"] == pytest.approx(0.156, abs=1e-3)
    named = {(f.kind, f.asset) for f in own.concerning({"fx:USD", "fx:ISK"}).findings.itertuples()}
    assert ("long-gap", "fx:EURISK") in named
    assert {asset for _, asset in named} == {"fx:EURISK"}
