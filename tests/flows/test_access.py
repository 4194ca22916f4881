"""Who may use our servers, and what they may ask of a served run."""

import os

import pytest

from flows import served
from flows.command_options import DailyOptions
from flows.password import keep_private, password_of
from flows.quiet import import_prefect
from pipeline.base.errors import InputError


@pytest.fixture
def password(tmp_path, monkeypatch):
    """Call it with Prefect's variables, for the password that a server of ours would have."""
    import_prefect()
    from prefect.settings import Settings

    def find(**variables):
        for name, value in ({"PREFECT_HOME": tmp_path / "home"} | variables).items():
            monkeypatch.setenv(name, str(value))
        return password_of(Settings())

    return find


def test_a_password_is_made_once_for_each_home(password, tmp_path):
    first = password()
    assert password() == first
    assert len(first.text) > 30
    assert first.text not in repr(first)
    assert password(PREFECT_HOME=tmp_path / "other").text != first.text


@pytest.mark.parametrize("name", ["PREFECT_SERVER_API_AUTH_STRING", "PREFECT_API_AUTH_STRING"])
def test_the_users_own_password_prevails(password, tmp_path, name):
    assert password(**{name: "me:mine"}) == ("me:mine", name)
    assert not (tmp_path / "home" / "hkc-password").exists()


def test_the_file_may_be_edited_but_never_leaves_the_server_open(password, warnings):
    file = password().origin
    file.write_text("\ufeffme:mine\r\n")
    file.chmod(0o644)
    keep_private(password())
    assert (password().text, file.stat().st_mode & 0o777) == ("me:mine", 0o600)
    assert "Others could read" in warnings[0]
    file.write_text("\n")
    with pytest.raises(InputError, match="one line"):
        password()
    file.write_text("")
    assert len(password().text) > 30


@pytest.fixture
def serving(desk, monkeypatch):
    monkeypatch.setattr(os, "environ", dict(os.environ))
    served.bind_runs_to(desk.config, {})
    return desk


@pytest.mark.parametrize("name", ["data", "sectors", "portfolio", "corrections", "out", "dask"])
def test_parameters_redirect_only_what_the_configuration_allows(serving, name):
    with pytest.raises(InputError, match=f"may not change {name}"):
        served.check_parameters(str(serving.config), {name: "elsewhere"}, None)
    serving.configure(allow_override=[name])
    served.check_parameters(str(serving.config), {name: "elsewhere"}, None)


@pytest.mark.parametrize(
    ("config", "options"),
    [
        (None, {}),
        ("other.toml", {}),
        ("hkc.toml", {"alert": []}),
        ("hkc.toml", {"allow_override": ["out"], "out": "elsewhere"}),
    ],
)
def test_the_configured_receivers_hear_of_a_refusal(serving, webhook, config, options):
    serving.configure(alert=webhook.url)
    with pytest.raises(InputError, match="may not change"):
        served.check_parameters(config and str(serving.folder / config), options, None)
    assert len(webhook.received) == 1


def test_the_day_and_the_models_stay_open(serving):
    options = {"as_of": "2024-05-02", "restate": "2024-05-02", "model": ["fhs"], "seed": 1}
    served.check_parameters(str(serving.config), options, None)
    assert {*DailyOptions.model_fields} >= served._OPEN


def test_a_mistyped_permission_is_refused(desk, hkc):
    code, _, errors = hkc(desk.arguments("serve", "--allow-override", "outt"))
    assert code == 2
    assert "allow_override names 'outt'" in errors
