"""A scenario's emulated homes, with the measured draws and buildings that it names."""

from zoneinfo import ZoneInfo

from devices.common.errors import InputError
from simulator.fleet import Fleet, Weather
from simulator.fleet.measurements import Measurements
from simulator.measured.buildings import read_buildings
from simulator.measured.draws import read_draws
from simulator.scenario import Scenario


def scenario_fleet(scenario: Scenario, start_s: float, weather: Weather) -> Fleet:
    """Build a scenario's homes. A file of measurements that cannot be used raises `InputError`."""
    for name in scenario.fleet.tariff_shares:
        if name not in scenario.tariffs:
            raise InputError(f"fleet.tariff_shares names {name!r}, which tariffs lacks. Add it there, or remove it.")
    measurements = Measurements(
        draws=read_draws(scenario.draws) if scenario.draws else None,
        buildings=read_buildings(scenario.buildings) if scenario.buildings else None,
    )
    settings = scenario.fleet.model_copy(update={"whole_home": True}) if scenario.tariff else scenario.fleet
    return Fleet(settings, scenario.seed, start_s, ZoneInfo(scenario.timezone), weather, measurements)
