import json
import shutil
from dataclasses import replace

import pandas as pd
import pytest

import pipeline
from pipeline.analysis import trace

ODD = "[red]=1+1 Münchener Rück"


@pytest.fixture(scope="module")
def run(simulated):
    prices, sectors = simulated
    return pipeline.forecast(
        prices, sectors.replace("Banks", ODD), model=["hkc", "fhs"], window=300
    )


def test_stress_of_each_sector_in_turn(hkc, run):
    result = json.loads(hkc(["stress", run.path, "--json"])[1])
    assert len(result["contagion"]) == 9
    stressed = pd.DataFrame(result["risk"]).query("level == 0.99")
    assert (stressed["var"] > run.latest["var"][0]).all()
    assert f"1 {ODD}" in hkc(["stress", run.path])[1]


def test_stress_of_named_sectors(hkc, run):
    command = ["stress", run.path, "--sector", ODD, "utilities", "--quantile", 0.05]
    expected = run.day().stress([ODD, "Utilities"], 0.05).risk.to_dict("records")
    assert json.loads(hkc([*command, "--json"])[1])["risk"] == expected
    assert f"{ODD} and Utilities at the 5% quantile" in hkc(command)[1]


def test_what_if_in_money(hkc, run, tmp_path):
    (tmp_path / "book.csv").write_text("asset,value\nSIM_BANK1,2000000\nSIM_UTIL1,-500000\n")
    expected = run.day(model="fhs").with_portfolio({"SIM_BANK1": 2, "SIM_UTIL1": -0.5}).risk()
    command = ["what-if", run.path, "--portfolio", tmp_path / "book.csv", "--model", "fhs"]
    found = pd.DataFrame(json.loads(hkc([*command, "--json"])[1])["risk"])
    assert found["var"].to_numpy() == pytest.approx(1e6 * expected["var"])
    assert f"{found['var'][0]:,.0f}" in hkc(command)[1]


def test_figures_come_with_their_horizon_and_status(hkc, simulated):
    prices = simulated[0].copy()
    prices.loc[prices.index[-8] :, "SIM_UTIL1"] = prices["SIM_UTIL1"].iloc[-8]
    run = pipeline.forecast(prices, simulated[1], model="hkc", window=300, horizon=2)
    for command, horizon in (("what-if", 2), ("stress", 1)):
        _, out, errors = hkc([command, run.path, "--json"])
        assert json.loads(out).items() >= {"horizon": horizon, "status": "stale: SIM_UTIL1"}.items()
        assert "stale: SIM_UTIL1" in errors


def test_verify_passes_a_sound_folder_and_fails_other_data(hkc, run, monkeypatch):
    result = json.loads(hkc(["verify", run.path, "--json"])[1])
    assert result["identical"]
    assert result["run"]["settings"]["window"] == 300
    seen = trace.load_market(run.path, tuple(result["run"]["market"]), 5)
    monkeypatch.setattr(trace, "load_market", lambda *_: replace(seen, returns=1.01 * seen.returns))
    code, _, errors = hkc(["verify", run.path])
    assert code == 1
    assert "differ" in errors


def test_report_writes_the_page_again(hkc, run, tmp_path):
    folder = shutil.copytree(run.path, tmp_path / "run")
    (folder / "report.html").unlink()
    assert hkc(["report", folder])[0] == 0
    assert (folder / "report.html").read_bytes() == (run.path / "report.html").read_bytes()


@pytest.mark.parametrize("command", ["report", "stress", "what-if", "verify"])
def test_a_folder_that_is_no_run_is_refused(hkc, tmp_path, command):
    code, _, errors = hkc([command, tmp_path])
    assert code == 2
    assert str(tmp_path) in errors
    assert not list(tmp_path.iterdir())
