"""`heatfleet serve`: the live controller."""

from pathlib import Path
from typing import Annotated, Any

import typer

from controller.service.settings import DeploymentSettings, ServiceSettings, service_config
from devices.common.errors import InputError
from devices.wire.clocks import WallClock
from heatfleet.commands import options
from heatfleet.commands.signals import stop_on_signals
from simulator.scenario import Scenario, load_scenario


def _flag(key: str, metavar: str) -> Any:
    """Return the flag for a key of `[service]`, with that key's description as its help."""
    field = ServiceSettings.model_fields[key]
    default = f"  [default: {field.default}]" if field.default else ""
    return typer.Option(help=f"{field.description}{default}", metavar=metavar, show_default=False)


FleetName = Annotated[str | None, _flag("fleet", "NAME")]
Clock = Annotated[str | None, _flag("clock", "wall|lockstep")]
State = Annotated[Path | None, _flag("state", "DIR")]
ServedState = Annotated[Path | None, typer.Option(help="The folder that serve was given as --state", metavar="DIR")]
Http = Annotated[str | None, _flag("http", "HOST:PORT|off")]
Tariff = Annotated[
    str | None, typer.Option(help=DeploymentSettings.model_fields["tariff"].description, metavar="NAME|FILE")
]
SharedClock = Annotated[
    str | None,
    typer.Option(
        help="A faster wall clock, the same for serve and emulate. It reads START at the real time ORIGIN, "
        "both in Unix seconds",
        metavar="SPEED,ORIGIN,START",
    ),
]


def serve(
    scenario_file: options.ScenarioFile = None,
    broker: options.Broker = None,
    fleet: FleetName = None,
    clock: Clock = None,
    prices: options.Prices = None,
    weather: options.Weather = None,
    tariff: Tariff = None,
    system: options.System = None,
    plants: options.Plants = None,
    influx: options.Influx = None,
    state: State = None,
    http: Http = None,
    shadow: Annotated[bool, typer.Option("--shadow", help="Decide and report, but send no commands")] = False,
    comfort: options.Comfort = None,
    max_peak_ratio: options.MaxPeakRatio = None,
    shared_clock: SharedClock = None,
    shards: options.Shards = None,
    cluster: options.Cluster = None,
    timezone: options.Timezone = None,
    date_order: options.DateOrder = None,
    column: options.Column = None,
    unit: options.Unit = None,
    decimal: options.Decimal = None,
) -> None:
    """Control a live fleet over MQTT, with a dashboard and an API."""
    # These are slow to import, and no other command needs them.
    from controller.service.assembly import open_service
    from controller.service.logs import log_to_stderr

    scenario = load_scenario(
        scenario_file,
        prices=prices,
        weather=weather,
        tariff=tariff,
        system=system,
        plants=plants,
        broker=broker,
        influx=influx,
        cluster={"shards": shards, "address": cluster},
        timezone=timezone,
        service={"fleet": fleet, "clock": clock, "state": state, "http": http},
        comfort=comfort,
        control={"shadow": shadow or None, "max_peak_ratio": max_peak_ratio},
        files={"date_order": date_order, "column": column, "unit": unit, "decimal": decimal},
    )
    config = service_config(scenario, wall_clock(scenario, shared_clock))
    stop = stop_on_signals()
    log_to_stderr()
    with open_service(config, options.warn) as opened:
        typer.echo(f"Broker: {opened.broker}")
        typer.echo(f"Topics: heatfleet/{config.service.fleet}/")
        if opened.url:
            typer.echo(f"Dashboard: {opened.url}")
            typer.echo(f"The token for actions is in {opened.token_place}")
        opened.run(stop)


def wall_clock(scenario: Scenario, shared_clock: str | None) -> WallClock:
    if shared_clock and scenario.service.clock == "lockstep":
        raise InputError("In lockstep the plant's tick is the only clock. Leave out --shared-clock.")
    return WallClock.parse(shared_clock) if shared_clock else WallClock()
