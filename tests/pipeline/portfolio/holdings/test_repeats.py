"""Lots, summaries and totals: each amount counts once."""

import numpy as np
import pytest

from pipeline.base.errors import InputError


@pytest.mark.parametrize(
    "text",
    [
        "Sector,Ticker,Value\nTech,ALFA,60\nTech Total,,60\nBanks,CHAR,15\nBanks,CHAR,25\nBanks "
        "Total,,40\nGrand Total,,100",
        "Account "
        "Number,Symbol,Value\nA,ALFA,50\nA,CHAR,40\nA,Subtotal,90\nB,ALFA,10\nB,Subtotal,10\n,Total,100",
        "asset,sector,value\nTech,Tech,60\nALFA,Tech,60\nBanks,,40\nCHAR,Banks,40",
        "asset,value,weight\nALFA,60,0.6\nCHAR,40,0.4\nTotal,,1",
        "asset,value\nTotal,100\nALFA,60\nCHAR,40",
        "asset,value\nALFA,60\nCHAR,40\n,100",
        "asset,value\nALFA,60\nTotal ALFA,60\nCHAR,15\nCHAR,25\nCHAR Total,40",
        "Symbol,Acquired,Value\nALFA,,60\n,01/02/2023,20\n,03/04/2023,40\nCHAR,,40\nCHAR,05/06/2023,40",
        "Symbol,Lot,Value\nALFA,Total,60\nALFA,1,20\nALFA,2,40\nCHAR,1,40",
        "Symbol,Row Type,Value\nALFA,Position,60\nALFA,Tax Lot,20\nALFA,Tax Lot,40\nCHAR,Tax "
        "Lot,40",
        "Symbol,Account Number,Value\nALFA,All,60\nALFA,X,20\nALFA,Y,40\nCHAR,X,40",
        "Symbol,Level,Value\nALFA,lot,10\nALFA,lot,20\nALFA,lot,30\nCHAR,lot,20\nCHAR,lot,20",
        "Symbol,Name,Value\nEquities\nALFA,Total Return SA,60\nCHAR,Sum Corp,40\nNumber of "
        "holdings:,2",
    ],
)  # fmt: skip
def test_each_amount_counts_once(book, amounts, text):
    assert amounts(text) == {"ALFA": 60, "CHAR": 40}
    assert book(text).warnings == ()


def test_a_word_beside_a_security_makes_it_no_total_of_others(amounts):
    assert amounts("asset,region,value\nALFA,US,1\nCHAR,UK,1\nIDXU4,All,2")["IDXU4"] == 2


def test_an_opening_price_marks_no_lot(amounts):
    assert amounts("asset,value,open\nALFA,5,10.5\nALFA,5,") == {"ALFA": 10}


def test_a_book_of_ones_own_may_be_called_total(book):
    assert book("book,asset,value\nTotal,ALFA,3\nX,ALFA,1\nY,ALFA,2").books == ("Total", "X", "Y")


def test_a_total_that_does_not_add_up_is_a_firm_only_if_it_has_prices(book):
    text = "asset,value\nALFA,60\nCHAR,30\nTotal,100"
    assert book(text, ("ALFA", "CHAR", "Total")).warnings == ()
    with pytest.raises(InputError, match="If it is a total, it is not the sum"):
        book(text)


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (
            "asset,value\nALFA,60\nCHAR,30\nGrand Total,100",
            "total is 100, but its rows add up to 90",
        ),
        ("asset,value\nALFA,300\nALFA,100\nALFA,200", "ALFA, one row is the sum of the others"),
        ("asset,value\nALFA,6\nCHAR,4\nALFA,6\nCHAR,4", "every row stands twice"),
        ("asset,Acquired,value\nALFA,,6\nALFA,2023-01-05,6", "taken for its only lot"),
        ("asset,level,value\nALFA,summary,6\nALFA,lot,5", "lots of ALFA do not add up"),
        ("asset,weight\nALFA,100%\nasset,weight\nCHAR,100%", "each make up 100%"),
        ("date,asset,value\n2024-01-15,ALFA,1\n2024-02-15,CHAR,1", "days of purchase"),
    ],
)
def test_doubts_are_named(book, text, warning):
    assert warning in book(text).warnings[0]


def test_summaries_without_any_mark_are_refused(book):
    with pytest.raises(InputError, match=r"line 2: for ALFA, one row is the sum"):
        book("asset,value\nALFA,300\nALFA,100\nALFA,200\nCHAR,50\nCHAR,50")


def disguised(rng, cents):
    """The positions in lots over two accounts, perhaps with summaries and subtotals, shuffled."""
    sectors = {asset: str(rng.choice(["Tech", "Banks", "Oil"])) for asset in cents}
    summaries, shuffle = rng.random(2) < 0.5
    lots = []
    for asset, whole in cents.items():
        cuts = np.sort(rng.integers(*sorted((0, whole)), rng.integers(0, 4)))
        parts = np.diff([0, *(cuts if whole > 0 else cuts[::-1]), whole])
        lots += [
            (str(rng.choice(["A1", "A2"])), sectors[asset], asset, "Lot", int(part))
            for part in parts
        ]
    by = int(rng.integers(2))
    rows = []
    for group in sorted({lot[by] for lot in lots}):
        own = [lot for lot in lots if lot[by] == group]
        block = list(own)
        if summaries:
            block += [
                (*key, "Summary", sum(lot[4] for lot in own if lot[:3] == key))
                for key in sorted({lot[:3] for lot in own})
            ]
        label = str(rng.choice(["Total", "Subtotal", "", f"Total {group}", f"{group} Total"]))
        named = group * bool(rng.integers(2))
        total = [(named * (by == 0), named * (by == 1), label, "", sum(lot[4] for lot in own))]
        rows += [block, block + total, total + block][rng.integers(3)]
    rows += [("", "", "Grand Total", "", sum(cents.values()))] * int(rng.integers(2))
    rows = [rows[at] for at in rng.permutation(len(rows))] if shuffle else rows
    lines = (",".join([*row[:3], row[3] * bool(summaries), f"{row[4] / 100:.2f}"]) for row in rows)
    return "\n".join(["Account Number,Sector,Symbol,Detail,Market Value", *lines])


def test_shuffles_lots_and_subtotals_leave_the_positions_or_are_refused(amounts):
    rng, refused, trials = np.random.default_rng(14), 0, 200
    for _ in range(trials):
        sizes = rng.integers(10**5, 10**8, 4) * rng.choice([1, 1, -1], 4)
        cents = dict(zip(("ALFA", "BRAV-B", "CHAR", "IDXU4"), sizes.tolist(), strict=True))
        text = disguised(rng, cents)
        try:
            found = amounts(text)
        except InputError:
            refused += 1
            continue
        # VaR is a function of these alone.
        assert found == pytest.approx(
            {asset: own / 100 for asset, own in cents.items()}, rel=1e-12
        ), text
    assert refused < trials / 5
