"""Thermostats and relays behind the Zigbee2MQTT gateway.

A device's whole state is one JSON object on its topic. One of its keys is written to `<topic>/set`, and asked for on
`<topic>/get`.
"""

import math
from collections.abc import Iterator
from typing import Any

from devices.adapters.entries import Entry, RelayKeys
from devices.adapters.findings import Finding, LastBodies, Table, guess_entry, guess_room, guess_tank, matching
from devices.adapters.payloads import (
    Convert,
    ValueSpec,
    as_dict,
    dicts_in,
    find,
    from_unit,
    heating_mode,
    int_if_whole,
    json_message,
    on_off,
    one_value,
    reader,
)
from devices.adapters.wiring import (
    THERMOSTAT_WRITES_PER_DAY,
    Publication,
    SetpointOutput,
    Subscription,
    Switch,
    Wiring,
    quantity_of,
)
from devices.common.schedule import HOUR_S
from devices.common.units import W_PER_KW
from devices.wire.bodies import read_number

SETPOINT_KEYS = ("occupied_heating_setpoint", "current_heating_setpoint")  # the first is the default
RELAY_KEY = "state"
QUIET_S = 3.0 * HOUR_S  # only changes are published, so a healthy device may say nothing for this long
_ROOM_STEP_K = 0.5
_SETTABLE_BIT = 0b010  # in a feature's `access`

_METER_VALUES: list[ValueSpec] = [
    ("power_kw.0", "power", from_unit("W")),
    ("energy_kwh", "energy", read_number),
]
_THERMOSTAT_VALUES: list[ValueSpec] = [
    ("room_c", "local_temperature", read_number),
    ("mode", "system_mode", heating_mode),
    *_METER_VALUES,
]
_NO_TIMER_DOUBT = (
    "A Zigbee relay has no timer that switches it back on. If it switches a tank, see 'Relays without a timer' in "
    "docs/devices.md."
)


def thermostat_wiring(entry: Entry) -> Wiring:
    key = entry.key or SETPOINT_KEYS[0]

    def write(setpoint_c: float) -> Publication:
        return json_message(f"{entry.topic}/set", {key: int_if_whole(setpoint_c)})

    wiring = _setting_wiring(entry.topic, key, "room", read_number)
    wiring.subscriptions.append(_state_subscription(entry.topic, key, _THERMOSTAT_VALUES))
    wiring.setpoint_outputs["room"] = SetpointOutput(write, entry.step or _ROOM_STEP_K)
    wiring.measures = {"room_c"}
    wiring.writes_per_day = THERMOSTAT_WRITES_PER_DAY
    return wiring


def switched_heater_wiring(entry: Entry) -> Wiring:
    """Return the wiring of a heater behind a Zigbee relay: the relay, its meter and its probe."""
    wiring = relay_wiring(entry, "relay", normally_on=not entry.inverted)
    specs: list[ValueSpec] = [(reading, "temperature", read_number) for reading in entry.probe_readings[:1]]
    if not entry.inverted:  # an inverted relay feeds a contactor's coil, so its meter does not see the heater
        specs += _METER_VALUES
    wiring.subscriptions.append(_state_subscription(entry.topic, entry.key or RELAY_KEY, specs))
    wiring.measures = {quantity_of(name) for name, _, _ in specs}
    if entry.is_sensorless and not entry.inverted:  # some meters report a change late, or only when asked
        wiring.polls.append(_poll(entry.topic, "power"))
    return wiring


def relay_wiring(relay: RelayKeys, name: str, normally_on: bool) -> Wiring:
    key = relay.key or RELAY_KEY

    def write(on: bool, timer_s: int | None) -> Publication:
        body: Table = {key: "ON" if on else "OFF"}
        if timer_s:
            body["on_time"] = timer_s
        return json_message(f"{relay.topic}/set", body)

    wiring = _setting_wiring(relay.topic, key, name, on_off)
    wiring.switches[name] = Switch(write, timed_states=(True,), normally_on=normally_on)  # no timer can end an off
    return wiring


def _setting_wiring(device: str, key: str, name: str, convert: Convert) -> Wiring:
    """Return what every device has: the setting under `key`, and whether the device and its gateway are online."""
    # Both the gateway's base topic and the device's name may hold slashes, so the base may end at any of them.
    gateways = [device[:index] for index, character in enumerate(device) if character == "/"] or [device]
    return Wiring(
        subscriptions=[
            _state_subscription(device, key, [(name, key, convert)]),
            one_value(f"{device}/availability", "online", _read_online),
            *(one_value(f"{gateway}/bridge/state", "online", _read_online) for gateway in gateways),
        ],
        polls=[_poll(device, key)],
        quiet_s=QUIET_S,
        availability_topic=f"{device}/availability",
    )


def _state_subscription(device: str, written_key: str, specs: list[ValueSpec]) -> Subscription:
    return Subscription(device, reader(specs), optimistic_keys=frozenset({written_key, "on_time"}))


def _read_online(body: Any) -> float:
    return on_off(body.get("state") if isinstance(body, dict) else body)


def _poll(device: str, key: str) -> Publication:
    return json_message(f"{device}/get", {key: ""})


def discovery_polls(heard: LastBodies) -> Iterator[Publication]:
    for topic, feature, _ in _writable_features(heard):
        yield _poll(topic, str(feature.get("property")))


def discover(heard: LastBodies) -> Iterator[Finding]:
    for topic, feature, properties in _writable_features(heard):
        name = topic.partition("/")[2]
        key = str(feature.get("property"))
        state = as_dict(heard.get(topic))
        drawn_kw = read_number(state.get("power")) / W_PER_KW
        if key.startswith(SETPOINT_KEYS):
            step_k = read_number(feature.get("value_step"))
            entry = guess_entry(
                name,
                "zigbee_thermostat",
                drawn_kw,
                topic=topic,
                key=key,
                step=None if math.isnan(step_k) else step_k,
                room=guess_room(read_number(state.get(key))),
            )
            yield Finding(entry)
        else:
            # A relay with this protection switches on by itself when the water gets cold, and so needs no timer.
            is_protected = "temperature" in properties and read_number(state.get("low_water_temp_protection")) > 0
            has_meter_alone = "power" in properties and "temperature" not in properties
            entry = guess_entry(
                name,
                "zigbee_relay",
                drawn_kw,
                topic=topic,
                key=key,
                without_timer=is_protected or None,
                water=guess_tank(sensors=0 if has_meter_alone else 1),
            )
            yield Finding(entry, "" if is_protected else _NO_TIMER_DOUBT)


def _writable_features(heard: LastBodies) -> Iterator[tuple[str, Table, set[str]]]:
    """Yield each setpoint and relay that can be set: its device's topic, the feature, and the device's properties.

    The gateway lists what each device "exposes", and a thermostat or a switch among that has a list of "features".
    """
    for match, devices in matching(heard, r"(.+)/bridge/devices"):
        for device in dicts_in(devices):
            if device.get("disabled"):
                continue
            topic = f"{match[1]}/{device.get('friendly_name')}"
            exposes = dicts_in(find(device, "definition.exposes"))
            properties = {str(expose.get("property")) for expose in exposes}
            for expose in exposes:
                for feature in dicts_in(expose.get("features")):
                    if _is_settable(feature) and _is_setpoint_or_relay(expose, feature):
                        yield topic, feature, properties


def _is_settable(feature: Table) -> bool:
    access = feature.get("access")
    return isinstance(access, int) and bool(access & _SETTABLE_BIT)


def _is_setpoint_or_relay(expose: Table, feature: Table) -> bool:
    name = feature.get("name", feature.get("property"))
    if expose.get("type") == "climate":
        return name in SETPOINT_KEYS
    return expose.get("type") == "switch" and name == RELAY_KEY
