import pandas as pd
import pytest

from pipeline.base.errors import InputError
from pipeline.market import match_sectors, read_sectors

SECTORS = {"NA": ("Banks",), "0005": ("Banks",), "BMW": ("Cars",)}


@pytest.mark.parametrize(
    "text",
    [
        "asset,sector,name\nNA,Banks,National\n0005,Banks,Five\nBMW,Cars,Bayerische",
        'Members\n\nName;Kürzel;Branche\nN;NA;Banks\nF;="0005"; BANKS \nB;BMW;Cars\nX;X;#N/A',
        "Symbol,Security,GICS Sector,Country\nNA,N,Banks,CA\n0005,F,Banks,HK\nBMW,B,Cars,DE",
        ",asset,sector\n,NA,Banks\n,0005,Banks\n,BMW,Cars",
        "ticker,theme\nNA,Banks\n0005,Banks\nBMW,Cars\nBMW,Cars\nSource: our own",
    ],
)
def test_forms(save, text):
    assert read_sectors(save(text)) == SECTORS


def test_a_frame_with_assets_as_its_index():
    frame = pd.DataFrame(SECTORS, ["sector"]).T
    assert read_sectors(frame) == SECTORS


def test_mappings():
    labels = {"NA": "Banks", "0005": "banks", "BMW": "Cars", "X": None}
    assert read_sectors(labels) == read_sectors(pd.Series(labels)) == SECTORS
    nested = {"A": ("Finance", "Banks"), "B": ("Finance", "Insurers"), "C": ("Finance",)}
    assert read_sectors(nested) == nested
    with pytest.raises(InputError, match="A list cannot be read"):
        read_sectors(["Banks", "Cars"])


@pytest.mark.parametrize("long", [False, True])
def test_sectors_within_market_data_follow_the_same_rules(read, walk, long):
    prices = walk(assets=("A", "B", "C", "D"))
    inner = dict(zip(prices, ["Banks", "BANKS", "Insurers", "#N/A"], strict=True))
    outer = dict(zip(prices, ["Finance", "finance", "Finance", "n/a"], strict=True))
    if long:
        table = prices.melt(var_name="asset", value_name="close", ignore_index=False)
        table = table.assign(sector=table["asset"].map(inner), industry=table["asset"].map(outer))
    else:
        rows = f"sector,{','.join(inner.values())}\nindustry,{','.join(outer.values())}\n"
        table = prices.to_csv(lineterminator="\n").replace("\n", f"\n{rows}", 1)
    banks = "Finance", "Banks"
    assert read(table).sectors == {"A": banks, "B": banks, "C": ("Finance", "Insurers")}


@pytest.mark.parametrize("header", ["industry,sector", "ICB Sector,ICB Industry", "level2,level1"])
def test_the_outermost_level_comes_first(save, header):
    text = f"asset,{header}\nA,Banks,Finance\nB,Insurers,Finance\nC,,Finance"
    expected = {"A": ("Finance", "Banks"), "B": ("Finance", "Insurers"), "C": ("Finance",)}
    assert read_sectors(save(text)) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("asset,name\nA,Alpha", "'asset' and 'sector'"),
        ("asset,sector\nA,Banks\nA,Cars", "line 3: 'A' is already in Banks"),
        ("asset,sector\nA,Oil, gas", "line 2: has more cells"),
        ("asset,sector\nA,\nB,", "no asset has a sector"),
    ],
)
def test_refusals(save, text, message):
    with pytest.raises(InputError, match=message):
        read_sectors(save(text))


def test_matching(read, walk):
    market = read(walk(assets=("bmw", "NA CN Equity", "SAP")))
    matched, (warning,) = match_sectors(SECTORS, market.assets, market.name)
    assert list(matched.items()) == [("bmw", ("Cars",)), ("NA CN Equity", ("Banks",))]
    assert "No sector for SAP" in warning
    assert "0005" in warning
    assert match_sectors(SECTORS | {"SAP": ("IT",)}, market.assets, market.name)[1] == []
    with pytest.raises(InputError, match="same names"):
        match_sectors({"NA US Equity": ("Banks",)}, market.assets, market.name)
