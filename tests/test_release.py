"""What release 79a66a3 offered is still there. Later versions may add to it, and never take away.

`reference/release.json` is what this file prints as a script, with that release on PYTHONPATH.
Only public routes are used here, so that the same code describes any version.
"""

import contextlib
import dataclasses
import inspect
import io
import json
import re
import tempfile
from pathlib import Path

import pandas as pd
import pyarrow.parquet as pq
import pytest
from filelock import FileLock

import flows
import hkc_core
import pipeline
import pipeline.backtests
from flows import cli
from tests.samples import PRICES, SECTORS

SNAPSHOT = Path(__file__).parent / "reference" / "release.json"
RELEASE = json.loads(SNAPSHOT.read_text(encoding="utf-8"))

SMALL = "--sectors", SECTORS, "--window", 250, "--model", "hkc-frank", "fhs"
RUN = *SMALL, "--level", 0.9, "--direct", "--workers", 1
# Users get these from a function, and never build them. Settings is held by its fields.
WITHOUT_SIGNATURE = {"Run", "Validation", "Settings", "InputError", "DegenerateKendallWarning"}
POSITIONAL = "POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD"
# What is inside these keys depends on the installation, or is no part of the format.
UNSETTLED = "reading", "versions", "market"


def hkc(*arguments):
    """The command's exit code and standard output."""
    with contextlib.redirect_stdout(io.StringIO()) as output:
        return cli.exit_code([str(argument) for argument in arguments]), output.getvalue()


def signature(function):
    """Each parameter as "name kind default". Of a collection, only that there is a default."""

    def default(value):
        if value is inspect.Parameter.empty:
            return "required"
        return repr(value) if isinstance(value, str | int | float | None) else "..."

    parameters = inspect.signature(function).parameters.values()
    return [f"{p.name} {p.kind.name} {default(p.default)}" for p in parameters if p.name != "self"]


def members(name, thing):
    """The signature of each method of a class or an object, and None for each other attribute."""
    kind = thing if inspect.isclass(thing) else type(thing)
    names = set(dir(thing))
    if dataclasses.is_dataclass(kind):
        names |= {field.name for field in dataclasses.fields(kind)}
    found = {member: getattr(kind, member, None) for member in sorted(names) if member[0] != "_"}
    return {f"{name}.{m}": signature(v) if callable(v) else None for m, v in found.items()}


def python_names(objects):
    found = {}
    for package in hkc_core, pipeline, pipeline.backtests, flows:
        for short in package.__all__:
            name, thing = f"{package.__name__}.{short}", getattr(package, short)
            is_plain = short not in WITHOUT_SIGNATURE and not is_error(thing)
            found[name] = signature(thing) if is_plain else None
            if is_plain and inspect.isclass(thing):
                found |= members(name, thing)
    found |= {f"pipeline.Settings.{name}": None for name in pipeline.Settings.model_fields}
    for name, thing in objects.items():
        found |= members(name, thing)
    return found


def is_error(thing):
    return inspect.isclass(thing) and issubclass(thing, BaseException)


def flags():
    """Each command's flags, and its positional arguments by their place."""
    found = {}
    for command in (name for name in cli.app if not name.startswith("-")):
        arguments = cli.app[command].assemble_argument_collection()
        names = [name for argument in arguments for name in argument.names if name[0] == "-"]
        places = [f"argument {a.index}" for a in arguments if a.index is not None]
        found[f"flags of hkc {command}"] = sorted(names + places)
    return found


def configuration(folder):
    """Each key that `hkc init` writes, with its example as TOML."""
    assert hkc("init", folder / "hkc.toml")[0] == 0
    text = (folder / "hkc.toml").read_text(encoding="utf-8")
    return dict(re.findall(r"^(?:# )?(\w+) = (.*)$", text, re.MULTILINE))


def keys(value, depth=2):
    """The keys of a JSON object or of a list of them, and as "outer.inner" those one level down."""
    if isinstance(value, list):
        return list(dict.fromkeys(key for item in value for key in keys(item, depth)))
    if not isinstance(value, dict) or not depth:
        return []
    opened = (name for name in value if name not in UNSETTLED)
    return [*value, *(f"{name}.{key}" for name in opened for key in keys(value[name], depth - 1))]


def json_outputs(folder):
    """Leaves a backtest, and a daily folder with an alert and a restatement."""
    prices = pd.read_csv(PRICES, index_col=0)
    prices.iloc[-100, 0] = None  # A finding.
    prices.to_csv(folder / "prices.csv")
    data, backtest = folder / "prices.csv", folder / "backtest"
    daily = "daily", data, *RUN, "--out", folder / "daily", "--limit", 1e-6
    commands = {
        "backtest": ("backtest", data, *RUN, "--days", 30, "--out", backtest),
        "daily --as-of": (*daily, "--as-of", prices.index[-2]),
        "daily --restate": (*daily, "--restate", prices.index[-2], "--seed", 1),
        "demo": ("demo", "--days", 1, "--direct", "--workers", 1, "--out", folder / "demo"),
        "check": ("check", data),
        "test": ("test", backtest / "forecasts.parquet"),
        "fit": ("fit", data, *SMALL[:-1], "--errors", "jackknife"),
        "report": ("report", folder / "daily"),
        "stress": ("stress", backtest),
        "stress --sector": ("stress", backtest, "--sector", "Banks"),
        "what-if": ("what-if", backtest),
        "verify": ("verify", backtest),
    }
    found = {}
    for name, arguments in commands.items():
        code, output = hkc(*arguments, "--json")
        assert code == 0, name
        parsed = json.loads(output)
        found[f"hkc {name} --json"] = [f"a {type(parsed).__name__}", *keys(parsed)]
    return found


def folder_contents(folder):
    found = {f"{folder.name}/": sorted(p.name for p in folder.iterdir() if p.name[0] != ".")}
    for path in sorted(folder.glob("*.parquet")):
        found[f"{folder.name}/{path.name}"] = pq.read_schema(path).names
    for path in sorted(folder.glob("stages/*/*.parquet")):
        found[f"{folder.name}/stages/{path.parent.name}"] = pq.read_schema(path).names
    manifest = json.loads((folder / "manifest.json").read_text(encoding="utf-8"))
    record = json.loads((folder / "runs" / f"{manifest['run']}.json").read_text(encoding="utf-8"))
    found[f"{folder.name}/manifest.json"] = keys(manifest)
    found[f"{folder.name}/runs/RUN.json"] = keys(record, depth=1)
    return found


def results(folder):
    """The objects that users get back, and the columns of every DataFrame."""
    run = pipeline.open_run(folder / "backtest")
    day = run.day()
    u = hkc_core.Clayton(2.0, dim=3).sample(100, rng=1)
    fitted = hkc_core.fit(u, nesting="clayton")
    objects = {
        "Run": run,
        "Day": day,
        "Stress": day.stress("Banks"),
        "Validation": pipeline.validate(run.forecasts),
        "Clustering": hkc_core.cluster(u),
        "BivariateMargin": fitted.copula.margin(0, 1),
    }
    frames = {
        f"{name}.{member}": getattr(objects[name], member)
        for name in ("Run", "Stress", "Validation")
        for member in dir(objects[name])
        if member[0] != "_"
    }
    for method in "risk", "contributions", "sectors", "margins", "contagion", "recompute":
        frames[f"Day.{method}()"] = getattr(day, method)()
    frames |= {
        "Day.change_since()": day.change_since(run.day(run.forecasts["as_of"].min())),
        "Run.restatements, daily": pipeline.open_run(folder / "daily").restatements,
        "describe_tests()": pipeline.backtests.describe_tests(),
        "standard_errors()": hkc_core.standard_errors(
            fitted, u, resampling="jackknife"
        ).reset_index(),
    }
    columns = {name: list(f.columns) for name, f in frames.items() if isinstance(f, pd.DataFrame)}
    columns["Day.provenance"] = list(day.provenance)
    columns["names of the backtests"] = list(frames["describe_tests()"]["test"])
    return objects, columns


def describe(folder):
    names = flags() | json_outputs(folder)
    names |= folder_contents(folder / "backtest") | folder_contents(folder / "daily")
    objects, columns = results(folder)
    return {
        "python": python_names(objects),
        "names": names | columns,
        "configuration": configuration(folder),
    }


def broken_calls(old, new):
    """Why a call that fitted the old signature may not fit the new one."""
    old, new = ([parameter.split(" ", 2) for parameter in each] for each in (old, new))
    before, after = ([name for name, kind, _ in each if kind in POSITIONAL] for each in (old, new))
    if after[: len(before)] != before:
        yield f"the positional parameters {before} became {after}"
    added = {name: (kind, default) for name, kind, default in new}
    for name, kind, default in old:
        if kind.startswith("VAR_"):
            if kind not in [new_kind for _, new_kind, _ in new]:
                yield f"*{name} is gone"
            continue
        new_kind, new_default = added.pop(name, (None, None))
        if new_kind not in (kind, "POSITIONAL_OR_KEYWORD"):
            yield f"{name} is no longer {kind}"
        elif default not in ("required", new_default):
            yield f"the default of {name} was {default}, and is {new_default}"
    for name, (kind, default) in added.items():
        if default == "required" and not kind.startswith("VAR_"):
            yield f"{name} is new and has no default"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("HKC_ALERT_URLS", raising=False)
        yield tmp_path_factory.mktemp("release")


@pytest.fixture(scope="module")
def today(folder):
    return describe(folder)


@pytest.mark.parametrize(
    ("function", "fits"),
    [
        (lambda a, b=1, *, c=2, **more: None, True),
        (lambda a=0, b=1, d=3, *, e=4, c=2, **rest: None, True),
        (lambda b=1, a=0, *, c=2, **more: None, False),
        (lambda a, *, b=1, c=2, **more: None, False),
        (lambda a, /, b=1, *, c=2, **more: None, False),
        (lambda a, b=5, *, c=2, **more: None, False),
        (lambda a, b=1, **more: None, False),
        (lambda a, b=1, *, c=2: None, False),
        (lambda a, b=1, *, c=2, d, **more: None, False),
    ],
)
def test_a_signature_may_only_grow(function, fits):
    old = signature(lambda a, b=1, *, c=2, **more: None)
    assert (not list(broken_calls(old, signature(function)))) == fits


@pytest.mark.slow
def test_python_names_and_signatures(today):
    faults = []
    for name, old in RELEASE["python"].items():
        if name not in today["python"]:
            faults.append(f"{name} is gone")
        elif (old is None) != ((new := today["python"][name]) is None):
            faults.append(f"{name} changed between a method and an attribute")
        elif old is not None:
            faults += [f"{name}: {fault}" for fault in broken_calls(old, new)]
    assert faults == []


def test_bad_input_is_still_a_value_error():
    assert issubclass(pipeline.InputError, ValueError)


@pytest.mark.slow
@pytest.mark.parametrize("place", RELEASE["names"])
def test_flags_files_columns_and_keys(today, place):
    assert [name for name in RELEASE["names"][place] if name not in today["names"][place]] == []


def test_every_key_of_the_configuration_is_accepted(tmp_path):
    """`hkc check` reads its own keys, and refuses one that no command knows."""
    prices = pd.read_csv(PRICES, nrows=30).melt("date", var_name="asset", value_name="Adj Close")
    prices.to_excel(tmp_path / "prices.xlsx", sheet_name="Prices", index=False)
    (tmp_path / "corrections.csv").write_text("date,asset,action,value\n")
    (tmp_path / "portfolio.csv").write_text("asset,weight\nSIM_BANK1,1\n")
    (tmp_path / "sectors.csv").write_bytes(SECTORS.read_bytes())
    of_check_and_fit = {"export": '"clean.csv"', "errors": '"none"', "resamples": "50"}
    local = {"dask": '"tcp://127.0.0.1:8786"', "alert": "[]"}
    values = RELEASE["configuration"] | of_check_and_fit | local | {"colour": "1"}
    refused = []
    for key, value in values.items():
        (tmp_path / "hkc.toml").write_text(f"{key} = {value}\n")
        if hkc("check", tmp_path / "prices.xlsx", "--config", tmp_path / "hkc.toml")[0]:
            refused.append(key)
    assert refused == ["colour"]


@pytest.mark.slow
@pytest.mark.usefixtures("today")
def test_exit_codes(folder):
    """`describe` has seen 0. Those after a signal are in tests/flows/test_signals.py."""
    page = folder / "demo" / "report.html"
    page.unlink()
    page.mkdir()
    assert hkc("report", folder / "demo")[0] == 1
    assert hkc("check", folder / "absent.csv")[0] == 2
    assert hkc("check", PRICES, "--no-such-flag")[0] == 2
    daily = "daily", PRICES, *RUN, "--retries", 0, "--out"
    assert hkc(*daily, folder / "late", "--calendar", "XETR", "--as-of", "2024-07-08")[0] == 3
    with FileLock(folder / "daily" / ".hkc.lock"):
        assert hkc(*daily, folder / "daily")[0] == 4


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        parts = []
        for part, entries in describe(Path(temporary)).items():
            lines = (f"  {json.dumps(name)}: {json.dumps(v)}" for name, v in entries.items())
            parts.append(f' "{part}": {{\n' + ",\n".join(lines) + "\n }")
    print("{\n" + ",\n".join(parts) + "\n}")
