"""The limits that the controller keeps. The plan, the MPC and the safety filter all take them from here.

`min_c` and `max_c` are the limits in a device's description. A *floor* or a *ceiling* is what the controller aims to
stay within, a margin inside them. A *reserve* here is heat that a tank or core keeps, not a service to the grid.
"""

import numpy as np

from controller.estimation.cold_chance import deficit_at_kwh
from controller.estimation.cop import COMPRESSOR_LIMIT_C
from controller.estimation.draw_profiles import profile_hour
from controller.estimation.estimator import Estimator
from controller.estimation.memo import memoised
from controller.estimation.tank_sensors import MAINS_C
from controller.estimation.thermostats import setback_k as setback_k
from controller.settings import ControlSettings
from devices.common.columns import Array, Rows, fill_nan
from devices.common.schedule import HOUR_S
from devices.wire.batches import DescriptionBatch

# Values without a reason beside them are assumptions.
FULL_BELOW_CEILING_K = 5.0  # the water under the heater stays cooler, and a tank within its deadband cannot start
LEAST_FULL_ABOVE_MAINS_K = 5.0
LUKEWARM_WORTH = 0.8  # of the same heat in water that is hot enough to tap
LARGE_DRAW_KWH = 1.0  # a shower, which may come at any hour
# A household that uses more than this takes baths too, which a tank with one sensor does not see coming.
ORDINARY_DAY_KWH = 6.5
BATH_SHARE = 0.7  # of its further use, which is added to that large draw
DRAW_SPREAD_KWH = 3.0  # draws come in lumps, so the reserve grows with the root of this times the expected heat
MOST_WATER_RESERVE_SHARE = 0.85  # of the heat at which the tank's own thermostat switches on

# A tank without a sensor.
SENSORLESS_MARGIN_SHARE = 0.2  # of a full tank, is not counted on for each unit of `water_margin` above 1
MOST_COLD_CHANCE = 0.025  # that a draw comes cold; beyond it the tank heats, whatever it bids; tuned

PUMP_ERROR_SIGMAS = 0.2  # a room's margin, in standard deviations of its model's four-hour error
CORE_ERROR_SIGMAS = 0.1  # a storage heater's own thermostat holds the floor, so its model only times the warm-up
ORDINARY_DOUBT_K = 0.05  # of a sensor that reads tenths
UNREPORTED_CHANGE_K = 0.35  # of a sensor that reports only on a change
CEILING_MARGIN_K = 0.4  # for the heat still in the emitter
MOST_CEILING_MARGIN_SHARE = 0.15  # of the band from `min_c` to `max_c`

CORE_RESERVE_H = 0.75  # of its output
CORE_SPARE_SHARE = 0.04  # of its capacity, on top of that
MOST_CORE_SPARE_H = 3 * CORE_RESERVE_H
MOST_CORE_RESERVE_SHARE = 0.5


@memoised
def highest_setpoint_c(estimator: Estimator) -> Array:
    """Return, by tank, the highest setpoint in ordinary use. A heat pump uses its backup element only for `min_c`."""
    devices = estimator.tanks.devices
    pump_limit_c = np.maximum(devices.water_min_c + devices.water_deadband_k, COMPRESSOR_LIMIT_C)
    pump_ceiling_c = np.minimum(devices.water_default_setpoint_c, pump_limit_c)
    return np.minimum(devices.water_max_c, np.where(estimator.tanks.by_heat_pump, pump_ceiling_c, np.inf))


def water_ceiling_c(estimator: Estimator) -> Array:
    """Return, by tank, where it cuts out in ordinary use. Without a sensor, that is taken to be as described."""
    by_sensor_c = np.fmin(highest_setpoint_c(estimator), estimator.cut_outs.state.ceiling_c)
    return np.where(estimator.sensorless.in_use, estimator.tanks.devices.water_default_setpoint_c, by_sensor_c)


@memoised
def full_tank_kwh(estimator: Estimator) -> Array:
    """Return the heat above the mains that each tank holds when its thermostat cuts out at the ceiling."""
    above_mains_k = water_ceiling_c(estimator) - FULL_BELOW_CEILING_K - MAINS_C
    return np.maximum(above_mains_k, LEAST_FULL_ABOVE_MAINS_K) * estimator.tanks.kwh_per_k


@memoised
def usable_water_kwh(estimator: Estimator) -> Array:
    """Return the heat that each tank has in store, as it is held against `water_reserve_kwh`."""
    usable_kwh = estimator.tanks.usable_kwh()
    sensorless = estimator.sensorless.in_use
    if sensorless.any():
        np.copyto(usable_kwh, full_tank_kwh(estimator) - estimator.sensorless.state.deficit_kwh, where=sensorless)
    return usable_kwh


def sensorless_unusable_kwh(estimator: Estimator, settings: ControlSettings, tanks: Rows) -> Array:
    """Return the part of a full tank that is not counted on, for some tanks without a sensor."""
    return (settings.water_margin - 1) * SENSORLESS_MARGIN_SHARE * full_tank_kwh(estimator)[tanks]


def tank_fill(estimator: Estimator) -> Array:
    """Return the state at which each tank's bid is read, from 0 for empty to 1 for full.

    Lukewarm water gives no shower, but it has less far to go than cold water, so it counts in part.
    """
    tanks = estimator.tanks
    usable_kwh = usable_water_kwh(estimator)
    lukewarm_kwh = (tanks.state.mean_c - MAINS_C) * tanks.kwh_per_k - usable_kwh
    lukewarm_kwh[estimator.sensorless.in_use] = 0.0
    return fill_nan((usable_kwh + LUKEWARM_WORTH * lukewarm_kwh) / full_tank_kwh(estimator), 1.0)


def water_reserve_kwh(
    estimator: Estimator, week_s: Array, settings: ControlSettings, tanks: Rows | slice = slice(None)
) -> Array:
    """Return (times, tanks): the usable heat below which a tank heats, whatever it bids.

    It covers an hour's draws as a bad day would bring them, and is never more than the tank's own thermostat keeps.
    A tank that is stirred or heavily used keeps just as much as that thermostat, and caution moves it there too.
    """
    hourly_kwh = _coming_hourly_draw_kwh(estimator.draw_profiles.state.draw_kw[tanks], week_s)
    heavy_use_kwh = (estimator.draw_profiles.state.daily_kwh[tanks] - ORDINARY_DAY_KWH).clip(0)
    large_draw_kwh = LARGE_DRAW_KWH + np.where(estimator.tanks.has_top_sensor[tanks], 0.0, BATH_SHARE * heavy_use_kwh)
    reserve_kwh = hourly_kwh + settings.water_margin * (large_draw_kwh + np.sqrt(DRAW_SPREAD_KWH * hourly_kwh))
    devices = estimator.tanks.devices
    thermostat_c = np.fmin(devices.water_default_setpoint_c, estimator.cut_outs.state.ceiling_c)
    thermostat_above_mains_k = (thermostat_c - devices.water_deadband_k - MAINS_C)[tanks]
    most_kwh = MOST_WATER_RESERVE_SHARE * thermostat_above_mains_k * estimator.tanks.kwh_per_k[tanks]
    reserve_kwh = np.minimum(reserve_kwh, most_kwh)
    sensorless = estimator.sensorless.in_use[tanks]
    if sensorless.any():
        rows = np.arange(len(devices))[tanks][sensorless]
        reserve_kwh[:, sensorless] = _sensorless_reserve_kwh(estimator, settings, rows)
    caution = np.where(
        estimator.stirring.needs_thermostat_level, 1.0, estimator.watch.state.caution[estimator.tanks.rows]
    )
    held = caution[tanks] > 0
    if held.any():
        level_kwh = (thermostat_above_mains_k - FULL_BELOW_CEILING_K) * estimator.tanks.kwh_per_k[tanks]
        level_kwh[sensorless] = full_tank_kwh(estimator)[tanks][sensorless]
        reserve_kwh[:, held] += caution[tanks][held] * (level_kwh[held] - reserve_kwh[:, held]).clip(0)
    return reserve_kwh


def _sensorless_reserve_kwh(estimator: Estimator, settings: ControlSettings, tanks: Rows) -> Array:
    full_kwh = full_tank_kwh(estimator)[tanks]
    usable_kwh = full_kwh - sensorless_unusable_kwh(estimator, settings, tanks)
    most_deficit_kwh = deficit_at_kwh(MOST_COLD_CHANCE, usable_kwh, estimator.sensorless.state.lump_kwh[tanks])
    return (full_kwh - most_deficit_kwh).clip(0)


def _coming_hourly_draw_kwh(profile_kw: Array, week_s: Array) -> Array:
    """Return (times, tanks): the mean draw in the two hours from each time, which overlap three hours of the clock."""
    past_share = (week_s % HOUR_S / HOUR_S)[:, None]
    hours = profile_hour(week_s + HOUR_S * np.arange(3)[:, None])
    this_hour_kw, next_hour_kw, hour_after_kw = profile_kw.T[hours]
    return ((1 - past_share) * this_hour_kw + next_hour_kw + past_share * hour_after_kw) / 2


def room_floor_c(estimator: Estimator, settings: ControlSettings) -> Array:
    """Return, by room, the lowest temperature to aim for in comfort hours.

    A room that is predicted badly stays warmer, but for that reason never warmer than its own thermostat keeps it.
    """
    rooms = estimator.rooms
    devices = rooms.devices
    sigmas = np.where(rooms.has_core, CORE_ERROR_SIGMAS, PUMP_ERROR_SIGMAS)
    margin_k = settings.room_margin_k + sigmas * np.sqrt(rooms.state.error_k2)
    margin_k += _reading_doubt_k(estimator)
    thermostat_c = np.maximum(devices.room_default_setpoint_c - devices.room_deadband_k, devices.room_min_c)
    highest_floor_c = np.maximum(thermostat_c, devices.room_min_c + settings.room_margin_k)
    floor_c = np.minimum(devices.room_min_c + margin_k, highest_floor_c)
    return floor_c + estimator.watch.state.caution[rooms.rows] * (highest_floor_c - floor_c)


def _reading_doubt_k(estimator: Estimator) -> Array:
    """Return, by room, how far it may have fallen before its sensor says so, beyond what an ordinary one hides."""
    rooms = estimator.rooms
    for_steps_k = (rooms.state.sensor_step_k / 2 - ORDINARY_DOUBT_K).clip(0)
    return np.where(estimator.readings.reports_on_change[rooms.rows], UNREPORTED_CHANGE_K, for_steps_k)


def room_ceiling_c(devices: DescriptionBatch) -> Array:
    """Return the temperature at which heating stops."""
    band_k = devices.room_max_c - devices.room_min_c
    return devices.room_max_c - np.minimum(CEILING_MARGIN_K, MOST_CEILING_MARGIN_SHARE * band_k)


def core_reserve_kwh(capacity_kwh: Array, output_kw: Array) -> Array:
    """Return the charge to keep. A heater whose room needs nothing may be empty, since what it holds leaks away."""
    spare_kwh = np.minimum(CORE_SPARE_SHARE * capacity_kwh, MOST_CORE_SPARE_H * output_kw)
    return np.minimum(spare_kwh + CORE_RESERVE_H * output_kw, MOST_CORE_RESERVE_SHARE * capacity_kwh)
