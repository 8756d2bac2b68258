"""A relay that is one of Home Assistant's own `switch` entities.

Its state is read from `mqtt_statestream`. It is set through the automation in docs/devices.md, which is also its timer.
"""

from collections.abc import Iterator

from devices.adapters.entries import Entry, RelayKeys
from devices.adapters.findings import Finding, LastBodies, guess_entry, guess_tank, matching, tank_doubt
from devices.adapters.payloads import from_unit, json_message, on_off, one_value
from devices.adapters.products.home_assistant import QUIET_S, read_online
from devices.adapters.wiring import Publication, Switch, Wiring

_POWER_UNITS = ("W", "kW")


def device_wiring(entry: Entry) -> Wiring:
    """Return the wiring of a heater behind a switch. Its meter and probes are other entities, given under `read`."""
    return relay_wiring(entry, "relay", normally_on=not entry.inverted)


def relay_wiring(relay: RelayKeys, name: str, normally_on: bool) -> Wiring:
    def write(on: bool, timer_s: int | None) -> Publication:
        return json_message(f"{relay.topic}/set", {"state": "on" if on else "off", "back_after_s": timer_s or 0})

    state_topic = f"{relay.topic}/state"
    return Wiring(
        subscriptions=[
            one_value(state_topic, "online", read_online),
            one_value(state_topic, name, on_off),
            # The automation answers each write, which shows that a switch that stays off is still alive.
            one_value(f"{relay.topic}/answer", name, on_off, live_only=True),
        ],
        switches={name: Switch(write, timed_states=(False, True), normally_on=normally_on)},
        quiet_s=QUIET_S,
    )


def discover(heard: LastBodies) -> Iterator[Finding]:
    """Yield each switch that has a power sensor of its own name, such as `boiler` and `boiler_power`."""
    for match, _ in matching(heard, r"((.+)/switch/([^/]+))/state"):
        topic, base, name = match.groups()
        sensor = f"{base}/sensor/{name}_power"
        unit = heard.get(f"{sensor}/unit_of_measurement")
        if unit in _POWER_UNITS:
            drawn_kw = from_unit(unit)(heard.get(f"{sensor}/state"))
            meter = {"topic": f"{sensor}/state", "unit": unit, "stale_s": QUIET_S}
            entry = guess_entry(
                name,
                "home_assistant_switch",
                drawn_kw,
                topic=topic,
                water=guess_tank(sensors=0),
                read={"power_kw": meter},
            )
            yield Finding(entry, tank_doubt([], drawn_kw))
