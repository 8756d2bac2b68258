"""Statements from what a live fleet has stored."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from controller.storage.credits import CreditRow
from controller.storage.database import StateDatabase
from controller.storage.pending import PendingRecords
from controller.storage.telemetry import StoreSettings, open_store
from devices.common.errors import InputError
from heatfleet.statements.readings import home_energy
from tests.controller.service.harness import hourly_csv
from tests.controller.storage.telemetry.rows import reports
from tests.controller.tariffs.ledgers import at
from tests.heatfleet.statements.reading import statement
from tests.servers import InfluxDB

FLEET = "north"
START_S = at("2026-02-10 12:00")
MINUTES = np.arange(1, 241)  # each reading is the mean of the minute before it
HOMES = {"tank": "smith", "pump": "smith", "lone": "jones", "dane": "hansen", "odd": "typo"}
TARIFFS = {"dane": "danish", "odd": "dansk"}


def store_readings(folder, influx_url=None):
    """From 12:00 to 16:00, Smith's meter shows -2, 1, 4 and 1 kW. Each device draws 0.5 kW, at a price of 100."""
    with open_store(influx_url, folder, FLEET, StoreSettings(device_step_s=0)) as store:
        for minute in range(0, 240, 15):
            store.write_fleet(START_S + 60 * minute, {"price": 100.0 if minute < 180 else None, "power_kw": 1.0})
        for device in HOMES:
            batch = reports([device] * len(MINUTES), START_S + 60 * MINUTES, 0.5)
            if device == "pump":
                batch = replace(batch, grid_kw=np.repeat([-2.0, 1.0, 4.0, 1.0], 60))
            store.write_telemetry(batch, START_S + 2 * 3600)


def store_state(database):
    arrays = {
        "devices.ids": np.array([*HOMES], object),
        "devices.tariff": np.array([TARIFFS.get(device, "") for device in HOMES], object),
    }
    credits = [CreditRow("smith", day, 0.25) for day in ("2026-01-31", "2026-02-01", "2026-02-10")]
    database.save({}, arrays, PendingRecords(homes=HOMES, departure_credits=credits), whole=True, sync=False)


@pytest.fixture(scope="module")
def scenario(tmp_path_factory):
    """Return the scenario of a fleet whose state file is held open, as by a running service."""
    folder = tmp_path_factory.mktemp("live")
    path = folder / "pilot.toml"
    path.write_text(f'tariff = "flanders"\ntariffs.danish = "radius"\n[service]\nstate = "state"\nfleet = "{FLEET}"')
    with StateDatabase(folder / "state", FLEET) as database:
        store_state(database)
        store_readings(folder / "state")
        yield path


def assert_smiths_bill(made):
    assert float(made.lines["Energy"]["quantity"]) == approx(6)
    assert made.amounts["Energy"] == 0.64  # 6 kWh x (1.02 x 0.10 + 0.004)
    assert made.amounts["Electricity sold to the grid"] == -0.17  # 2 kWh x (0.98 x 0.10 - 0.015)
    assert made.amounts["Peak charge"] == 0.11  # 4 kW x 54.20 / 12, for 4 of February's 672 hours
    assert "Tuesday 10 February, from 14:00 to 14:15: 4.00 kW" in made.words


def test_a_metered_home_gets_its_bill_its_credits_and_what_is_missing(scenario, tmp_path):
    made = statement(tmp_path, "smith", scenario, "--month", "2026-02")
    assert_smiths_bill(made)
    assert made.amounts["Credit for heating when the fleet needed it"] == -0.5
    assert "uncontrolled_amount" not in made.lines["Energy"]
    for caveat in ("from 10 February at 12:00 to 10 February at 16:00", "up to 30 days", "price of 1.00 hours is not"):
        assert caveat in made.words
        assert caveat in made.printed
        assert any(caveat in item for item in made.lines)
    assert "main meter" not in made.words


def test_a_home_without_a_main_meter_is_told_that_only_its_heaters_count(scenario, tmp_path):
    made = statement(tmp_path, "jones", scenario, "--month", "2026-02")
    assert "You bought 2.0 kWh." in made.words
    assert "only your heaters are counted" in made.words


def test_a_home_is_billed_on_the_tariff_that_it_names(scenario, tmp_path):
    assert statement(tmp_path / "a", "hansen", scenario, "--month", "2026-02").amounts["Electricity tax"] == 2 * 0.72
    made = statement(tmp_path / "b", "typo", scenario, "--month", "2026-02")
    assert "Your tariff 'dansk' is not known here, so flanders is used" in made.words


def test_published_prices_replace_those_that_were_planned_with(scenario, tmp_path):
    (tmp_path / "prices.csv").write_text(hourly_csv("price_eur_mwh", [200, 300, 300], START_S + 2 * 3600))
    made = statement(tmp_path / "out", "smith", scenario, "--month", "2026-02", "--prices", tmp_path / "prices.csv")
    assert made.amounts["Energy"] == 1.25  # 1.02 x (1 x 0.10 + 4 x 0.20 + 1 x 0.30) + 6 x 0.004
    assert "is not known" not in made.words


def test_readings_are_found_in_a_shards_folder(tmp_path):
    for folder in (tmp_path, tmp_path / "shard-2-of-2"):
        with StateDatabase(folder, FLEET) as database:
            store_state(database)
    store_readings(tmp_path / "shard-2-of-2")
    flags = ("--state", tmp_path, "--fleet", FLEET, "--tariff", "flanders", "--month", "2026-02")
    assert_smiths_bill(statement(tmp_path / "out", "smith", *flags))


def test_influxdb_alone_gives_the_same_bill_without_credits(tmp_path, monkeypatch):
    monkeypatch.delenv("HEATFLEET_INFLUX_TOKEN", raising=False)
    with InfluxDB(tmp_path) as server:
        store_readings(tmp_path, server.url)
        flags = ("--influx", server.url, "--fleet", FLEET, "--tariff", "flanders", "--month", "2026-02")
        made = statement(tmp_path / "out", "smith", *flags, "--device", "tank", "--device", "pump")
    assert_smiths_bill(made)
    assert "credits are missing" in made.words
    assert "InfluxDB's retention" in made.words


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("nobody --month 2026-02", "has no home 'nobody'"),
        ("smith --month 2026-01", "stored for January 2026.* 30 days"),
        ("smith --fleet south", "Give --state and --fleet as you gave them"),
    ],
)
def test_a_wrong_request_is_refused(scenario, tmp_path, arguments, message):
    home, *flags = arguments.split()
    with pytest.raises(InputError, match=message):
        statement(tmp_path, home, scenario, *flags)


def rows(minutes, **fields):
    return [{"time_s": START_S + 60 * minute} | fields for minute in minutes]


def energy_of(**rows_by_device):
    return home_energy(rows_by_device, START_S - 3600, START_S + 5 * 3600)


def test_nothing_is_made_up_for_a_gap():
    energy = energy_of(tank=rows([*range(1, 61), *range(181, 241)], power_kw=2.0))
    assert energy.start_s == START_S
    assert energy.import_kwh == approx([0.5] * 4 + [0] * 8 + [0.5] * 4)
    assert "There are no readings for 2.0 hours. What you used then is not counted." in energy.caveats


def test_the_devices_stand_in_while_the_main_meter_is_silent():
    tank = rows(range(1, 61), power_kw=1.0, grid_kw=3.0) + rows(range(61, 181), power_kw=1.0)
    pump = rows(range(1, 61), power_kw=1.0, grid_kw=3.0) + rows(range(61, 121), power_kw=1.0)
    energy = energy_of(tank=tank, pump=pump)
    assert energy.import_kwh == approx([0.75] * 4 + [0.5] * 4 + [0.25] * 4)
    assert energy.caveats == [
        "The main meter has no readings for 2.0 hours. Only your heaters are counted then.",
        "pump has no readings for another 1.0 hours, and is not counted then.",
    ]


def test_thinned_readings_are_called_estimates_and_impossible_ones_are_dropped():
    energy = energy_of(tank=rows(range(30, 241, 30), grid_kw=2.0) + rows([45], grid_kw=2000.0))
    assert energy.import_kwh == approx([0.5] * 16)
    assert "about every 30 minutes, so the kWh are estimates" in energy.caveats[0]
    assert "left out. There were 1." in energy.caveats[1]
