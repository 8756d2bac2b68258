"""The truth that a run is scored on. The controller never sees it."""

from dataclasses import dataclass

import numpy as np
from numba import njit

from devices.common.columns import Array, Columns, Mask
from devices.physics.records import Record, Records, record_type

CYCLES = record_type(
    "min_on_s",
    "min_off_s",
    "switched_s",  # when it last started or stopped
    "starts",
    "breaks",  # runs and rests that were cut short
    on=np.bool_,
)
CLOCK_SLACK_S = 1e-3  # so that rounding in the clock cuts no run short


@dataclass(frozen=True, eq=False)
class Meters(Columns):
    """Totals per device since the last reset."""

    energy_kwh: Array
    cold_room_kh: Array  # below the `min_c` in force; it counts on a home's first heater, and not while away
    tapped_l: Array  # at the tap
    cold_l: Array  # tapped while the tank's outlet was below 40 °C
    starts: Array  # of a heat pump, its compressor's
    cycle_breaks: Array  # runs and rests that were cut short
    supply_cut_breaks: Array  # those of them in which the circuit went dead
    room_backup_kwh: Array  # the part of `energy_kwh` that a heat pump's backup heater gave to the room
    tank_backup_kwh: Array  # and to the tank
    warm_room_kh: Array  # more than 1 K above the cooling setpoint, in a home that has one


@dataclass(frozen=True, eq=False)
class Temperatures(Columns):
    """True values per device, NaN where it has no such part."""

    outlet_c: Array
    tank_mean_c: Array
    water_min_c: Array
    water_max_c: Array
    room_c: Array
    room_min_c: Array  # less the setback, outside comfort hours
    room_max_c: Array
    charge: Array


@njit(cache=True)
def count_cycles(cycles: Records, on: Mask, time_s: float) -> None:
    """Count starts, and runs and rests that were too short. It relies on none of the devices' own timers."""
    for row in range(len(cycles)):
        cycle: Record = cycles[row]
        if on[row] == cycle.on:
            continue
        least_s = cycle.min_on_s if cycle.on else cycle.min_off_s
        if time_s - cycle.switched_s < least_s - CLOCK_SLACK_S:
            cycle.breaks += 1
        if on[row]:
            cycle.starts += 1
        cycle.on = on[row]
        cycle.switched_s = time_s
