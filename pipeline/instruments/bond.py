"""A face amount of 1 with fixed coupons, discounted on its currency's curve plus a spread."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

from pipeline.instruments.close import Close
from pipeline.instruments.codes import CUSIP
from pipeline.instruments.holding import Holding
from pipeline.instruments.instrument import Instrument, positive
from pipeline.instruments.issuers import Issuer, issuer_of
from pipeline.instruments.legs import COUPON, SCHEDULE, SPREAD, FixedLeg, coupons_of
from pipeline.instruments.recognition import Claim, Clues, Draft, Label, Rank, date_or_none
from pipeline.instruments.terms import MATURITY, PRICE

_DESCRIPTION = re.compile(
    r"(?<![\d./])(?P<whole>\d\d?(?:[.,]\d+)?)(?: (?P<top>\d)/(?P<bottom>[248]))?(?P<sign> ?%)?"
    r" (?:DUE )?(?P<first>\d\d?)(?P<mark>[/.])(?P<second>\d\d?)(?P=mark)(?P<year>\d\d(?:\d\d)?)\b"
)


@dataclass(frozen=True)
class Bond(FixedLeg, Instrument):
    type: ClassVar = "bond"
    labels: ClassVar = (
        Label(
            r"""bonds?, fixed income, fixed interest, treasury, treasuries, t ?bills?, bills?
            notes?, debt, gilts?, \w*anleihen?, renten, obligations?, obligaties?, obbligazion\w+
            bonos?, renta fija""",
            Rank.DEBT,
        ),
    )
    terms: ClassVar = (PRICE, COUPON, *SCHEDULE, SPREAD)
    needs: ClassVar = (COUPON, MATURITY)
    amount_columns: ClassVar = {"quantity": "quantity", "value": "value", "notional": "quantity"}
    price_per: ClassVar = 100

    issuer: Issuer = "other"

    @classmethod
    def recognise(cls, clues: Clues) -> Claim | None:
        spelled = _spelled_out(clues)
        given = [term for term in cls.needs if term.name in clues.terms]
        if cls.type in clues.named or (given and not clues.named):
            return Claim(cls.type, spelled, yields=not spelled and len(given) < len(cls.needs))
        return Claim(cls.type, spelled, is_sure=False, yields=True) if spelled else None

    @classmethod
    def complete(cls, row: Draft) -> None:
        if row.claim.terms:
            row.note("Bonds with the coupon and the maturity that their names give: {}.")
        # Fund providers convert a foreign bond's price along with its value, which leaves no yield.
        at_its_price = row.stated.quantity * row.stated.price / cls.price_per
        agrees = math.isclose(row.stated.value, at_its_price, rel_tol=0.05)
        if row.is_converted and agrees and "price" in row.terms:
            del row.terms["price"]
            row.warn(
                "{}: the price seems to be converted to the currency of the values, so it implies "
                "no spread. Add a column 'spread'."
            )

    @classmethod
    def held(cls, holding: Holding, close: Close) -> Self:
        terms = holding.terms
        bond = cls(coupons_of(terms), close.curve(terms.currency))
        bond = replace(
            bond, issuer=issuer_of(holding, terms.currency or close.market.base_currency)
        )
        if isinstance(terms.spread, str):
            bond = replace(bond, spread=close.market.spread(terms.spread))
        elif terms.spread is not None:
            bond = replace(bond, margin=terms.spread)
        if terms.price is None:
            return bond
        price = positive(terms.price, "price")
        return replace(bond, margin=bond.implied_margin(price, terms.currency, close.quoted))

    @property
    def risks(self) -> Mapping[str, tuple[str, ...]]:
        if self.issuer != "other":
            return {"rates": self.curve.factors}
        return {"rates": self.curve.factors, "spread": (self.spread,) if self.spread else ()}

    @property
    def assumptions(self) -> Mapping[str, str]:
        note = "Taken to be the government's, since its row has no issuer, spread or price."
        return {"rates": note} if self.issuer == "unnamed" else {}


def _spelled_out(clues: Clues) -> dict[str, Any]:
    for text in clues.dated_texts:
        american = bool(clues.cusip or re.match(CUSIP, clues.symbol) or clues.isin[:2] == "US")
        if terms := bond_in(text, american=american):
            return terms
    return {}


def bond_in(text: str, *, american: bool) -> dict[str, Any]:
    """The coupon and the maturity in `T 4 1/4 11/15/34` or `ACME 4.875% 10/15/2029`, or nothing."""
    if not (found := _DESCRIPTION.search(text.upper())):
        return {}
    year, first, second = (int(found[part]) for part in ("year", "first", "second"))
    day_first, month_first = date_or_none(year, second, first), date_or_none(year, first, second)
    readings = {day_first, month_first}
    if found["mark"] == ".":
        readings = {day_first}
    elif american and month_first:
        readings = {month_first}
    fraction = int(found["top"] or 0) / int(found["bottom"] or 1)
    percent = float(found["whole"].replace(",", ".")) + fraction
    terms: dict[str, Any] = {"coupon": round(percent / 100, 10)}
    if len(days := readings - {None}) == 1:
        terms["maturity"] = days.pop()
    return terms
