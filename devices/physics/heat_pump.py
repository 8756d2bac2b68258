"""An air- or ground-source heat pump that serves a room and a tank, with backup heaters for both.

A unit is either on or off, or it modulates: its inverter runs the compressor at a share of rated power, which is called
its modulation. COP is the coefficient of performance, heat over electricity. A value without a source is an assumption.
"""

from typing import Any, TypeVar

import numpy as np
from numba import njit
from numba.extending import register_jitable

from devices.common.columns import Array, Mask
from devices.common.schedule import HOUR_S
from devices.common.units import ZERO_C_IN_K
from devices.physics.records import Record, Records, record_type

# The COP at full load (Patteeuw 2016, eq. 8.18 and Table 8.3)
AIR_QUALITY = 0.38  # the share of the Carnot limit that an air-source unit reaches
GROUND_QUALITY = 0.5  # and a ground-source unit
APPROACH_K = 10.0  # what the heat exchangers add to the lift from source to supply

# Temperatures of source and supply
LEAST_LIFT_K = 10.0  # keeps the COP finite when the source is nearly as warm as the supply
BRINE_C = 5.0  # the source of a ground-source unit, all year
CURVE_END_C = 20.0  # the outdoor temperature at which the heating curve ends
CURVE_FOOT_C = 25.0  # the supply temperature there
SUPPLY_ABOVE_EMITTER_K = 2.5
SUPPLY_ABOVE_TANK_K = 5.0

# Control of the room
LEAST_MODULATION = 0.3  # of rated power (Patteeuw 2016, §3.5)
PROPORTIONAL_BAND_K = 1.0  # a proportional unit adds all of its rated power over this shortfall
BACKUP_ON_BELOW_K = 1.7  # under the setpoint; past the 1.25 K at which a proportional unit is flat out
BACKUP_OFF_BELOW_K = 1.2  # half a kelvin of hysteresis, as the room's thermostat has

# Frost on the outdoor coil
FROST_FROM_C = -7.0  # colder air holds too little water
FROST_UP_TO_C = 5.0  # in warmer air the coil stays above freezing
FROST_BUILD_UP_S = 2700.0  # at full load; frost grows with the heat taken from the air, so more slowly at part load
DEFROST_PAUSE_S = 60.0
DEFROST_PAUSE_POWER = 0.03  # of rated power: only the pump runs
DEFROST_MELT_S = 240.0
DEFROST_MELT_POWER = 0.6  # of rated power
DEFROST_S = DEFROST_PAUSE_S + DEFROST_MELT_S
# The electricity for defrosting, per unit used for heating in frosty weather.
DEFROST_SURCHARGE = (DEFROST_PAUSE_S * DEFROST_PAUSE_POWER + DEFROST_MELT_S * DEFROST_MELT_POWER) / FROST_BUILD_UP_S

# Cooling, by a reversible unit
COOLS_ABOVE_OUTDOOR_C = 20.0  # it begins only in weather as warm as this
COOLING_COP = 3.0  # heat taken out, over electricity

Quantity = TypeVar("Quantity", float, Array)

HEAT_PUMP = record_type(
    # The unit and its installer's settings
    "rated_kw",  # the compressor's electrical power at full load
    "backup_kw",
    "quality",  # the share of the Carnot limit
    "coil_max_c",  # the compressor heats the tank up to this, and the backup heater beyond it
    "min_on_s",
    "min_off_s",
    "design_supply_c",  # the heating curve gives this supply temperature at `design_outdoor_c`
    "design_outdoor_c",
    "loss_kw_per_k",  # the house's heat loss, from which a proportional unit finds its steady modulation
    "standby_kw",
    "part_load_gain",  # the share by which the COP at the least modulation exceeds that at full load; may be negative
    "gain_per_k",  # of the proportional-integral (PI) controller, whose output is the modulation
    "integral_time_s",
    "cooling_setpoint_c",  # the middle of the deadband; commands do not move it
    # How the unit differs from the usual defrost and backup heater above
    "longer_pause_s",
    "longer_melt_s",
    "lower_melt_power",
    "earlier_backup_k",
    # The state
    "integral",  # the PI controller's integral term
    "frost_s",  # the running time at full load that gives as much frost as the coil holds
    "defrosted_s",  # the time spent in the present defrost
    "emitter_c",  # the building's, set before each step
    "held_s",  # the time since the compressor last started or stopped
    # The last step's results
    "power_kw",
    "room_heat_kw",  # negative while it cools
    "tank_heat_kw",
    # Running totals
    "room_backup_kwh",
    "tank_backup_kwh",
    # The unit's options
    ground_source=np.bool_,
    modulating=np.bool_,
    guards_cycles=np.bool_,  # it keeps `min_on_s` and `min_off_s` itself
    pi_control=np.bool_,  # a modulating unit without this is proportional
    defrosts=np.bool_,
    has_room_backup=np.bool_,
    reversible=np.bool_,
    # What is switched on
    wants_cooling=np.bool_,
    cooling=np.bool_,  # the room's circuit is reversed
    room_backup_on=np.bool_,
    running=np.bool_,  # the compressor, through a defrost too
    on_tank=np.bool_,  # the compressor's heat goes to the tank, and not to the room
)


@register_jitable
def carnot_cop(supply_c: Array, source_c: Array, quality: Array) -> Array:
    """Return the COP at full load, as the share `quality` of the Carnot limit (Patteeuw 2016, eq. 8.18).

    Defrosting is not included.
    """
    lift_k = np.maximum(supply_c - source_c, LEAST_LIFT_K)
    return quality * (supply_c + ZERO_C_IN_K) / (lift_k + APPROACH_K)


@register_jitable
def heating_curve_c(outdoor_c: float, design_outdoor_c: Array, design_supply_c: Array) -> Array:
    """Return the supply temperature in °C, which rises in a line to its design value as the weather gets colder."""
    load_share = (CURVE_END_C - outdoor_c) / (CURVE_END_C - design_outdoor_c)
    limited_share = np.minimum(np.maximum(load_share, 0.0), 1.0)
    return CURVE_FOOT_C + limited_share * (design_supply_c - CURVE_FOOT_C)


@register_jitable
def part_load_heat(modulation: Quantity, part_load_gain: Quantity) -> Quantity:
    """Return the share of full heat that a share of rated power gives (Patteeuw 2016, eq. 3.7-3.9).

    Heat is linear in power from the least modulation, where the COP is `1 + part_load_gain` times that at full load.
    As printed, eq. 3.9 takes the difference of the two COPs for the slope, and so misses the full-load point.
    """
    turned_down = (1 - modulation) / (1 - LEAST_MODULATION)  # 0 at full load, and 1 at the least modulation
    return modulation + part_load_gain * LEAST_MODULATION * turned_down


def steady_modulation(heat_share: Array, part_load_gain: Array) -> Array:
    """Return the share of rated power at which an inverter gives this share of its full heat.

    This is the inverse of `part_load_heat`. For less heat than the least modulation gives, the unit cycles at that.
    """
    least_heat_share = LEAST_MODULATION * (1 + part_load_gain)
    turned_up = np.clip((heat_share - least_heat_share) / (1 - least_heat_share), 0.0, 1.0)
    return LEAST_MODULATION + turned_up * (1 - LEAST_MODULATION)


def defrost_surcharge(pumps: Records) -> Array:
    """Return `DEFROST_SURCHARGE` for each unit's own defrost."""
    pause_s = DEFROST_PAUSE_S + pumps["longer_pause_s"]
    melt_s = DEFROST_MELT_S + pumps["longer_melt_s"]
    melt_power = DEFROST_MELT_POWER - pumps["lower_melt_power"]
    return (pause_s * DEFROST_PAUSE_POWER + melt_s * melt_power) / FROST_BUILD_UP_S


def is_frosty(outdoor_c: Array | float) -> Mask:
    """Return whether an outdoor coil gathers frost."""
    return np.logical_and(outdoor_c >= FROST_FROM_C, outdoor_c <= FROST_UP_TO_C)


@njit(cache=True, error_model="numpy")
def step_heat_pumps(
    pumps: Records, water_thermostats: Records, room_thermostats: Records, outdoor_c: float, step_s: float
) -> None:
    """Answer each unit's two thermostats, hot water first. Set its `power_kw`, `room_heat_kw` and `tank_heat_kw`."""
    for row in range(len(pumps)):
        pump: Record = pumps[row]
        water: Record = water_thermostats[row]
        room: Record = room_thermostats[row]

        # Decide what runs.
        coil_can_heat = water.reading < min(pump.coil_max_c, water.highest)
        calls_for_cooling = pump.reversible and _switch_cooling(pump, room, outdoor_c)
        room_calls = room.calling or calls_for_cooling
        wants_compressor = coil_can_heat if water.calling else room_calls
        _switch_compressor(pump, wants_compressor)
        pump.held_s += step_s
        # A compressor that has to run on stays with the circuit that it was serving.
        stays_on_tank = pump.on_tank and not room_calls
        pump.on_tank = coil_can_heat and (water.calling or stays_on_tank)
        defrosting = pump.running and pump.frost_s >= FROST_BUILD_UP_S
        serves_room = pump.running and not pump.on_tank and not defrosting
        heats_room = serves_room and not pump.cooling
        _switch_room_backup(pump, room, heats_room)
        # While the room calls for heat that the unit cannot give, the integral would only wind up.
        if pump.pi_control and room.enabled and (heats_room or not room.calling):
            _integrate(pump, room, step_s)

        # Work out the power and the heat.
        pump.room_heat_kw = 0.0
        pump.tank_heat_kw = 0.0
        source_c = BRINE_C if pump.ground_source else outdoor_c
        modulation = 0.0
        if defrosting:
            _defrost(pump, step_s)
        elif heats_room:
            modulation = _heat_room(pump, room, outdoor_c, source_c)
        elif serves_room:
            _cool_room(pump, room)
        elif pump.running:
            modulation = 1.0
            _heat_tank(pump, water, source_c)
        elif water.calling and not coil_can_heat:
            pump.power_kw = pump.backup_kw
            pump.tank_heat_kw = pump.backup_kw
            pump.tank_backup_kwh += pump.backup_kw * step_s / HOUR_S
        else:
            pump.power_kw = pump.standby_kw
        if pump.room_backup_on:
            pump.room_backup_kwh += pump.backup_kw * step_s / HOUR_S

        # Let frost thaw or grow.
        if outdoor_c > FROST_UP_TO_C and not defrosting:
            _clear_frost(pump)
        elif pump.defrosts and outdoor_c >= FROST_FROM_C:
            pump.frost_s += modulation * step_s


@register_jitable
def _switch_compressor(pump: Record, wanted: bool) -> None:
    shortest_s = pump.min_on_s if pump.running else pump.min_off_s
    locked = pump.guards_cycles and pump.held_s < shortest_s
    if wanted != pump.running and not locked:
        pump.running = wanted
        pump.held_s = 0.0


@register_jitable
def _switch_cooling(pump: Record, room: Record, outdoor_c: float) -> bool:
    """Return whether the room calls for cooling. The circuit stays reversed until that run has ended."""
    excess_k = room.reading - pump.cooling_setpoint_c
    if excess_k <= -room.deadband / 2:
        pump.wants_cooling = False
    elif excess_k >= room.deadband / 2 and outdoor_c > COOLS_ABOVE_OUTDOOR_C:
        pump.wants_cooling = True
    pump.cooling = pump.wants_cooling or (pump.cooling and pump.running and not room.calling)
    return pump.wants_cooling and room.enabled


@register_jitable
def _cool_room(pump: Record, room: Record) -> None:
    """Set the power and the heat that is taken out. An inverter turns up as the room gets warmer."""
    wanted = LEAST_MODULATION + (room.reading - pump.cooling_setpoint_c) / PROPORTIONAL_BAND_K
    modulation = min(max(wanted, LEAST_MODULATION), 1.0) if pump.modulating else 1.0
    pump.power_kw = pump.rated_kw * modulation
    pump.room_heat_kw = -COOLING_COP * pump.power_kw


@register_jitable
def _switch_room_backup(pump: Record, room: Record, heats_room: bool) -> None:
    """Run the backup heater while the room is far too cold. It is in the room's circuit, so it never runs alone."""
    threshold_k = BACKUP_OFF_BELOW_K if pump.room_backup_on else BACKUP_ON_BELOW_K
    far_too_cold = room.setpoint - room.reading > threshold_k - pump.earlier_backup_k
    pump.room_backup_on = pump.has_room_backup and heats_room and room.calling and far_too_cold


@register_jitable(error_model="numpy")
def _integrate(pump: Record, room: Record, step_s: float) -> None:
    """Move the PI controller's integral term, unless that would push its output further past 0 or 1."""
    proportional = pump.gain_per_k * _shortfall_k(room)
    output = pump.integral + proportional
    saturated = output >= 1.0 if proportional > 0 else output <= 0.0
    if not saturated:
        pump.integral += proportional * step_s / pump.integral_time_s


@register_jitable
def _shortfall_k(room: Record) -> float:
    """Return how far the room is below the middle of the deadband.

    An inverter aims there, so that its thermostat keeps calling for as long as it can match the load.
    """
    return room.setpoint - room.deadband / 2 - room.reading


@register_jitable
def _defrost(pump: Record, step_s: float) -> None:
    """Pause while the valve reverses, then melt the frost. A defrost that is cut off goes on at the next start."""
    pausing = pump.defrosted_s < DEFROST_PAUSE_S + pump.longer_pause_s
    melt_power = DEFROST_MELT_POWER - pump.lower_melt_power
    pump.power_kw = pump.rated_kw * (DEFROST_PAUSE_POWER if pausing else melt_power)
    pump.defrosted_s += step_s
    if pump.defrosted_s >= DEFROST_S + pump.longer_pause_s + pump.longer_melt_s:
        _clear_frost(pump)


@register_jitable
def _clear_frost(pump: Record) -> None:
    pump.frost_s = 0.0
    pump.defrosted_s = 0.0


@register_jitable
def _heat_room(pump: Record, room: Record, outdoor_c: float, source_c: Any) -> float:
    """Set the power and the room's heat, and return the modulation."""
    curve_c = heating_curve_c(outdoor_c, pump.design_outdoor_c, pump.design_supply_c)
    supply_c = max(curve_c, pump.emitter_c + SUPPLY_ABOVE_EMITTER_K)
    cop = carnot_cop(supply_c, source_c, pump.quality)
    modulation = _modulation(pump, room, outdoor_c, cop)
    backup_kw = pump.backup_kw if pump.room_backup_on else 0.0
    pump.power_kw = pump.rated_kw * modulation + backup_kw
    pump.room_heat_kw = pump.rated_kw * part_load_heat(modulation, pump.part_load_gain) * cop + backup_kw
    return modulation


@register_jitable(error_model="numpy")
def _modulation(pump: Record, room: Record, outdoor_c: float, cop: Any) -> float:
    """Return the share of rated power for the room: a steady share, corrected by how far the room is off."""
    if not pump.modulating:
        return 1.0
    if not room.calling:  # the unit is only finishing its shortest run
        return LEAST_MODULATION
    if pump.pi_control:
        wanted = pump.integral + pump.gain_per_k * _shortfall_k(room)
    else:
        steady_heat_kw = max(pump.loss_kw_per_k * (room.setpoint - outdoor_c), 0.0)
        steady_share = steady_heat_kw / (pump.rated_kw * cop)
        wanted = steady_share + _shortfall_k(room) / PROPORTIONAL_BAND_K
    return min(max(wanted, LEAST_MODULATION), 1.0)


@register_jitable
def _heat_tank(pump: Record, water: Record, source_c: Any) -> None:
    """Set the power and the tank's heat. Water is heated at full load."""
    supply_c = water.reading + SUPPLY_ABOVE_TANK_K
    pump.power_kw = pump.rated_kw
    pump.tank_heat_kw = pump.rated_kw * carnot_cop(supply_c, source_c, pump.quality)
