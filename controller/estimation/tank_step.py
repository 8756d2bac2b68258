"""What each tank's heater was allowed to do in the step that just ended, and what its meter showed."""

from dataclasses import dataclass

import numpy as np

from controller.estimation.activity import ActivityState
from controller.estimation.meters import Meters
from controller.estimation.readings import ReadingsState
from controller.estimation.tanks import Tanks
from devices.common.columns import Array, Columns, Mask


@dataclass(frozen=True, eq=False)
class TankStep(Columns):
    """Arrays are by tank. A tank is neither `heating` nor `idle` while its power is only guessed."""

    commanded: Mask  # it was under a command
    enabled: Mask  # nothing but its own thermostat could keep it from heating
    has_meter: Mask
    coarse: Mask  # that meter is a counter in large steps, which is slow to show a start or a stop
    heating: Mask  # its meter shows that its heater ran
    idle: Mask  # its meter shows that it did not
    power_kw: Array  # what its heater drew beyond standby, as metered or guessed
    idle_kw: Array
    energy_kwh: Array  # its meter's count; NaN if it has none
    on_kw: Array  # what it draws when it heats its tank
    gap_s: Array  # the usual time between its reports

    @classmethod
    def of(
        cls,
        tanks: Tanks,
        readings: ReadingsState,
        activity: ActivityState,
        meters: Meters,
        power_is_read: Mask,
        live: Mask,
        now_s: float,
    ) -> "TankStep":
        """`power_is_read` and `live`, which says whose circuit has supply, are by device."""
        commanded = activity.valid_until_s >= now_s
        enabled = (activity.told_water | ~commanded) & live & ~readings.overridden
        heater_kw = np.where(activity.running, (activity.power_kw - activity.idle_kw).clip(0), 0.0)
        by_device = cls(
            commanded=commanded,
            enabled=enabled,
            has_meter=~np.isnan(readings.power_kw),
            coarse=meters.coarse,
            heating=power_is_read & activity.running,
            idle=power_is_read & ~activity.running,
            power_kw=heater_kw,
            idle_kw=activity.idle_kw,
            energy_kwh=readings.energy_kwh,
            on_kw=np.where(meters.coarse, meters.rating_kw, activity.water_on_kw),
            gap_s=readings.gap_s,
        )
        return by_device if len(tanks.rows) == len(by_device) else by_device.take(tanks.rows)
