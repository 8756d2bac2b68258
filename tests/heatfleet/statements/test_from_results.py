"""Statements from a folder of results."""

from datetime import date

import pytest
from pytest import approx

from controller.tariffs import load_tariffs
from controller.tariffs.billing import Ledger
from controller.tariffs.ledger_files import LEDGER_FILE, UNCONTROLLED_LEDGER_FILE, save_ledger
from devices.common.errors import InputError
from tests.controller.tariffs.ledgers import cheap_nights, feed, flemish_kw
from tests.heatfleet.statements.reading import statement

ODD_NAME = "=../<script>alert(1)</script>"


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    """Two homes over February 2026 and one day of March. On thermostats they draw a steady kW."""
    folder = tmp_path_factory.mktemp("results")
    tariffs = load_tariffs("flanders", {"danish": "radius"}, "EUR")
    for name, power_kw in ((UNCONTROLLED_LEDGER_FILE, lambda local: 1.0), (LEDGER_FILE, flemish_kw)):
        ledger = feed(Ledger(tariffs, ["smith", ODD_NAME], [0, 1]), "2026-02-01", "2026-03-02", power_kw, cheap_nights)
        if name == LEDGER_FILE:
            ledger.credit(date(2026, 2, 3), {"smith": 1.5, ODD_NAME: 1.0})
            ledger.credit(date(2026, 3, 1), {"smith": 0.25})
        save_ledger(ledger, folder / name)
    return folder


def test_a_whole_month_shows_the_bill_that_test_shipped_works_out(results, tmp_path):
    made = statement(tmp_path, "smith", "--results", results, "--month", "2026-02")
    # The lines: 29.99 + 16.91 + 4.82 + 15.35 + 0.62 + 5.00 + 1.49 + 27.10 + 6.08 - 4.65, each rounded by itself.
    assert made.amounts["Electricity bill"] == 102.71
    assert made.amounts["Peak charge"] == 27.10
    assert made.amounts["Electricity sold to the grid"] == -4.65
    assert made.amounts["Total after credits"] == 101.21
    assert float(made.lines["2026-02-10T18:15:00+01:00"]["quantity"]) == 6
    # On thermostats: 168 x 0.055 + 504 x 0.106 = 62.66 for energy, and 2.5 x 54.20 / 12 = 11.29 for the peak.
    assert made.lines["Energy"]["uncontrolled_amount"] == "62.66"
    assert made.lines["Peak charge"]["uncontrolled_amount"] == "11.29"
    saving = float(made.lines["Total after credits"]["uncontrolled_amount"]) - 101.21
    assert f"That is {saving:.2f} EUR better than with your heaters on their own thermostats" in made.words
    assert "You bought 323.4 kWh and sold 56.0 kWh. In all, that cost <b>101.21 EUR</b>" in made.words
    assert "Tuesday 10 February, from 18:15 to 18:30: 6.00 kW" in made.words
    assert "emulated" in made.words
    assert "only part of the month" not in made.words
    assert len(made.days) == 28
    assert sum(float(day["bill"]) for day in made.days) == approx(102.72, abs=0.005)


def test_the_last_month_is_the_default_and_says_that_it_is_not_whole(results, tmp_path):
    made = statement(tmp_path, "smith", "--results", results)
    assert "only part of the month, from 1 March at 00:00 to 2 March at 00:00" in made.words
    assert made.amounts["Supplier's subscription"] == round(5 / 31, 2)
    assert made.amounts["Credit for heating when the fleet needed it"] == -0.25


def test_a_home_reads_its_own_currency_and_its_name_stays_text(results, tmp_path):
    made = statement(tmp_path, ODD_NAME, "--results", results, "--month", "2026-02")
    assert made.amounts["Electricity tax"] == 232.83  # 323.375 kWh x 0.72 kroner
    assert made.amounts["Credit for heating when the fleet needed it"] == -7.46
    assert (made.lines["Energy"]["currency"], made.lines["Energy"]["home"]) == ("DKK", f"'{ODD_NAME}")
    assert "Your tariff has no charge for it" in made.words
    assert ODD_NAME in made.words
    assert not any(outside in made.html for outside in ("<script", "src=", "href="))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("smyth", "Did you mean smith?"),
        ("smith --month 2026-04", "nothing of April 2026. Give --month from 2026-02 to 2026-03"),
        ("smith --month 02/2026", "like 2025-01"),
        ("smith --month 2026-13", "like 2025-01"),
        ("smith --tariff cosy", "Results hold their own tariffs"),
        ("smith --results nowhere", "holds no ledger.npz"),
    ],
)
def test_a_wrong_request_is_refused(results, tmp_path, arguments, message):
    with pytest.raises(InputError, match=message):
        statement(tmp_path, "--results", results, *arguments.split())
