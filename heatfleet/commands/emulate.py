"""`heatfleet emulate`: the emulated fleet alone."""

from math import inf
from typing import Annotated

import typer

from devices.common.schedule import DAY_S, HOUR_S
from heatfleet.commands import options
from heatfleet.commands.serve import Clock, FleetName, SharedClock, wall_clock
from heatfleet.commands.signals import stop_on_signals
from simulator.live.emulator import Emulator, open_emulator
from simulator.scenario import load_scenario
from simulator.world import load_world

FIRST_CONNECTION_S = 3.0  # of real time, after which the user hears that the broker is missing


def emulate(
    scenario_file: options.ScenarioFile = None,
    broker: options.Broker = None,
    fleet: FleetName = None,
    homes: options.HomesOption = None,
    clock: Clock = None,
    days: Annotated[int | None, typer.Option(help="Stop after so many days; otherwise go on", metavar="N")] = None,
    start: options.Start = None,
    seed: options.Seed = None,
    weather: options.Weather = None,
    tariff: options.Tariff = None,
    timezone: options.Timezone = None,
    shared_clock: SharedClock = None,
    gateway_size: Annotated[int, typer.Option(help="Devices a message; 0 gives each its own", metavar="N")] = 0,
    step_s: Annotated[int, typer.Option(min=1, max=900, help="Seconds between reports", metavar="S")] = 60,
) -> None:
    """Run emulated homes that speak the wire contract, for a controller elsewhere."""
    scenario = load_scenario(
        scenario_file,
        broker=broker,
        days=days,
        start=start,
        seed=seed,
        weather=weather,
        tariff=tariff,
        timezone=timezone,
        fleet={"homes": homes},
        service={"fleet": fleet, "clock": clock},
    )
    wall = wall_clock(scenario, shared_clock)
    lockstep = scenario.service.clock == "lockstep"
    stop = stop_on_signals()
    start_s = load_world(scenario, options.warn).start_s if lockstep else wall.now_s()
    end_s = start_s + scenario.days * DAY_S if "days" in scenario.model_fields_set else inf
    with open_emulator(scenario, start_s, gateway_size, step_s) as (emulator, url):
        typer.echo(f"Broker: {url}")
        typer.echo(f"Emulating {len(emulator.fleet.ids):,} devices under heatfleet/{scenario.service.fleet}/")
        if not emulator.port.wait_until_connected(FIRST_CONNECTION_S):
            options.warn(f"{emulator.port.problem or 'The broker does not answer.'} The emulator keeps trying.")
        while emulator.fleet.time_s < end_s and not stop.is_set():
            if lockstep:
                emulator.tick(stop.is_set)
            else:
                emulator.follow(wall, stop)
        emulator.port.leave(emulator.fleet.ids)
    typer.echo(_summary(emulator, (emulator.fleet.time_s - start_s) / HOUR_S))


def _summary(emulator: Emulator, hours: float) -> str:
    meters = emulator.fleet.meters
    return (
        f"In {hours:.1f} h the homes drew {meters.energy_kwh.sum():,.0f} kWh. "
        f"Of {meters.tapped_l.sum():,.0f} L tapped, {meters.cold_l.sum():,.0f} L were cold. "
        f"Rooms were {meters.cold_room_kh.sum():,.1f} K·h too cold in all."
    )
