"""From the estimates of tanks, rooms and cores to the linear stores that the day-ahead plan works with."""

from dataclasses import dataclass, replace

import numpy as np

from controller.estimation import comfort
from controller.estimation.cop import WATER_COP, relative_cop
from controller.estimation.draw_profiles import profile_hour
from controller.estimation.estimator import Estimator
from controller.estimation.registry import has_tank, heats_room
from controller.estimation.room_model import AIR, AIR_LAG, EMITTER, EMITTER_LAG, HEAT, LOSS, RoomModels
from controller.estimation.rooms import CORE_LOSS_PER_H
from controller.estimation.tank_sensors import MAINS_C
from controller.estimation.tanks import AMBIENT_C
from controller.estimation.thermostats import scheduled_c
from controller.flexibility.stores import Stores
from controller.inputs.forecast import Forecast
from controller.settings import SAME_COMFORT_K, ControlSettings
from devices.common.columns import Array, Rows
from devices.common.schedule import HOUR_S, HOURS_PER_DAY, QUARTER_H, QUARTER_S

# Values without a reason beside them are assumptions.

# The safety filter switches on at a limit itself, so a cycling device stays this far inside it on average.
TANK_CYCLE_K = 17.0  # also what a tank's own bids keep above the reserve
SENSORLESS_CYCLE_K = 5.0  # its reserve already allows for the draws that are not seen
ROOM_CYCLE_K = 0.3
CORE_CYCLE_SHARE = 0.04  # of its capacity

# A heat pump that serves both a tank and a room has at most these shares of its time for each.
WATER_TIME_SHARE = 0.4
ROOM_TIME_SHARE = 0.93

MEAN_DEADBANDS_BELOW_SETPOINT = 0.7  # where a thermostat holds a tank's mean temperature
SHORTEST_REHEAT_QUARTERS = 2  # a tank that has started heating goes on for a while
REHEAT_LAG_S = 1800  # from a draw to the middle of the heating that it forces

# The shares of a need that force some devices to heat at once, however full the others are.
UNAVOIDABLE_DRAW_SHARE = 0.33
UNAVOIDABLE_ONE_SENSOR_DRAW_SHARE = 0.6  # such a tank heats as soon as it is in doubt; tuned
UNAVOIDABLE_PUMPED_DRAW_SHARE = 0.85
UNAVOIDABLE_UPKEEP_SHARE = 0.26  # of the heat that holds a room at its floor

QUICK_EMITTER_SHARE = 0.5  # over the hours that load is shifted, about half of the emitter's lag has played out

# Heat that is planned for a room and not needed is wasted, so a warm, unheated room is expected to stay warm.
UNHEATED_BELOW = 0.03  # of its heater's rating
MOST_FREE_WARMTH_K = 2.0
FREE_WARMING_PER_H = 0.06  # of its warmth above the thermostat's

LEAST_WASTED_LEAK_SHARE = 0.15
NIGHT_STARTS_S = 23 * HOUR_S  # the usual night tariff, as in Ireland
NIGHT_H = 8.0


@dataclass(frozen=True, eq=False)
class DeviceModels:
    """Stores of one sort. Arrays are (quarters, stores), or broadcast to it."""

    stores: Stores
    unmanaged_kw: Array  # what the devices' own thermostats would draw
    on_kw: Array  # (stores,): what each draws when it runs
    unavoidable_kw: Array  # what some of them must draw however full the others are
    random_kw: Array | float = 0.0  # the part of the demand that comes in unforeseeable lumps
    cop: Array | float = 1.0  # the usual one, by which heat was turned into electricity
    same: Stores | None = None  # whose lower energy bound is just as warm as `comfort = "same"` asks


def tank_models(estimator: Estimator, tanks: Rows, forecast: Forecast, settings: ControlSettings) -> DeviceModels:
    """Return the models of some rows of `Tanks`."""
    table = estimator.tanks
    devices = table.devices
    profiles = estimator.draw_profiles.state
    pumped = table.by_heat_pump[tanks]
    cop = np.where(pumped, WATER_COP, 1.0)
    efficiency = np.where(pumped, relative_cop(forecast.outdoor_c)[:, None], 1.0)
    kwh_per_k = table.kwh_per_k[tanks] / cop  # of electricity
    lost_share = profiles.loss_per_h[tanks] * QUARTER_H
    profile_kw = profiles.draw_kw[tanks].T
    draw_kw = profile_kw[profile_hour(forecast.week_s)] / cop
    on_kw = estimator.activity.state.water_on_kw[table.rows[tanks]]

    below_setpoint_k = MEAN_DEADBANDS_BELOW_SETPOINT * devices.water_deadband_k[tanks]
    thermostat_c = devices.water_default_setpoint_c[tanks] - below_setpoint_k
    floor_c = np.minimum(_tank_floor_c(estimator, tanks, forecast, settings), thermostat_c)
    ceiling_c = comfort.water_ceiling_c(estimator)[tanks] - below_setpoint_k
    stores = Stores(
        start_kwh=table.state.mean_c[tanks] * kwh_per_k,
        quick_h=np.zeros(len(tanks)),
        keep=1 - lost_share,
        efficiency=efficiency,
        drift_kwh=lost_share * AMBIENT_C * kwh_per_k - draw_kw * QUARTER_H,
        floor_kwh=floor_c * kwh_per_k,
        ceiling_kwh=ceiling_c * kwh_per_k,
        most_kw=on_kw * np.where(heats_room(devices)[tanks], WATER_TIME_SHARE, 1.0),
    )
    reheat_kw = profile_kw[profile_hour(forecast.week_s - REHEAT_LAG_S)] / cop / efficiency
    element_share = np.where(table.has_top_sensor[tanks], UNAVOIDABLE_DRAW_SHARE, UNAVOIDABLE_ONE_SENSOR_DRAW_SHARE)
    return DeviceModels(
        stores=stores,
        unmanaged_kw=replace(stores, floor_kwh=thermostat_c * kwh_per_k).lower_bound_kw(),
        on_kw=on_kw,
        unavoidable_kw=np.where(pumped, UNAVOIDABLE_PUMPED_DRAW_SHARE, element_share) * reheat_kw,
        random_kw=reheat_kw,
        cop=cop,
    )


def _tank_floor_c(estimator: Estimator, tanks: Rows, forecast: Forecast, settings: ControlSettings) -> Array:
    """Return (quarters, tanks): the mean temperature at which the safety filter alone would keep each tank."""
    reserve_kwh = comfort.water_reserve_kwh(estimator, forecast.week_s + QUARTER_S, settings, tanks)
    earlier_kwh = reserve_kwh[:-SHORTEST_REHEAT_QUARTERS]
    reserve_kwh[SHORTEST_REHEAT_QUARTERS:] = np.maximum(reserve_kwh[SHORTEST_REHEAT_QUARTERS:], earlier_kwh)
    cycle_k = np.where(estimator.sensorless.in_use[tanks], SENSORLESS_CYCLE_K, TANK_CYCLE_K)
    return MAINS_C + reserve_kwh / estimator.tanks.kwh_per_k[tanks] + cycle_k


def room_models(estimator: Estimator, rooms: Rows, forecast: Forecast, settings: ControlSettings) -> DeviceModels:
    """Return the models of some rows of `Rooms`. For a storage heater's room, the power is the heat from its core."""
    devices = estimator.rooms.devices
    kwh_per_k = devices.rated_power_kw[rooms] / estimator.rooms.state.parameters[rooms, HEAT]
    # A step is set back only if both its start and its end are.
    setback_k = np.minimum(
        comfort.setback_k(devices, forecast.week_s + QUARTER_S, rooms),
        comfort.setback_k(devices, forecast.week_s, rooms),
    )
    offset_k = estimator.thermostat_offset_k()[rooms]
    thermostat_c = devices.room_default_setpoint_c[rooms] + offset_k  # in comfort hours
    cycle_k = np.where(estimator.rooms.has_core[rooms], devices.room_deadband_k[rooms] / 2, ROOM_CYCLE_K)
    floor_c = np.minimum(comfort.room_floor_c(estimator, settings)[rooms] + cycle_k, thermostat_c)
    stores = _room_stores(estimator, rooms, forecast, kwh_per_k, floor_c - setback_k, thermostat_c)

    held_c = scheduled_c(devices, forecast.week_s[0], len(forecast), rooms) + offset_k
    unmanaged = replace(stores, floor_kwh=np.maximum(held_c, thermostat_c - setback_k) * kwh_per_k)
    same = replace(stores, floor_kwh=np.maximum(unmanaged.floor_kwh - SAME_COMFORT_K * kwh_per_k, stores.floor_kwh))
    upkeep_kw = ((1 - stores.keep) * stores.floor_kwh - stores.drift_kwh).clip(0) / (QUARTER_H * stores.efficiency)
    return DeviceModels(
        stores=stores,
        unmanaged_kw=unmanaged.lower_bound_kw(),
        on_kw=estimator.top_kw()[rooms],
        unavoidable_kw=np.where(setback_k == 0, UNAVOIDABLE_UPKEEP_SHARE * upkeep_kw, 0.0),
        same=same if settings.comfort == "same" else None,
    )


def _room_stores(
    estimator: Estimator, rooms: Rows, forecast: Forecast, kwh_per_k: Array, floor_c: Array, thermostat_c: Array
) -> Stores:
    """Reduce each room's model to one slow store, and a quick part of its temperature that follows the heat at once."""
    devices = estimator.rooms.devices
    models = estimator.rooms.state.take(rooms)
    fitted = models.parameters
    quick_k = np.maximum(fitted[:, AIR] + QUICK_EMITTER_SHARE * fitted[:, EMITTER], 0.0)  # for a unit of heat
    emitter_k = QUICK_EMITTER_SHARE * np.maximum(fitted[:, EMITTER], 0.0)
    present_quick_k = models.lagged[:, AIR_LAG] * (quick_k - emitter_k) + models.lagged[:, EMITTER_LAG] * emitter_k
    stored_share = 1 / (1 + fitted[:, LOSS] * quick_k / fitted[:, HEAT])  # the quick part loses heat as well

    efficiency = np.where(estimator.rooms.has_core[rooms], 1.0, relative_cop(forecast.outdoor_c)[:, None])
    flat_out_kw = estimator.full_heat(forecast.outdoor_c, rooms) / efficiency * devices.rated_power_kw[rooms]
    weather_k = models.weather_warming_k(forecast.outdoor_c, forecast.sun_kw_m2, QUARTER_H)
    return Stores(
        start_kwh=(models.room_c - present_quick_k) * kwh_per_k,
        quick_h=quick_k / fitted[:, HEAT] / stored_share,
        keep=1 - fitted[:, LOSS] * QUARTER_H,
        efficiency=efficiency * stored_share,
        drift_kwh=(weather_k + _free_warming_k(models, thermostat_c)) * kwh_per_k,
        floor_kwh=floor_c * kwh_per_k,
        ceiling_kwh=(comfort.room_ceiling_c(devices)[rooms] - ROOM_CYCLE_K) * kwh_per_k,
        most_kw=flat_out_kw * np.where(has_tank(devices)[rooms], ROOM_TIME_SHARE, 1.0),
    )


def _free_warming_k(models: RoomModels, thermostat_c: Array) -> Array:
    """Return the warming in each step that is expected of a room which is warm without being heated."""
    unheated = models.lagged[:, EMITTER_LAG] < UNHEATED_BELOW
    free_warmth_k = np.where(unheated, (models.room_c - thermostat_c).clip(0, MOST_FREE_WARMTH_K), 0.0)
    return free_warmth_k * FREE_WARMING_PER_H * QUARTER_H


def core_models(estimator: Estimator, rooms: Rows, forecast: Forecast, settings: ControlSettings) -> DeviceModels:
    """Return the models of the cores of some rows of `Rooms`. Each gives off the least heat that its room needs."""
    table = estimator.rooms
    heated = room_models(estimator, rooms, forecast, settings)
    output_kw = (heated.same or heated.stores).lower_bound_kw()
    capacity_kwh = table.devices.core_capacity_kwh[rooms]
    # What a core leaks is wasted only as far as the room does not need it: from all of it, for a room that needs no
    # heat, to hardly any, for one that needs twice the leak of a full core.
    wasted_share = (1 - output_kw.mean(0) / (2 * CORE_LOSS_PER_H * capacity_kwh)).clip(LEAST_WASTED_LEAK_SHARE, 1)
    cycle_kwh = np.minimum(CORE_CYCLE_SHARE * capacity_kwh, output_kw)  # at most an hour's output
    stores = Stores(
        start_kwh=np.nan_to_num(table.state.core_kwh[rooms]),
        quick_h=np.zeros(len(rooms)),
        keep=1 - CORE_LOSS_PER_H * wasted_share * QUARTER_H,
        efficiency=np.ones(1),
        drift_kwh=-output_kw * QUARTER_H,
        floor_kwh=comfort.core_reserve_kwh(capacity_kwh, output_kw) + cycle_kwh,
        ceiling_kwh=(1 - CORE_CYCLE_SHARE) * capacity_kwh,
        most_kw=heated.on_kw,
    )
    delay_h = estimator.activity.state.scatter[table.rows[rooms]]  # the heaters' clocks differ by up to an hour
    return DeviceModels(
        stores=stores,
        unmanaged_kw=_night_charging_kw(heated, forecast, delay_h),
        on_kw=heated.on_kw,
        unavoidable_kw=np.zeros(len(rooms)),
    )


def _night_charging_kw(heated: DeviceModels, forecast: Forecast, delay_h: Array) -> Array:
    """Return what storage heaters draw on their own.

    Each charges flat out from the start of the night until it holds the day's heat. For the rest of the night it
    replaces what it gives off.
    """
    into_night_h = ((forecast.week_s[:, None] - NIGHT_STARTS_S) / HOUR_S - delay_h) % HOURS_PER_DAY
    charging_h = (HOURS_PER_DAY - NIGHT_H) * heated.unmanaged_kw.mean(0) / heated.on_kw
    flat_out_kw = heated.on_kw * ((charging_h - into_night_h) / QUARTER_H).clip(0, 1)
    return np.where(into_night_h < NIGHT_H, np.maximum(flat_out_kw, heated.unmanaged_kw), 0.0)
