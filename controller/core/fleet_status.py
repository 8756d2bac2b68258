"""A shard's summary of its devices after each step. The summaries of separate shards add up."""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from controller.estimation import comfort
from controller.estimation.estimator import Estimator
from controller.estimation.tanks import DISINFECT_C
from devices.common.columns import Mask
from devices.common.schedule import DAY_S
from devices.physics.tank import COLD_WATER_C

COLD_ROOM_K = 1.0  # a room this far below its `min_c` raises an alarm
DISINFECTION_OVERDUE_S = 8 * DAY_S  # disinfection is weekly, and gets one more day before the alarm
LEAST_MEAN_KW = 1e-6  # stands in for a mean power of zero in a division


@dataclass(frozen=True)
class FleetStatus:
    """A device is *present* if it was heard in the last hours and is not in the control group. It is *reporting* if
    its reports are coming as expected, and *metered* if it also has a current reading of its power.
    """

    devices: int = 0
    present: int = 0
    reporting: int = 0
    controllable: int = 0
    faulty: int = 0  # reporting, but with a failed sensor or ignoring commands
    cold: int = 0
    not_disinfected: int = 0
    rated_kw: float = 0.0  # of the present devices
    metered_kw: float = 0.0  # the metered devices' last readings
    believed_kw: float = 0.0  # the same, but with the expected effect of commands that were sent since
    estimated_kw: float = 0.0  # the estimated power of the devices that report but are not metered
    mean_kw: float = 0.0  # the present devices' mean power over the past day
    unmetered_mean_kw: float = 0.0  # the part of that from devices that are not metered
    silent_mean_kw: float = 0.0  # the part of that from devices that are not reporting
    control_group_kw: float = 0.0  # the control group's power, which no other power here includes
    outdoor_sum_c: float = 0.0  # the sum of the shards' measured outdoor temperatures
    outdoor_count: int = 0  # the number of shards in that sum

    def __add__(self, other: Self) -> "FleetStatus":
        return FleetStatus(*(getattr(self, field.name) + getattr(other, field.name) for field in fields(self)))

    @property
    def device_kw(self) -> float:
        """The rated power of the average device."""
        return self.rated_kw / max(self.present, 1)

    @property
    def fleet_kw(self) -> float:
        """The best estimate of the whole fleet's power."""
        return self.believed_kw + self.estimated_kw + self.silent_mean_kw


def assess_fleet(estimator: Estimator, week_s: float, now_s: float) -> FleetStatus:
    """Sum up a shard's devices. `week_s` is the local clock, in seconds since Monday."""
    readings = estimator.readings.state
    activity = estimator.activity.state
    present = estimator.present(now_s)
    reporting = estimator.readings.is_recent(readings.seen_s, now_s)
    metered = estimator.metered(now_s)
    sensors_work = estimator.sensors_work(now_s)
    ignores_commands = activity.ignoring_until_s >= now_s
    cold = _cold_devices(estimator, week_s) & sensors_work
    not_disinfected = _undisinfected_tanks(estimator, now_s) & reporting[estimator.tanks.rows]
    has_outdoor = not np.isnan(estimator.outdoor_c)
    # `values @ mask` adds up the values of the devices in the mask.
    return FleetStatus(
        devices=len(present),
        present=int(present.sum()),
        reporting=int(reporting.sum()),
        controllable=int(estimator.controllable(now_s).sum()),
        faulty=int((reporting & (estimator.sensor_has_failed(now_s) | ignores_commands)).sum()),
        cold=int(cold.sum()),
        not_disinfected=int(not_disinfected.sum()),
        rated_kw=float(estimator.devices.rated_power_kw @ present),
        metered_kw=float(readings.power_kw[metered].sum()),
        believed_kw=float(activity.power_kw @ metered),
        estimated_kw=float(activity.power_kw @ (reporting & present & ~metered)),
        control_group_kw=float(activity.power_kw @ (reporting & activity.in_control_group)),
        mean_kw=float(activity.mean_kw @ present),
        unmetered_mean_kw=float(activity.mean_kw @ (present & ~metered)),
        silent_mean_kw=float(activity.mean_kw @ (present & ~reporting)),
        outdoor_sum_c=float(estimator.outdoor_c) if has_outdoor else 0.0,
        outdoor_count=1 if has_outdoor else 0,
    )


def _cold_devices(estimator: Estimator, week_s: float) -> Mask:
    """Return the devices whose room is too cold or whose tank has no hot water left."""
    rooms = estimator.rooms
    tanks = estimator.tanks
    room_min_c = rooms.devices.room_min_c - comfort.setback_k(rooms.devices, np.array([week_s]))[0]
    cold = np.zeros(len(estimator.devices), bool)
    cold[rooms.rows] = rooms.state.room_c < room_min_c - COLD_ROOM_K
    cold[tanks.rows] |= tanks.state.hot_c < np.minimum(COLD_WATER_C, tanks.devices.water_min_c)
    return cold


def _undisinfected_tanks(estimator: Estimator, now_s: float) -> Mask:
    tanks = estimator.tanks
    cannot_get_hot_enough = tanks.devices.water_max_c <= DISINFECT_C
    overdue = now_s - tanks.state.disinfected_s > DISINFECTION_OVERDUE_S
    has_probe = estimator.sensorless.state.has_probe & ~estimator.sensorless.in_use  # or else nothing can be seen
    return has_probe & (cannot_get_hot_enough | overdue)
