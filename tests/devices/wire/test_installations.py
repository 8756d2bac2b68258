"""Descriptions of tanks with no sensor, and of circuits that are live only in some hours."""

import json

import numpy as np
import pytest

from devices.wire import gateway, per_device
from tests.devices.wire.fleet import HEAT_PUMP, NOW, TANK, WATER, assert_same, decode, descriptions
from tests.devices.wire.test_gateways import TANKS

NAN = float("nan")
ALL_DAY = 2**48 - 1
NIGHT = int("1111" + "0" * 30 + "1" * 14, 2)  # from 22:00 to 07:00; the day's last half hour is written first
BARE_TANK = TANK | {"water": WATER | {"sensor_heights": []}}
MIXED = [
    BARE_TANK,
    TANK | {"supply": {"daily": ["22:00-07:00"]}},
    HEAT_PUMP | {"supply": {"weekdays": ["00:00-17:00", "19:00-24:00"], "weekend": ["00:00-24:00"]}},
    TANK | {"water": WATER | {"sensor_heights": None}, "supply": None},
    BARE_TANK | {"supply": {"sat": ["22:00-07:00"]}},
]


def mixed_fleet():
    return decode(*((f"device/{number}/describe", body) for number, body in enumerate(MIXED))).descriptions[0]


def through_gateway(**columns):
    return decode(("gateway/g/describe", TANKS | {"ids": ["a", "b"]} | columns))


def test_a_device_says_that_it_has_no_sensor_and_when_it_has_supply():
    fleet = mixed_fleet()
    np.testing.assert_equal(fleet.sensor_heights[:, 0], [NAN, 0.21, NAN, 0.25, NAN])
    assert fleet.supply_slots[[0, 1, 3]].tolist() == [[ALL_DAY] * 7, [NIGHT] * 7, [ALL_DAY] * 7]
    assert fleet.supply_slots[4].tolist() == [0] * 5 + [0b1111 << 44, 2**14 - 1]


@pytest.mark.parametrize("rows", [[0, 1, 2, 3, 4], [0], [1], [1, 2], [0, 4], [3]])
def test_both_formats_carry_any_mix(rows):
    sent = mixed_fleet().take(np.array(rows))
    own_topics = [f"device/{device_id}/describe" for device_id in sent.ids]
    own = decode(*zip(own_topics, per_device.description_payloads(sent), strict=True)).descriptions
    assert_same([*own, sent.take(slice(0))], sent)
    assert_same(decode(("gateway/g/describe", gateway.encode(sent))).descriptions, sent)


def test_an_ordinary_fleet_sends_neither():
    fleet = descriptions(3)
    assert not {"supply_slots", "water_sensorless"} & set(json.loads(gateway.encode(fleet)))
    assert not any(b"supply" in payload for payload in per_device.description_payloads(fleet))
    assert json.loads(gateway.encode(mixed_fleet().take(slice(2))))["supply_slots"] == [[None, NIGHT]] * 7


@pytest.mark.parametrize(
    ("columns", "heights"),
    [
        ({}, [0.25, 0.25]),
        ({"sensor_heights": None}, [0.25, 0.25]),
        ({"sensor_heights": [None]}, [0.25, 0.25]),
        ({"sensor_heights": [[0.4, None]]}, [0.4, 0.25]),
        ({"sensor_heights": []}, [NAN, NAN]),
        ({"water_sensorless": True}, [NAN, NAN]),
        ({"water_sensorless": [None, True]}, [0.25, NAN]),
        ({"water_sensorless": [True, False], "sensor_heights": [0.4]}, [NAN, 0.4]),
    ],
)
def test_a_gateways_tank_has_a_sensor_unless_it_says_otherwise(columns, heights):
    np.testing.assert_equal(through_gateway(**columns).descriptions[0].sensor_heights[:, 0], heights)


@pytest.mark.parametrize("water", [{}, {"water_c": None}, {"water_c": []}])
def test_telemetry_needs_no_water_temperature(water):
    inbox = decode(
        ("device/z/describe", BARE_TANK),
        ("device/z/telemetry", {"time": NOW, "power_kw": 2} | water),
        ("gateway/g/describe", TANKS | {"ids": ["a"], "sensor_heights": []}),
        ("gateway/g/telemetry", {"ids": ["a"], "power_kw": 2} | water),
    )
    assert inbox.problems == []
    np.testing.assert_equal([(batch.power_kw, batch.water_c) for batch in inbox.telemetry], [([2], [[NAN]])] * 2)


@pytest.mark.parametrize(
    ("supply", "words"),
    [
        ({}, "supply: it names no days"),
        ({"monday": ["22:00-07:00"]}, "supply: it names no days"),
        ({"daily": []}, "supply: the circuit is never live"),
        ({"daily": ["22:00-07:00"], "weekdays": [], "weekend": []}, "supply: the circuit is never live"),
        ({"daily": ["22:10-07:00"]}, "supply.daily.0: write hours as"),
        ("22:00-07:00", "supply: Input should be"),
    ],
)
def test_a_devices_senseless_supply_is_refused(supply, words):
    inbox = decode(("device/a/describe", TANK | {"supply": supply}))
    assert inbox.descriptions == [] and words in inbox.problems[0]


@pytest.mark.parametrize(
    ("week", "words"),
    [
        ([0] * 7, "is never live"),
        ([NIGHT] * 6 + [None], "needs a 48-bit integer"),
        ([NIGHT] * 6 + [2**48], "needs a 48-bit integer"),
        ([NIGHT] * 6 + [-1], "needs a 48-bit integer"),
        ([0.5] * 7, "needs a 48-bit integer"),
        ([NIGHT] * 2, "needs a 48-bit integer"),
    ],
)
def test_a_gateways_senseless_supply_costs_only_its_device(week, words):
    inbox = through_gateway(supply_slots=[[None, day] for day in week])
    assert inbox.descriptions[0].ids.tolist() == ["a"] and f"'b': supply_slots {words}" in inbox.problems[0]
