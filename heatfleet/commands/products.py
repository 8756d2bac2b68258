"""`heatfleet emulate-products`: stand-ins for real thermostats, relays and heat pumps."""

from typing import Annotated
from zoneinfo import ZoneInfo

import typer

from devices.wire.address import BrokerAddress
from devices.wire.topics import require_safe
from heatfleet.commands import options
from heatfleet.commands.bridge import LOCAL_BROKER
from heatfleet.commands.serve import SharedClock, wall_clock
from heatfleet.commands.signals import stop_on_signals
from simulator.dialects import DIALECTS, emulate_dialects
from simulator.live.weather import weather_of
from simulator.scenario import load_scenario


def emulate_products(
    names: Annotated[list[str], typer.Argument(metavar="PRODUCT", help=f"Any of {', '.join(DIALECTS)}")],
    broker: Annotated[str, typer.Option(help="The devices' broker", metavar="URL")] = LOCAL_BROKER,
    home: Annotated[str | None, typer.Option(help="Put their topics under homes/NAME/", metavar="NAME")] = None,
    weather: options.Weather = None,
    seed: options.Seed = None,
    timezone: options.Timezone = None,
    shared_clock: SharedClock = None,
) -> None:
    """Run emulated products that speak their own MQTT, to rehearse discover and bridge."""
    scenario = load_scenario(None, weather=weather, seed=seed, timezone=timezone)
    address = BrokerAddress.parse(broker)
    clock = wall_clock(scenario, shared_clock)
    zone = ZoneInfo(scenario.timezone)
    if home is not None:
        require_safe(home, "home's name")
    typer.echo(f"Emulating {len(names)} product(s) at {address}. Ctrl+C ends them.")
    prefix = f"homes/{home}/" if home else ""
    emulate_dialects(address, names, clock, scenario.seed, weather_of(scenario), zone, stop_on_signals(), prefix)
