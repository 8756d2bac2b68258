"""A home's tariff, fuse, main meter and solar meter, through the bridge."""

import re

import pytest
from pytest import approx

from tests.devices.adapters.bench import TASMOTA, Bench
from tests.needs import ROOT

P1 = """
read.grid_kw = [
  { topic = "dsmr/reading/electricity_currently_delivered", unit = "kW" },
  { topic = "dsmr/reading/electricity_currently_returned", unit = "kW", inverted = true },
]
"""
DELIVERED = "dsmr/reading/electricity_currently_delivered"
RETURNED = "dsmr/reading/electricity_currently_returned"
SIGNED = 'read.grid_kw = { topic = "grid", unit = "W" }\nread.pv_kw = { topic = "sun", unit = "W" }\n'


def heater_reads(bench, power_w):
    bench.publishes("tele/tank/SENSOR", {"DS18B20": {"Temperature": 50}, "ENERGY": {"Power": power_w}})


def powers(bench):
    return {name: value for name, value in bench.telemetry().items() if name.endswith("_kw")}


def started(toml, power_w=0):
    bench = Bench(TASMOTA + toml)
    bench.publishes("stat/tank/POWER", "ON")
    heater_reads(bench, power_w)
    return bench


def test_only_an_entry_with_a_connection_describes_one():
    connection = 'connection = { tariff = "flanders", fuse_kw = 9.2 }'
    assert Bench(TASMOTA + connection).described()["connection"] == {"tariff": "flanders", "fuse_kw": 9.2}
    assert "connection" not in Bench(TASMOTA).described()


@pytest.mark.parametrize(
    ("product", "messages"),
    [
        ("DSMR-reader", {DELIVERED: "0.000", RETURNED: "1.250"}),
        ("Shelly Pro 3EM", {"shellypro3em-01/events/rpc": {"params": {"em:0": {"total_act_power": -1250.0}}}}),
        ("Shelly Pro EM", {"shellyproem50-01/events/rpc": {"params": {"em1:0": {"act_power": -1250.0}}}}),
        (
            "Shelly 3EM",
            {f"shellies/shellyem3-01/emeter/{n}/power": w for n, w in enumerate(("250.5", "-1600.5", "100"))},
        ),
        ("Tasmota", {"tele/meter/SENSOR": {"Time": "2026-01-12T06:30:00", "SML": {"Power_curr": -1250}}}),
        ("Home Assistant", {"statestream/sensor/grid_power/state": "-1250.0"}),
    ],
)
def test_each_meter_of_the_manual_shows_an_export(product, messages):
    manual = (ROOT / "docs" / "devices.md").read_text()
    example = re.search(rf"^# {product}\b.*?\n(read\.grid_kw.*?)\n(?:\n|```)", manual, re.MULTILINE | re.DOTALL)[1]
    bench = started(example)
    for topic, body in messages.items():
        bench.publishes(topic, body)
    assert powers(bench) == {"power_kw": 0, "grid_kw": -1.25}


def test_all_three_powers_are_means_over_the_same_minute():
    bench = started(SIGNED, power_w=3000)
    bench.publishes("grid", "2500")
    bench.publishes("sun", "1000")
    bench.telemetry()
    bench.after(15)
    heater_reads(bench, 0)  # its own thermostat cuts out
    bench.publishes("grid", "-500")
    bench.after(15)
    bench.publishes("sun", "0")
    bench.publishes("grid", "500")
    bench.after(30)
    assert powers(bench) == approx({"power_kw": 0.75, "grid_kw": 0.75, "pv_kw": 0.5})  # so the home itself uses 0.5 kW


def test_the_means_leave_out_the_time_before_a_relay_switched():
    """Or a tank that has just been switched on would seem to have cut out."""
    bench = started(SIGNED)
    bench.publishes("grid", "500")
    bench.command(enable=False)
    bench.publishes("stat/tank/POWER", "OFF")
    bench.telemetry()
    bench.after(40)
    bench.command()
    bench.publishes("stat/tank/POWER", "ON")
    bench.publishes("grid", "3500")
    bench.after(10)
    heater_reads(bench, 3000)
    bench.after(10)
    assert powers(bench) == {"power_kw": 3, "grid_kw": 3.5}
    bench.after(30)
    bench.command(enable=False)
    bench.publishes("stat/tank/POWER", "OFF")
    bench.publishes("grid", "500")
    bench.after(30)
    assert powers(bench) == {"power_kw": 0, "grid_kw": 0.5}


@pytest.mark.parametrize(("body", "later_s"), [("3500", 180), ("unavailable", 0), ("3500000", 0)])
def test_a_stale_or_faulty_meter_gives_no_value_and_leaves_the_heaters_own(body, later_s):
    bench = started(SIGNED, power_w=3000)
    bench.publishes("grid", body)
    bench.after(later_s)
    assert powers(bench) == {"power_kw": 3}


def test_a_meter_does_not_speak_for_a_silent_heater():
    bench = Bench(TASMOTA + SIGNED)
    bench.publishes("grid", "500")
    assert bench.telemetry() is None
    heater_reads(bench, 0)
    bench.after(900)
    bench.publishes("grid", "500")
    assert bench.telemetry() is None


@pytest.mark.parametrize(("returned", "expected"), [("0", {"grid_kw": 0.4}), ("1.2", {}), (None, {})])
def test_of_a_source_that_has_been_silent_only_a_zero_stands(returned, expected):
    bench = started(P1)
    if returned:
        bench.publishes(RETURNED, returned, retained=True)
    bench.publishes(DELIVERED, "0.4")
    assert powers(bench) == {"power_kw": 0} | expected
