"""The command line: exit codes, output, configuration, and what it imports."""

import errno
import itertools
import json
import re
import sys
import tomllib

import pandas as pd
import pytest

from flows import cli
from flows.command_options import BacktestOptions, DailyOptions, ServeOptions
from flows.commands import init, runs
from flows.config import load_options
from pipeline.base.settings import DERIVED
from pipeline.models.trees import Tree
from pipeline.store import files
from pipeline.store.folder import writing
from tests.flows.desk import ROOT, run


def one_error(errors):
    (line,) = [line for line in errors.splitlines() if not line.endswith(" done")]
    assert line.startswith("Error: ")
    return line


def test_json_is_all_that_standard_output_holds(desk, hkc):
    flags = "--direct", "--json", "--as-of", "2024-05-02", "--note", "Equity desk"
    code, output, _ = hkc(desk.arguments("daily", *flags))
    assert code == 0
    assert [row["var"] for row in json.loads(output)] == desk.table()["var"].tolist()
    assert desk.manifest["options"]["note"] == "Equity desk"


def test_a_book_in_millions_keeps_its_digits(desk, hkc, warnings):
    (book := desk.folder / "book.csv").write_text("asset,value\nSIM_BANK1,2.5\n")
    output = hkc(desk.arguments("daily", "--direct", "--portfolio", book, "--limit", 0.01))[1]
    var = f"{desk.table()['var'][0]:.4f}"
    assert f" {var} " in output
    assert f"is {var}, above its limit of 0.0100." in warnings[-1]


def test_data_that_a_list_of_models_swallowed_is_asked_for(hkc):
    code, _, errors = hkc(["backtest", "--model", "hkc", "prices.csv", "--out", "results"])
    assert code == 2
    assert "right after the command" in one_error(errors)


def test_a_holiday_exits_with_0_and_writes_nothing(desk, hkc):
    result = hkc(desk.arguments("daily", "--direct", "--json", "--as-of", "2024-05-01"))
    assert result == (0, "[]\n", "2024-05-01 was not a trading day. Nothing to do.\n")
    assert not desk.out.exists()


@pytest.mark.parametrize(
    ("flags", "code", "message"),
    [
        (["--window", "abc"], 2, "window cannot be 'abc'"),
        (["--windw", "200"], 2, "--windw"),
        (["--calendar", "XETRA"], 2, "Unknown calendar 'XETRA'. Use a market code: XETR"),
        (["--as-of", "0"], 2, "as_of must be a date such as 2020-03-16, not '0'"),
        (["--as-of", "1924-05-02"], 2, "the returns begin on"),
        (["--as-of", "20240701"], 3, "no new prices for 2024-07-01"),
        (["--as-of", "2224-07-01"], 3, "no new prices for 2224-07-01"),
        (["--as-of", "2224-07-01", "--calendar", "XSHG"], 2, "does not cover 2224"),
        (["--retries", "-1"], 2, "retries cannot be"),
        (["--as-of", "2024-07-01"], 3, "no new prices for 2024-07-01"),
        (["--calendar", "XETR"], 3, "The last are of 2024-06-28"),
    ],
)
def test_exit_codes(desk, hkc, flags, code, message):
    result = hkc(desk.arguments("daily", "--direct", *flags))
    assert result[:2] == (code, "")
    assert message in one_error(result[2])


def test_a_busy_folder_exits_with_4(desk, hkc):
    with writing(desk.out):
        code, _, errors = hkc(desk.arguments("backtest", "--direct", "--days", 2))
    assert code == 4
    assert "Another run is writing" in one_error(errors)


def test_a_full_disk_exits_with_1_and_names_the_file(desk, hkc, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(files.os, "fsync", full)
    code, _, errors = hkc(desk.arguments("backtest", "--direct", "--days", 2))
    assert code == 1
    assert "manifest.json: No space left on device" in one_error(errors)


def test_a_model_that_always_fails_exits_with_1(desk, hkc, monkeypatch):
    monkeypatch.setattr(Tree, "fit", lambda *arguments: 1 / 0)
    code, _, errors = hkc(desk.arguments("backtest", "--direct", "--days", 2))
    assert code == 1
    assert "On every day, hkc failed: division by zero" in errors


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "has no calendar"),
        ({"calendar": "XETR", "as_of": "2024-05-02"}, "sets as_of"),
        ({"calendar": "XETR", "alert": "nonsense"}, "Alert URL 1"),
        ({"calendar": "XETR", "out": "."}, "did not write"),
        ({"calendar": "XETRA"}, "Unknown calendar"),
    ],
)
def test_serve_refuses_what_would_spoil_every_run(desk, hkc, options, message):
    desk.configure(**options)
    code, _, errors = hkc(desk.arguments("serve"))
    assert code == 2
    assert message in one_error(errors)


@pytest.mark.parametrize(("installed", "words"), [(True, "skfolio"), (False, "SIMULATED")])
def test_the_demo_notes_where_its_prices_come_from(hkc, monkeypatch, installed, words):
    given = []
    monkeypatch.setattr(runs, "find_spec", lambda name: json.__spec__ if installed else None)
    monkeypatch.setattr(runs, "run_backtest", lambda options, json: given.append(options))
    assert words in hkc(["demo"])[2]
    assert words in given[0].note


def test_flags_override_the_file_whose_paths_are_relative_to_it(desk):
    desk.configure(seed=1, days=9, calendar="XETR", cron="0 7 * * *")
    options = load_options(DailyOptions, desk.config, {"seed": "2"})
    assert (options.seed, options.calendar, options.out) == (2, "XETR", desk.out)


@pytest.mark.parametrize(
    ("text", "message"),
    [("windw = 3", "no option 'windw'. Did you mean 'window'?"), ("data = ", "not valid TOML")],
)
def test_a_faulty_configuration_is_named(desk, hkc, text, message):
    desk.config.write_text(text)
    code, _, errors = hkc(desk.arguments("daily"))
    assert code == 2
    assert message in one_error(errors)
    assert str(desk.config) in errors


def test_init_writes_a_file_that_runs_and_never_overwrites(desk, hkc, monkeypatch):
    monkeypatch.chdir(desk.folder)
    mine = desk.config.read_text()
    code, _, errors = hkc(["init"])
    assert (code, desk.config.read_text()) == (2, mine)
    assert "hkc.toml exists" in one_error(errors)
    assert hkc(["init", "new.toml"])[0] == 0
    assert (
        hkc(["daily", "--config", "new.toml", "--direct", "--window", 100, "--model", "fhs"])[0]
        == 0
    )
    assert (desk.folder / "results" / "forecasts.parquet").exists()


def test_every_option_is_in_the_configuration_with_a_valid_value(tmp_path):
    lines = re.findall(r"^(?:# )?(\w+ = .*)", init.configuration(init.STARTER), re.MULTILINE)
    values = tomllib.loads("\n".join(lines))
    assert {*values, *DERIVED} == {*ServeOptions.model_fields, *BacktestOptions.model_fields}
    assert "" not in values.values(), "Add an example to flows/commands/init.py."
    for name, value in values.items():
        kind = ServeOptions if name in ServeOptions.model_fields else BacktestOptions
        load_options(kind, None, init.STARTER | {name: value})


def test_the_example_is_current_and_runs(hkc, desk):
    example = ROOT / "data" / "hkc.toml"
    remedy = "Run: python -m flows.commands.init > data/hkc.toml"
    assert example.read_text() == init.configuration(init.SAMPLE), remedy
    assert (
        hkc(["daily", "--config", example, "--direct", "--model", "fhs", "--out", desk.out])[0] == 0
    )


def test_the_manual_has_every_command_option_and_exit_code():
    manual = (ROOT / "docs" / "cli.md").read_text()
    options = {*ServeOptions.model_fields, *BacktestOptions.model_fields} - {"data", *DERIVED}
    names = [f"`--{name.replace('_', '-')}" for name in options]
    names += [f"`hkc {name}" for name in cli.app if not name.startswith("-")]
    assert not [name for name in names if name not in manual]
    operations = (ROOT / "docs" / "operations.md").read_text()
    assert all(f"\n| {code} |" in operations for code in (0, *cli._EXIT_CODES.values()))


def imported_by(arguments):
    code = f"import sys; from flows.cli import exit_code; assert not exit_code({arguments!r})\n"
    result = run([sys.executable, "-P", "-c", code + "print(*sys.modules)"])
    assert result.returncode == 0, result.stderr
    return set(result.stdout.splitlines()[-1].split())


@pytest.mark.slow
def test_help_imports_nothing_heavy():
    assert not imported_by(["daily", "--help"]) & {"numpy", "pandas", "prefect"}


@pytest.mark.slow
def test_a_direct_run_imports_no_prefect_and_a_rerun_no_plotly(desk):
    arguments, unwanted = desk.arguments("daily", "--direct"), {"prefect", "distributed", "apprise"}
    arguments += ["--as-of", "2024-06-28"]
    assert not imported_by(arguments) & unwanted
    assert not imported_by(arguments) & {*unwanted, "plotly", "arch"}


def test_the_manuals_configuration_serves_every_command(desk, hkc):
    manual = (ROOT / "docs" / "cli.md").read_text()
    desk.config.write_text(re.search(r"```toml\n(.*?)```", manual, re.DOTALL)[1])
    short = ["--window", 100]
    assert hkc(desk.arguments("backtest", "--direct", "--days", 3, "--workers", 1, *short))[0] == 0
    assert hkc(desk.arguments("check"))[0] == 0
    code, out, errors = hkc(desk.arguments("fit", "--json", *short))
    assert (code, [row["model"] for row in json.loads(out)]) == (0, ["hkc"])
    assert "fhs" in errors
    code, out, _ = hkc(desk.arguments("test", "--json"))
    assert (code, {row["level"] for row in json.loads(out)}) == (0, {0.99, 0.975})
    own = pd.read_parquet(desk.folder / "results" / "forecasts.parquet")
    own = own.query("model == 'fhs' and level == 0.99")[["date", "realized", "var"]]
    own.to_csv(file := desk.folder / "var.csv", index=False)
    code, _, errors = hkc(["test", file, "--config", desk.config])
    assert (code, "the first level, 0.99" in errors) == (0, True)


@pytest.mark.parametrize("pair", [*itertools.permutations(["clusters", "max_cluster_size"])])
def test_a_flag_overrides_the_files_other_way_of_saying_it(desk, pair):
    in_file, flag = pair
    desk.configure(**{in_file: [2]})
    options = load_options(BacktestOptions, desk.config, {flag: ["3"]})
    assert (getattr(options, in_file), getattr(options, flag)) == (None, (3,))
