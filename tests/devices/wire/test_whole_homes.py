"""A home's connection and its meters, on a device's own topics and through a gateway."""

import json
from dataclasses import replace

import numpy as np
import pytest

from devices.wire import gateway, per_device
from devices.wire.inbox import Inbox
from simulator.loop.transport import over_mqtt
from tests.devices.wire.fleet import NOW, NOW_S, TANK, assert_same, decode, descriptions, telemetry
from tests.devices.wire.test_households import Listening
from tests.devices.wire.test_installations import through_gateway

NAN = float("nan")
DESCRIBED = replace(
    descriptions(4), tariff=np.array(["", "natt-é", "flanders", ""], object), fuse_kw=np.array([NAN, NAN, 9.2, 1 / 3])
)
REPORTED = replace(
    telemetry(DESCRIBED.ids), grid_kw=np.array([NAN, -2 / 3, 0.0, NAN]), pv_kw=np.array([NAN, 3.1, NAN, 0.0])
)


def on_own_topics(batch, leaf, payloads):
    return decode(*zip((f"device/{device_id}/{leaf}" for device_id in batch.ids), payloads(batch), strict=True))


def test_a_device_states_its_homes_connection_and_reports_its_meters():
    inbox = decode(
        ("device/a/describe", TANK | {"connection": {"tariff": "flanders", "fuse_kw": 9.2}}),
        ("device/b/describe", TANK | {"connection": {"tariff": None}}),
        ("device/c/describe", TANK | {"connection": "wifi"}),  # a field of the device's own, which is ignored
        ("device/a/telemetry", {"time": NOW, "grid_kw": "-1.5", "pv_kw": "unavailable"}),
        ("device/b/telemetry", {"pv_kw": 2}),
        ("device/c/telemetry", {"power_kw": 3}),
    )
    (described,), (reported,) = inbox.descriptions, inbox.telemetry
    assert inbox.problems == [] and described.tariff.tolist() == ["flanders", "", ""]
    np.testing.assert_equal(described.fuse_kw, [9.2, NAN, NAN])
    np.testing.assert_equal([reported.grid_kw, reported.pv_kw], [[-1.5, NAN, NAN], [NAN, 2, NAN]])


@pytest.mark.parametrize("rows", [[0, 1, 2, 3], [0], [1], [2], [3]])
def test_both_formats_carry_any_mix_bit_for_bit(rows):
    described = DESCRIBED.take(np.array(rows))
    reported = REPORTED.take(np.array(rows))
    own = on_own_topics(described, "describe", per_device.description_payloads).descriptions
    assert_same([*own, described.take(slice(0))], described)
    assert_same(on_own_topics(reported, "telemetry", per_device.telemetry_payloads).telemetry, reported)
    inbox = decode(("gateway/g/describe", gateway.encode(described)), ("gateway/g/telemetry", gateway.encode(reported)))
    assert_same(inbox.descriptions, described)
    assert_same(inbox.telemetry, reported)


def test_a_run_over_mqtt_hands_the_controller_what_a_direct_one_does():
    controller = Listening()
    with over_mqtt(None) as transport:
        transport.exchange(controller, Inbox([DESCRIBED], telemetry=[REPORTED]), NOW_S)
    assert_same(controller.inbox.descriptions, DESCRIBED)
    assert_same(controller.inbox.telemetry, REPORTED)


def test_messages_without_them_do_not_name_them():
    described = descriptions(3)
    reported = telemetry(described.ids)
    payloads = [*per_device.description_payloads(described), *per_device.telemetry_payloads(reported)]
    keys = {
        key
        for payload in (*payloads, gateway.encode(described), gateway.encode(reported))
        for key in json.loads(payload)
    }
    assert not [key for key in keys if key.startswith(("connection", "tariff", "fuse", "grid", "pv"))]


@pytest.mark.parametrize(("name", "value"), [("fuse_kw", 0), ("fuse_kw", 1e6), ("tariff", "x" * 129), ("tariff", {})])
def test_a_bad_connection_is_refused_by_its_field_and_costs_only_its_device(name, value):
    own = decode(("device/a/describe", TANK | {"connection": {name: value}}))
    assert not own.descriptions and f"connection.{name}: " in own.problems[0]
    shared = through_gateway(**{f"connection_{name}": [value, None]})
    assert shared.descriptions[0].ids.tolist() == ["b"] and f"'a': connection_{name} " in shared.problems[0]
