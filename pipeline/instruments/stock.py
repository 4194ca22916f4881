"""A share, a fund, or anything else that is worth its price."""

from dataclasses import dataclass
from typing import ClassVar, Self

from pipeline.instruments.close import Close
from pipeline.instruments.holding import Holding
from pipeline.instruments.instrument import OnPrice
from pipeline.instruments.recognition import Claim, Clues, Draft, Label, Rank, is_nonzero
from pipeline.market.factors import Levels, Values


@dataclass(frozen=True)
class Stock(OnPrice):
    type: ClassVar = "stock"
    labels: ClassVar = (
        Label(
            """etfs?, etps?, etcs?, etns?, (mutual|bond|index|equity|closed end|traded) funds?
            (large|mid|small|micro) caps?""",
            Rank.FUND,
            is_heading=False,
        ),
        Label("preferred, prefs?", Rank.SEGMENT, is_heading=False),
        Label(
            r"""stocks?, stk, eq, cs, equity, equities, shares?, common, ordinary, ord, adrs?
            gdrs?, reits?, funds?, deposit[ao]ry, units?, rights?, index, indices, commodity
            commodities, crypto\w*, metals?, real estate, trackers?, mlp, trust, class [a-c]
            \w*aktien?, \w*fonds, actions?, acciones, acci[oó]n, azion\w+, aandeel, aandelen
            aktier?, renta variable""",
            Rank.GENERAL,
            is_heading=False,
        ),
    )
    terms: ClassVar = ()
    amount_columns: ClassVar = {"value": "value", "notional": "value", "quantity": "quantity"}
    is_security: ClassVar = True
    is_curved: ClassVar = False
    is_proportional: ClassVar = True

    @classmethod
    def recognise(cls, clues: Clues) -> Claim | None:
        """Providers also file money under shares, where it has no ticker or a price of 1."""
        return super().recognise(clues) if clues.symbol and not clues.at_par else None

    @classmethod
    def complete(cls, row: Draft) -> None:
        value, notional, multiplier = row.stated.value, row.stated.notional, row.stated.multiplier
        if row.source == "quantity" and is_nonzero(multiplier) and multiplier != 1:
            row.problem = (
                "a quantity of shares is valued at the price alone, but this has a multiplier. "
                "Write future, call or put under 'type', or give its value."
            )
        if row.source == "value" and is_nonzero(notional) and not 0.5 < value / notional < 2:
            row.warn(
                "{}: the value is used, but the notional is far from it. If it is a future, say "
                "so under 'type'."
            )

    @classmethod
    def held(cls, holding: Holding, close: Close) -> Self:
        return cls(close.underlying(holding))

    def value(self, now: Levels, start: Levels) -> Values:
        return now[self.underlying]
