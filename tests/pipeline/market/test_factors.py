from datetime import date

import pytest

from pipeline.market.factors import Levels, RiskFactor, Strike, Tenor


@pytest.mark.parametrize(
    ("key", "name", "currency", "group"),
    [
        (RiskFactor("zero:USD:10Y"), "zero:USD:10Y", None, ""),
        (RiskFactor("USD", "exchange rate"), "fx:USD", "USD", "Exchange rates"),
        (RiskFactor("USD", "zero rate", Tenor(10, "Y")), "zero:USD:10Y", "USD", "USD rates"),
        (RiskFactor("NYSE:F", "spread", Tenor(5, "Y")), "spread:NYSE:F:5Y", None, "Spreads"),
        (
            RiskFactor("SPX", "volatility", Tenor(1.5, "M"), Strike(0.95, "moneyness")),
            "vol:SPX:1.5M:moneyness 0.95",
            None,
            "Volatilities",
        ),
    ],
)
def test_a_key_gives_its_name_currency_and_group(key, name, currency, group):
    assert (key.name, key.currency, key.group) == (name, currency, group)


def test_a_path_gives_its_last_step_up_to_a_day():
    friday, monday, tuesday = (date(2020, 1, day) for day in (3, 6, 7))
    path = Levels(tuesday, {"A": 3.0}, (Levels(friday, {"A": 1.0}), Levels(monday, {"A": 2.0})))
    assert [path.on(date(2020, 1, day))["A"] for day in range(3, 9)] == [1, 1, 1, 2, 3, 3]
    assert path.on(monday).on(friday)["A"] == 1
    with pytest.raises(LookupError, match="begins on 2020-01-03"):
        path.on(date(2020, 1, 2))
    assert Levels(tuesday, {"A": 3.0}).on(friday)["A"] == 3
