"""Fixtures for the tests of unattended runs, here and in tests/pipeline."""

import logging

import pytest

from flows import cli
from pipeline.runs.mode import Mode
from pipeline.runs.stages import tests
from tests.flows.desk import Desk, Webhook

__all__ = ["desk", "hkc", "warnings", "webhook"]


@pytest.fixture
def desk(tmp_path, monkeypatch):
    """Runs in this process skip the report and the simulated p-values, which take the most time."""
    monkeypatch.setattr(tests, "_HALVES", [("summary",)])
    monkeypatch.setattr(Mode, "report", lambda *arguments: None)
    monkeypatch.delenv("HKC_ALERT_URLS", raising=False)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    return Desk(tmp_path)


@pytest.fixture
def webhook():
    with Webhook() as hook:
        yield hook


@pytest.fixture
def warnings():
    """The messages that the user would see."""
    messages, handler = [], logging.Handler()
    handler.emit = lambda record: messages.append(record.getMessage())
    logging.getLogger("hkc").addHandler(handler)
    yield messages
    logging.getLogger("hkc").removeHandler(handler)


@pytest.fixture
def hkc(capsys):
    """The command in this process. It gives the exit code, the output and the errors."""

    def call(arguments):
        capsys.readouterr()
        return cli.exit_code(list(map(str, arguments))), *capsys.readouterr()

    return call
