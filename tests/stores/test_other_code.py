"""Days of another version are checked by their hashes, and explained by today's models."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from pipeline import InputError, forecast, open_run
from pipeline.analysis import trace
from pipeline.scenarios import importance

HERE = Path(__file__).parent
DAY = ["--as-of", "2018-05-29", "--model", "hkc"]


@pytest.fixture
def folder(tmp_path):
    return Path(shutil.copytree(HERE / "v1", tmp_path / "v1"))


def halve(path):
    table = pd.read_parquet(path)
    table.assign(var=table["var"] / 2).to_parquet(path)


def test_todays_figure_stands_beside_the_published_one(folder, hkc, monkeypatch):
    monkeypatch.setattr(
        importance, "_TARGET_TAIL", 0.05
    )  # As if today's code drew other scenarios.
    code, output, _ = hkc(["verify", folder, *DAY])
    assert code == 0
    assert "by today's hkc-moments, and differ" in " ".join(output.split())
    found = json.loads(hkc(["verify", folder, *DAY, "--json"])[1])
    names = "passed", "intact", "same_code", "agrees", "recomputed_by"
    assert [found[name] for name in names] == [True, True, False, False, "hkc-moments"]
    (figures,) = found["figures"]
    assert figures["recomputed_var"] == pytest.approx(figures["var"], rel=0.03)


@pytest.mark.parametrize("command", [["what-if"], ["stress"], ["scenario", "--shock", "Banks=-5%"]])
def test_the_analysis_names_the_model_that_it_uses(folder, hkc, command):
    code, _, errors = hkc([command[0], folder, *command[1:], *DAY])
    assert code == 0
    assert "uses today's hkc-moments" in " ".join(errors.split())


@pytest.mark.parametrize("places", [[""], ["", "copies"]])
def test_an_edited_table_fails(folder, hkc, places):
    for place in places:
        halve(folder / place / "forecasts.parquet")
    code, _, errors = hkc(["verify", folder, *DAY])
    assert code == 1
    assert "its hash" in " ".join(errors.split())


def test_an_edited_record_is_refused(tmp_path, monkeypatch):
    run = forecast(HERE / "v1_prices.csv", model="fhs", level=0.99, window=100, out=tmp_path)
    assert run.day().verify().same_code
    assert not run.day().warnings
    monkeypatch.setattr(trace, "program_fingerprint", lambda: "a later release")
    assert open_run(tmp_path).day().verify().intact
    paths = [*tmp_path.rglob("record/forecasts/*.parquet")]
    assert len(paths) == 2
    for path in paths:
        halve(path)
    with pytest.raises(InputError, match="damaged"):
        open_run(tmp_path).day().verify()


def test_a_position_that_the_first_release_moved_onto_its_proxy_is_shown_as_held(folder):
    """Its model lacks the asset, so today's is fitted with that asset's history completed."""
    for path in folder.glob("stages/positions/*.parquet"):
        table = pd.read_parquet(path)
        table["assets"] = [["NEW", "SIM_BANK1"]] * len(table)
        table["held"], table["modelled"] = [[1.0, 0.0]] * len(table), [[0.0, 1.0]] * len(table)
        table["note"] = "NEW has too little history and is modelled by SIM_BANK1."
        table.to_parquet(path)
    day = open_run(folder).day("2018-05-29", "fhs")
    assert day.contributions()["asset"].tolist() == ["NEW"]
    window = day._basis.engine.fit.fitted.window
    moves = dict(zip(window.assets, window.returns, strict=True))
    assert np.polyfit(moves["SIM_BANK1"], moves["NEW"], 1)[0] == pytest.approx(1, abs=0.05)
