"""What every instrument owes the rest of the system."""

from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

from pipeline import InputError
from pipeline.market import read_market
from pipeline.market.factors import Levels
from pipeline.market.portfolio import Holding
from pipeline.valuation.book import Book, Position, priced_as_json, with_priced
from pipeline.valuation.catalogue import INSTRUMENTS

EXAMPLES = {"stock": Holding("SIM_BANK1", 10)}


@pytest.fixture(scope="module")
def market(simulated):
    return read_market(simulated[0])


@pytest.fixture(params=INSTRUMENTS)
def instrument(request, market):
    return INSTRUMENTS[request.param].held(EXAMPLES[request.param], market, len(market.dates) - 1)


@pytest.fixture
def today(instrument, market):
    """Only the factors that it names, so that looking up any other fails."""
    levels = pd.Series(market.prices[-1], market.assets)
    return Levels(market.dates[-1].date(), levels[list(instrument.factors)].to_dict())


def test_arrays_of_levels_give_the_value_of_each_scenario(instrument, today):
    rng, day = np.random.default_rng(0), today.day + timedelta(3)
    many = {name: level * rng.uniform(0.9, 1.1, 5) for name, level in today.of.items()}
    each = [Levels(day, {name: own[i] for name, own in many.items()}) for i in range(5)]
    expected = [instrument.value(one, today) for one in each]
    assert instrument.value(Levels(day, many), today) == pytest.approx(expected, rel=1e-9)


def test_it_is_proportional_only_if_it_says_so(instrument, today):
    doubled = Levels(today.day + timedelta(7), {name: 2 * x for name, x in today.of.items()})
    proportional = instrument.value(doubled, today) == 2 * instrument.value(today, today)
    assert (proportional and len(instrument.factors) == 1) == instrument.is_proportional


def test_it_comes_back_from_the_store(instrument, today):
    empty = Book("book", today.day, (), np.empty(0), np.empty(0))
    book = empty._replace(priced=(Position("name", instrument, 0.1),), levels=today.of)
    assert with_priced(empty, priced_as_json(book))[-2:] == book[-2:]


def test_an_unknown_asset_is_refused(instrument, market):
    with pytest.raises(InputError):
        type(instrument).held(Holding("NOTHING", 1, type=instrument.type), market, 0)
