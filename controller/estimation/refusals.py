"""Which devices clearly need heat, may heat, and draw nothing. `supply` learns the dead hours of a circuit from it."""

from dataclasses import dataclass

import numpy as np

from controller.estimation.activity import ActivityState
from controller.estimation.readings import ReadingsState
from controller.estimation.registry import Table
from controller.estimation.warming import highest_felt_c
from devices.common.columns import Array, Columns, Mask
from devices.common.schedule import DAY_S, HOUR_S
from devices.wire.batches import DescriptionBatch, Kind

# These values are assumptions.
STARTS_WITHIN_S = 240.0  # after it is told to, and has had its rest
COLD_FOR_ANY_DIAL_C = 33.0
BELOW_CLOSING_K = 6.0  # under where its thermostat should close
DIAL_FADES_K_PER_S = 1 / DAY_S
ROOM_BELOW_CLOSING_K = 0.25
UNFILLED_CHARGE = 0.85
# A tank without a sensor still calls for heat if it was held off early in a run, and has since cooled for a while.
EARLY_IN_RUN_S = 600.0
COOLED_FOR_S = HOUR_S


@dataclass(frozen=True, eq=False)
class RefusalState(Columns):
    heated_at_c: Array  # the highest reading at which its tank was lately seen to heat
    left_calling: Mask  # its last run was cut short by a command, long enough ago for it to need heat beyond doubt


class Refusals(Table[RefusalState]):
    """It has a row for every device."""

    def prior(self, devices: DescriptionBatch) -> RefusalState:
        count = len(devices)
        return RefusalState(heated_at_c=np.full(count, np.nan, np.float32), left_calling=np.zeros(count, bool))

    def derive(self) -> None:
        self._is_pump = self.devices.kind == Kind.HEAT_PUMP
        self._is_water_heater = self.devices.kind == Kind.WATER_HEATER

    def find(self, readings: ReadingsState, activity: ActivityState, read: Mask, now_s: float, since_s: float) -> Mask:
        """Return the devices that refuse. `read` says whose power is known from a meter."""
        devices = self.devices
        state = self.state
        commanded = activity.valid_until_s >= now_s
        heating_water = read & activity.running & activity.to_water
        faded_c = state.heated_at_c - DIAL_FADES_K_PER_S * since_s
        state.heated_at_c[:] = np.fmax(faded_c, np.where(heating_water, readings.low_c, np.nan))
        self._follow_interruptions(activity, commanded, now_s)

        tank_asks = (activity.told_water | ~commanded) & self._tank_is_cold(readings)
        lowest_default_c = devices.room_default_setpoint_c - devices.room_setback_k
        room_setpoint_c = np.where(commanded, activity.told_room_c, lowest_default_c)
        room_is_cold = readings.room_c < room_setpoint_c - devices.room_deadband_k - ROOM_BELOW_CLOSING_K
        room_asks = self._is_pump & (activity.told_on | ~commanded) & room_is_cold
        core_asks = commanded & activity.told_on & (readings.charge < UNFILLED_CHARGE)

        could_start_s = np.maximum(np.where(commanded, activity.told_s, 0.0), activity.switched_s + devices.min_off_s)
        had_time = now_s - could_start_s >= STARTS_WITHIN_S + activity.response_s
        return (tank_asks | room_asks | core_asks) & read & ~activity.running & had_time & ~readings.overridden

    def _follow_interruptions(self, activity: ActivityState, commanded: Mask, now_s: float) -> None:
        cut_short = (activity.switched_s >= activity.told_s) & (
            activity.switched_s - activity.started_s < EARLY_IN_RUN_S
        )
        long_held_off = commanded & ~activity.told_on & (now_s - activity.switched_s >= COOLED_FOR_S)
        self.state.left_calling[:] = (self.state.left_calling | (cut_short & long_held_off)) & ~activity.running

    def _tank_is_cold(self, readings: ReadingsState) -> Mask:
        devices = self.devices
        water_c = highest_felt_c(readings.low_c, readings.top_c, self._is_pump)
        below_opening_k = devices.water_deadband_k + BELOW_CLOSING_K
        by_own_dial_c = np.fmax(self.state.heated_at_c - below_opening_k, COLD_FOR_ANY_DIAL_C)
        cold = water_c < np.minimum(by_own_dial_c, devices.water_default_setpoint_c - below_opening_k)
        has_only_a_meter = np.isnan(water_c) & self._is_water_heater
        return cold | (has_only_a_meter & self.state.left_calling)
