"""`heatfleet tariffs`."""

import pytest
from typer.testing import CliRunner

from devices.common.errors import InputError
from heatfleet.cli import app


def printed(*arguments):
    return CliRunner().invoke(app, ["tariffs", *map(str, arguments)], catch_exceptions=False).output


def test_it_lists_the_shipped_tariffs():
    names = [line.split()[0] for line in printed().partition("\n\n")[0].splitlines()]
    assert names == ["cosy", "elvia", "flanders", "germany-14a", "radius"]


@pytest.mark.parametrize(
    ("name", "line"),
    [
        ("flanders", "Export: 0.98 times the wholesale price less 0.015"),
        ("flanders", "4.51667 a month for each kW, and for at least 2.5 kW"),
        ("elvia", "0.2899 in Mon-Fri, 06:00-22:00"),
        ("elvia", "From 5 kW: 336 a month"),
        ("radius", "0.2929 in Oct-Mar, 06:00-17:00 and 21:00-24:00"),
        ("germany-14a", "Rebate for a controllable device: -133 a year"),
        ("cosy", "The standing charge is 50p a day before VAT."),
    ],
)
def test_it_shows_a_tariff_in_words(name, line):
    assert f"  {line}\n" in printed(name)


def test_it_checks_a_file_and_its_currency(tmp_path):
    path = tmp_path / "mine.toml"
    path.write_text('based_on = "cosy"\n[energy]\nprice_kwh = 0.25')
    assert printed(path).startswith(f"{path} is a valid tariff.")
    assert "  Energy: 0.25\n" in printed(path)
    with pytest.raises(InputError, match="Add exchange_rates"):
        printed(path, "--currency", "eur")
