"""What homes do when nobody commands them: room schedules with optimum start, airing, and night charging.

A value with no source beside it is an assumption.
"""

import math

import numpy as np
from numba import njit

from devices.common.columns import Array, Mask
from devices.common.schedule import DAY_S, DAYS_PER_WEEK, HOUR_S, HOURS_PER_DAY, SLOT_S
from devices.physics.records import Record, Records, record_type

SLOTS_PER_DAY = DAY_S // SLOT_S  # a slot is a half hour of the comfort schedule

# Optimum start.
LOOK_AHEAD_SLOTS = 24  # the warming up begins at most 12 hours ahead
RECOVERY_K_PER_H = 2.5  # with all of the heating's output to spare
LEAST_SPARE_SHARE = 0.1  # keeps the ramp rising in the coldest weather

# Night charging of storage heaters.
NIGHT_START_H = 23.0
NIGHT_END_H = 7.0
DAYTIME_H = NIGHT_START_H - NIGHT_END_H
NIGHT_H = HOURS_PER_DAY - DAYTIME_H
CHARGE_MARGIN_K = 2.0  # tomorrow may be colder than today
TRUSTED_SUN_SHARE = 0.7  # tomorrow may be duller than today

# Windows open gradually between these two room temperatures.
AIRING_FROM_C = 25.0
AIRING_FULL_C = 27.0
AIRING_KW_PER_M2_K = 0.0025  # three air changes an hour

GAINS_KW_PER_M2 = 0.003  # the mean internal gains in TABULA

ROOM = record_type(
    "comfort_setpoint_c",
    "comfort_min_c",
    "max_c",
    "setback_k",
    "floor_m2",
    "loss_kw_per_k",
    "aperture_m2",  # the area through which the sun heats the home
    "output_kw",  # the most heat that its heating gives
    "charged_h",  # the hours of heat loss that a night charge covers
    "gains_kw",  # in this half hour
    "default_c",  # the setpoint in force, unless a command replaces it
    "min_c",  # the lower limit in force
    comfort_slots=(np.int64, (DAYS_PER_WEEK,)),  # a bit for each slot that asks for comfort
    archetype=np.int64,  # its place in the list of archetypes
)


@njit(cache=True, error_model="numpy")
def follow_schedules(rooms: Records, week_s: float, outdoor_c: float) -> None:
    """Set the limits in force. The setpoint ramps up ahead of comfort hours, earlier the colder it is."""
    slot = int(week_s // SLOT_S)
    today = slot // SLOTS_PER_DAY % DAYS_PER_WEEK
    tomorrow = (today + 1) % DAYS_PER_WEEK
    slots_gone = slot % SLOTS_PER_DAY
    slots_left = SLOTS_PER_DAY - slots_gone
    for row in range(len(rooms)):
        room: Record = rooms[row]
        # Bit n says whether the slot that lies n ahead asks for comfort.
        ahead = (room.comfort_slots[today] >> slots_gone) | (room.comfort_slots[tomorrow] << slots_left)
        ahead |= 1 << LOOK_AHEAD_SLOTS
        slots_to_comfort = _lowest_set_bit(ahead)
        wait_h = max((slot + slots_to_comfort) * SLOT_S - week_s, 0.0) / HOUR_S

        loss_kw = room.loss_kw_per_k * max(room.comfort_setpoint_c - outdoor_c, 0.0)
        spare_share = max(1 - loss_kw / room.output_kw, LEAST_SPARE_SHARE)
        recoverable_k = wait_h * RECOVERY_K_PER_H * spare_share
        room.default_c = room.comfort_setpoint_c - min(recoverable_k, room.setback_k)
        room.min_c = room.comfort_min_c - (room.setback_k if slots_to_comfort > 0 else 0.0)


@njit(cache=True)
def _lowest_set_bit(bits: int) -> int:
    only_lowest = bits & -bits
    exponent = math.frexp(float(only_lowest))[1]
    return exponent - 1


@njit(cache=True)
def air_rooms(buildings: Records, rooms: Records, outdoor_c: float) -> None:
    """Set the internal gains, less the heat that leaves through windows opened in a hot room."""
    for row in range(len(rooms)):
        room: Record = rooms[row]
        building: Record = buildings[row]
        open_share = (building.room_c - AIRING_FROM_C) / (AIRING_FULL_C - AIRING_FROM_C)
        open_share = min(max(open_share, 0.0), 1.0)
        aired_kw = open_share * AIRING_KW_PER_M2_K * room.floor_m2 * max(building.room_c - outdoor_c, 0.0)
        building.gains_kw = room.gains_kw - aired_kw


def daily_need_kw(rooms: Records, mean_outdoor_c: float) -> Array:
    """Return the mean heat that holds each room at its comfort setpoint on a day without sun."""
    loss_kw = rooms["loss_kw_per_k"] * (rooms["comfort_setpoint_c"] - mean_outdoor_c)
    return np.maximum(loss_kw - GAINS_KW_PER_M2 * rooms["floor_m2"], 0.0)


def night_charge_kwh(rooms: Records, mean_outdoor_c: float, mean_sun_kw_m2: float) -> Array:
    """Return the heat that a home must hold in the morning to last until the next night."""
    need_kw = daily_need_kw(rooms, mean_outdoor_c - CHARGE_MARGIN_K)
    sun_kw = TRUSTED_SUN_SHARE * mean_sun_kw_m2 * rooms["aperture_m2"]
    return np.maximum(need_kw - sun_kw, 0.0) * rooms["charged_h"]


def is_night(week_s: float, delay_h: Array) -> Mask:
    """Return whether each time switch, which closes `delay_h` after the night begins, is closed."""
    into_night_h = (week_s / HOUR_S - NIGHT_START_H) % HOURS_PER_DAY
    return (into_night_h >= delay_h) & (into_night_h < NIGHT_H)
