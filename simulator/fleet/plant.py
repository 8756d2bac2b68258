"""The homes' physics and thermostats, stepped together."""

import numpy as np
from numba import njit

from devices.common.columns import Array, Rows
from devices.common.schedule import HOUR_S, HOURS_PER_DAY
from devices.physics import heat_pump
from devices.physics.building import DESIGN_ROOM_C
from devices.physics.rc import building_heat_kwh, set_modes, steady_modes, step_buildings, uniform_modes
from devices.physics.records import Records
from devices.physics.storage_heater import step_storage_heaters
from devices.physics.tank import step_tanks, tank_heat_kwh
from devices.physics.thermostat import switch_elements, switch_thermostats
from simulator.fleet import programmes
from simulator.fleet.homes import ROOM_DEADBAND_K, Homes
from simulator.fleet.layout import HEATERS_PER_HOME, Layout

GROUND_C = 10.0  # under every building, in every season; an assumption

# The state in which homes start. These are assumptions, whose effect fades during a warm-up.
MEAN_SETBACK_SHARE = 0.25  # rooms cool slowly, so their mean drops by much less than the setback
CALLING_FOR_HEAT_SHARE = 0.5  # of the room thermostats
CHARGE_LEFT_AT_NIGHTFALL = 0.25  # of a storage heater's night charge
RECHARGING_H = 6.0  # from nightfall until that charge is back


def settle(
    homes: Homes, layout: Layout, rng: np.random.Generator, week_s: float, outdoor_c: float, sun_kw_m2: float
) -> None:
    """Put the homes near where days of this mean weather would leave them, with their thermostats out of step."""
    _settle_tanks(homes, rng)
    _settle_buildings(homes, rng, outdoor_c, sun_kw_m2)
    homes.room_thermostats["wants_heat"] = rng.random(len(homes.room_thermostats)) < CALLING_FOR_HEAT_SHARE
    homes.pumps["integral"] = _steady_modulation(homes.pumps, outdoor_c)
    homes.charge_thermostats["reading"] = _share_of_charge_left(week_s) * night_charge(
        homes, layout, outdoor_c, sun_kw_m2
    )
    homes.heaters["core_kwh"] = homes.charge_thermostats["reading"] * homes.heaters["capacity_kwh"]


def _settle_tanks(homes: Homes, rng: np.random.Generator) -> None:
    """Put each tank somewhere in its deadband."""
    tanks = homes.tanks
    thermostats = homes.water_thermostats
    tanks["sensor_c"] = thermostats["default"] - thermostats["deadband"] * rng.random(len(tanks))
    tanks["layers_c"] = tanks["sensor_c"][:, None]
    tanks["layers_c"][:, 0] = (tanks["sensor_c"] + tanks["mains_c"]) / 2  # this layer lies below the heater


def _settle_buildings(homes: Homes, rng: np.random.Generator, outdoor_c: float, sun_kw_m2: float) -> None:
    """Put each building in the steady state for a room somewhere in its deadband."""
    rooms = homes.rooms
    buildings = homes.buildings
    buildings["gains_kw"] = programmes.GAINS_KW_PER_M2 * rooms["floor_m2"]
    mean_setpoint_c = rooms["comfort_setpoint_c"] - MEAN_SETBACK_SHARE * rooms["setback_k"]
    room_c = mean_setpoint_c - ROOM_DEADBAND_K * rng.random(len(rooms))
    modes = steady_modes(buildings, room_c, outdoor_c, GROUND_C, sun_kw_m2)
    set_modes(buildings, modes)
    # Open windows would have cooled a building that the sun overheats.
    aired_k = np.maximum(buildings["room_c"] - max(programmes.AIRING_FROM_C, outdoor_c), 0.0)
    set_modes(buildings, modes - uniform_modes(buildings, aired_k))


def _share_of_charge_left(week_s: float) -> float:
    """Return the share of its night charge that a storage heater usually holds at this time of day."""
    since_morning_h = (week_s / HOUR_S - programmes.NIGHT_END_H) % HOURS_PER_DAY
    hours = [0, programmes.DAYTIME_H, programmes.DAYTIME_H + RECHARGING_H]
    shares = [1.0, CHARGE_LEFT_AT_NIGHTFALL, 1.0]
    return float(np.interp(since_morning_h, hours, shares))


def night_charge(homes: Homes, layout: Layout, mean_outdoor_c: float, mean_sun_kw_m2: float) -> Array:
    """Return the charge, from 0 to 1, that each storage heater aims for at night."""
    home_kwh = programmes.night_charge_kwh(homes.rooms[layout.heater_rooms], mean_outdoor_c, mean_sun_kw_m2)
    heater_kwh = home_kwh.repeat(HEATERS_PER_HOME) / HEATERS_PER_HOME
    return np.minimum(heater_kwh / homes.heaters["capacity_kwh"], 1.0)


def switch(homes: Homes, layout: Layout, draw_l: Array, time_s: float) -> None:
    """Give the tanks this step's draws, and let every thermostat decide on a fresh reading."""
    _update_water_inputs(homes.tanks, homes.water_thermostats, draw_l)
    _update_room_inputs(homes.buildings, homes.rooms, homes.room_thermostats, layout.room_of)
    for thermostats in (homes.water_thermostats, homes.room_thermostats, homes.charge_thermostats):
        switch_thermostats(thermostats, time_s)


# These two are kernels because NumPy would pull every record through the processor's cache once for each field.
@njit(cache=True)
def _update_water_inputs(tanks: Records, thermostats: Records, draw_l: Array) -> None:
    for row in range(len(tanks)):
        tanks[row]["draw_l"] = draw_l[row]
        thermostats[row]["reading"] = tanks[row]["sensor_c"]


@njit(cache=True)
def _update_room_inputs(buildings: Records, rooms: Records, thermostats: Records, room_of: Rows) -> None:
    for row, room in enumerate(room_of):
        thermostats[row]["reading"] = buildings[room]["room_c"]
        thermostats[row]["default"] = rooms[room]["default_c"]


def heat(homes: Homes, layout: Layout, outdoor_c: float, sun_kw_m2: float, step_s: float) -> Array:
    """Run the heaters as their thermostats ask, move the heat, and return each device's electric power."""
    _run_heaters(homes, layout, outdoor_c, step_s)
    homes.tanks["heat_kw"][layout.pumps] = homes.pumps["tank_heat_kw"]
    step_tanks(homes.tanks, step_s)
    _heat_buildings(homes, layout, outdoor_c, sun_kw_m2, step_s)
    element_kw = homes.tanks["heat_kw"][layout.resistive]
    return np.concatenate([element_kw, homes.pumps["power_kw"], homes.heaters["power_kw"]])


def _run_heaters(homes: Homes, layout: Layout, outdoor_c: float, step_s: float) -> None:
    pumps = homes.pumps
    pump_thermostats = homes.room_thermostats[: len(pumps)]
    heater_thermostats = homes.room_thermostats[len(pumps) :]
    switch_elements(homes.tanks[layout.resistive], homes.water_thermostats[layout.resistive], homes.element_kw)
    pumps["emitter_c"] = homes.buildings["emitter_c"][layout.pump_rooms]
    heat_pump.step_heat_pumps(pumps, homes.water_thermostats[layout.pumps], pump_thermostats, outdoor_c, step_s)
    step_storage_heaters(homes.heaters, homes.charge_thermostats, heater_thermostats, step_s)


def _heat_buildings(homes: Homes, layout: Layout, outdoor_c: float, sun_kw_m2: float, step_s: float) -> None:
    buildings = homes.buildings
    heater_kw = homes.heaters["room_heat_kw"]
    home_kw = sum(heater_kw[heater::HEATERS_PER_HOME] for heater in range(HEATERS_PER_HOME))
    buildings["heat_kw"][layout.heater_rooms] = home_kw
    buildings["heat_kw"][layout.pump_rooms] = homes.pumps["room_heat_kw"]
    programmes.air_rooms(buildings, homes.rooms, outdoor_c)
    step_buildings(buildings, outdoor_c, GROUND_C, sun_kw_m2, step_s)


def stored_electric_kwh(homes: Homes, layout: Layout, outdoor_c: float) -> Array:
    """Return the electricity that each device would need to put back the heat that it has stored."""
    water_kwh = tank_heat_kwh(homes.tanks)
    water_kwh[layout.pumps] /= steady_water_cop(
        homes.pumps, homes.water_thermostats["default"][layout.pumps], outdoor_c
    )
    mass_kwh = building_heat_kwh(homes.buildings, DESIGN_ROOM_C)
    mass_kwh[layout.pump_rooms] /= steady_room_cop(homes.pumps, outdoor_c)
    mass_kwh[layout.heater_rooms] /= HEATERS_PER_HOME
    return np.concatenate([water_kwh, homes.heaters["core_kwh"]]) + layout.from_rooms(mass_kwh, 0.0)


def steady_water_cop(pumps: Records, water_c: Array, outdoor_c: float) -> Array:
    """Return the COP of heating water to this temperature, with defrosting."""
    return _full_load_cop(pumps, water_c, outdoor_c) / _defrost_factor(pumps, outdoor_c)


def steady_room_cop(pumps: Records, outdoor_c: float) -> Array:
    """Return the COP of keeping the house warm in this weather, at the load that this takes and with defrosting."""
    modulation = _steady_modulation(pumps, outdoor_c)
    part_load_factor = heat_pump.part_load_heat(modulation, pumps["part_load_gain"]) / modulation
    return _curve_cop(pumps, outdoor_c) * part_load_factor / _defrost_factor(pumps, outdoor_c)


def _steady_modulation(pumps: Records, outdoor_c: float) -> Array:
    """Return the share of rated power at which each heat pump keeps its house warm in this weather."""
    need_kw = pumps["loss_kw_per_k"] * (DESIGN_ROOM_C - outdoor_c)
    full_heat_kw = pumps["rated_kw"] * _curve_cop(pumps, outdoor_c)
    return heat_pump.steady_modulation(need_kw / full_heat_kw, pumps["part_load_gain"])


def _curve_cop(pumps: Records, outdoor_c: float) -> Array:
    """Return the COP at full load, with the supply temperature of the heating curve."""
    curve_c = heat_pump.heating_curve_c(outdoor_c, pumps["design_outdoor_c"], pumps["design_supply_c"])
    return _full_load_cop(pumps, curve_c, outdoor_c)


def _full_load_cop(pumps: Records, supply_c: Array, outdoor_c: float) -> Array:
    source_c = np.where(pumps["ground_source"], heat_pump.BRINE_C, outdoor_c)
    return heat_pump.carnot_cop(supply_c, source_c, pumps["quality"])


def _defrost_factor(pumps: Records, outdoor_c: float) -> Array:
    """Return the factor by which defrosting raises each heat pump's use of electricity."""
    needs_defrosts = pumps["defrosts"] & heat_pump.is_frosty(outdoor_c)
    return np.where(needs_defrosts, 1 + heat_pump.defrost_surcharge(pumps), 1.0)
