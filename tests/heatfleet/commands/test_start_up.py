"""Each command imports only what it needs, and the package's names are there all the same."""

import sys
from threading import Event
from unittest.mock import create_autospec

import pytest
from typer.testing import CliRunner

import heatfleet
from heatfleet.cli import COMMAND_MODULES, app
from simulator.dialects import emulate_dialects
from tests.heatfleet.commands.commands import succeeds
from tests.needs import ROOT


@pytest.mark.parametrize(
    ("arguments", "needless"),
    [
        ("--version", {"numpy", "pydantic"}),
        ("bridge --help", {"controller.settings", "numba", "scipy"}),
        ("serve --help", {"pandas", "plotly", "scipy.optimize"}),
    ],
)
def test_a_command_starts_without_the_libraries_of_the_others(arguments, needless):
    program = [sys.executable, "-X", "importtime", "-m", "heatfleet"]
    lines = succeeds(*arguments.split(), program=program, cwd=ROOT).stderr.splitlines()
    imported = {line.rpartition("|")[2].strip() for line in lines}
    assert "typer" in imported
    assert not imported & needless


def test_the_help_lists_every_command_and_a_misspelt_one_gets_a_hint():
    listed = CliRunner().invoke(app, ["--help"]).output.partition("Commands:")[2]
    assert [line.split()[0] for line in listed.splitlines() if line[2:3].strip()] == [*COMMAND_MODULES]
    assert "Did you mean 'run'?" in CliRunner().invoke(app, ["rnu"]).output


def test_the_package_has_each_name_that_it_exports_and_no_other():
    assert [getattr(heatfleet, name).__name__ for name in heatfleet.__all__] == heatfleet.__all__
    assert set(heatfleet.__all__) <= set(dir(heatfleet))
    assert not hasattr(heatfleet, "rnu")


def test_emulate_products_starts_the_named_products_and_can_be_stopped(monkeypatch):
    emulate, stop = create_autospec(emulate_dialects), Event()
    monkeypatch.setattr("heatfleet.commands.products.emulate_dialects", emulate)
    monkeypatch.setattr("heatfleet.commands.products.stop_on_signals", lambda: stop)
    CliRunner().invoke(app, ["emulate-products", "shelly", "--timezone", "UTC"], catch_exceptions=False)
    _, names, *_, zone, given_stop, prefix = emulate.call_args.args
    assert (names, zone.key, given_stop, prefix) == (["shelly"], "UTC", stop, "")
