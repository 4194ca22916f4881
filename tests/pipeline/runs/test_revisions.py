"""A published forecast is a record."""

import numpy as np
import pandas as pd
import pytest

from pipeline import open_run
from pipeline.base.errors import InputError


@pytest.fixture
def published(desk):
    desk.daily(as_of="2024-05-02")
    desk.daily(as_of="2024-05-07")
    return desk.table()


def revise(desk, day="2024-05-06"):
    desk.prices.loc[day, "SIM_BANK1"] *= 1.04
    desk.deliver()


def test_a_revised_price_leaves_the_originals_and_says_so(desk, published, warnings):
    revise(desk)
    desk.daily(as_of="2024-05-07")
    pd.testing.assert_frame_equal(desk.table(), published, check_exact=True)
    assert any("2 past returns, first that of SIM_BANK1 on 2024-05-06" in w for w in warnings)
    assert any("published from other inputs" in w for w in warnings)
    assert not (desk.out / "restatements.parquet").exists()


def test_a_restatement_stands_beside_the_original_with_what_changed(desk, published):
    revise(desk)
    desk.daily(as_of="2024-05-07", restate="2024-05-02")
    pd.testing.assert_frame_equal(desk.table(), published, check_exact=True)
    restated = desk.table("restatements").query("model == 'hkc'").set_index("as_of")
    assert restated.index.strftime("%m-%d").tolist() == ["05-03", "05-06", "05-07"]
    assert restated["changed"].iloc[0] == "the realised return"
    assert restated["changed"].iloc[1:].str.contains("SIM_BANK1 on 2024-05-06").all()
    original = published.query("model == 'hkc'").set_index("as_of")
    assert (restated["original_var"] == original["var"][restated.index]).all()
    assert (restated["run"] == desk.manifest["run"]).all()

    desk.backtest(out=desk.folder / "again", days=3, end="2024-05-08")
    again = pd.read_parquet(desk.folder / "again" / "forecasts.parquet").query("model == 'hkc'")
    assert restated["var"].tolist() == again["var"].tolist()


def test_restatements_are_numbered_and_never_repeated(desk, published, warnings):
    desk.daily(as_of="2024-05-07", restate="2024-05-07", seed=1)
    desk.daily(as_of="2024-05-07", restate="2024-05-06", seed=1, note="and the day before")
    desk.daily(as_of="2024-05-07", restate="2024-05-06", seed=1, note="once more")
    table = desk.table("restatements")
    assert table["restatement"].tolist() == [1, 2]
    assert table["as_of"].dt.day.tolist() == [7, 6]
    assert set(table["changed"]) == {"seed from 0 to 1"}
    assert "nothing is restated" in warnings[-1]


def test_a_model_added_later_is_not_passed_off_as_published(desk, published):
    desk.daily(as_of="2024-05-07", restate="2024-05-03", model=["hkc", "fhs", "gaussian"])
    assert desk.table().query("model == 'gaussian'")["as_of"].dt.day.tolist() == [7]
    restated = desk.table("restatements")
    assert restated["as_of"].dt.day.tolist() == [3, 6]
    assert restated["original_var"].isna().all()


def test_an_original_is_recomputed_from_the_folder_after_everything_has_changed(desk, published):
    revise(desk, "2024-04-02")
    desk.daily(as_of="2024-05-08", seed=7, window=120)
    (desk.folder / "prices.csv").unlink()
    day = open_run(desk.out).day("2024-05-06")
    assert (day.provenance["settings"]["seed"], day.provenance["settings"]["window"]) == (0, 100)
    original = published[published["as_of"] == "2024-05-06"].query("model == 'hkc'")
    np.testing.assert_array_equal(day.recompute()["recomputed_var"], original["var"])


def test_a_restatement_from_the_future_is_refused(desk):
    with pytest.raises(InputError, match="--restate is 2024-06-03"):
        desk.daily(as_of="2024-05-07", restate="2024-06-03")
