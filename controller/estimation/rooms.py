"""The rooms that heat pumps and storage heaters serve, and the heat that they get.

A storage heater charges a *core* of bricks, whose heat reaches the room by leaking and through a fan.
"""

from dataclasses import dataclass, replace

import numpy as np

from controller.estimation.readings import ReadingsState
from controller.estimation.registry import Table, heats_room, with_rooms_lowered
from controller.estimation.room_model import AIR_LAG, MEMORY_H, RoomModels
from controller.estimation.stuck_sensors import are_stuck, watch_sensors
from devices.common.columns import Array, Mask, fill_nan
from devices.common.schedule import HOUR_S
from devices.wire.batches import DescriptionBatch, Kind

# From Table I of the Irish building-to-grid study (see docs/emulator.md).
CORE_LOSS_PER_H = 0.026  # the share of its heat that a core leaks; the middle of the table's range
PRIOR_CORE_OUTPUT = 0.5  # the most heat that a storage heater gives, as a share of its input rating

# These values are assumptions.
PRIOR_SENSOR_STEP_K = 0.5
FASTEST_WARMING_K_PER_H = 2.0  # if the model expects more, that comes from the rounding of a core's charge
SAME_ROOM_K = 0.15  # a home's storage heaters share a room if their sensors stay this close to their mean
APART_MEMORY_H = 6.0
LEAST_WEIGHT = 1e-9  # keeps a divisor above zero


@dataclass(frozen=True, eq=False)
class RoomState(RoomModels):
    core_kwh: Array  # the heat in a storage heater's core; NaN for a heat pump
    core_output: Array  # the most heat that it has lately given, as a share of its rating
    apart_k: Array  # how far a storage heater has lately read from the mean of its home's
    still_k: Array  # how far the room's sensor should have moved since it last did
    still_s: Array  # for how long it has not moved
    sensor_step_k: Array  # the smallest step that this sensor has made


class Rooms(Table[RoomState]):
    """It has a row for each device that heats a room, so two storage heaters in one room have two."""

    def applies(self, devices: DescriptionBatch) -> Mask:
        return heats_room(devices)

    def prior(self, devices: DescriptionBatch) -> RoomState:
        count = len(devices)
        return RoomState(
            **RoomModels.from_prior(count).columns(),
            core_kwh=np.full(count, np.nan),
            core_output=np.full(count, PRIOR_CORE_OUTPUT),
            apart_k=np.zeros(count),
            still_k=np.zeros(count),
            still_s=np.zeros(count, np.float32),
            sensor_step_k=np.full(count, PRIOR_SENSOR_STEP_K),
        )

    def derive(self) -> None:
        # In column order, since each step reads one day of every schedule.
        self.devices = replace(self.devices, comfort_slots=np.asfortranarray(self.devices.comfort_slots))
        self.described = self.devices  # `devices` has the limits that are in force
        self.has_core = self.devices.kind == Kind.STORAGE_HEATER
        self.pumped = np.flatnonzero(~self.has_core)  # the rooms with a heat pump, in the order of `Pumps`
        self._cores = np.flatnonzero(self.has_core)
        home_numbers: dict[str, int] = {}
        core_homes = self.devices.home[self._cores]
        self._core_home = np.array([home_numbers.setdefault(home, len(home_numbers)) for home in core_homes], int)

    def lower_limits(self, by_k: Array) -> None:
        self.devices = with_rooms_lowered(self.described, by_k) if by_k.any() else self.described

    @property
    def stuck(self) -> Mask:
        return are_stuck(self.state.still_k, self.state.sensor_step_k)

    def from_pumps(self, by_pump: Array, for_cores: float) -> Array:
        """Return an array by room from one by heat pump, with the same value for every storage heater."""
        by_room = np.full(len(self.rows), for_cores)
        by_room[self.pumped] = by_pump
        return by_room

    def advance(
        self,
        readings: ReadingsState,
        power_kw: Array,
        pumped_heat: Array,
        outdoor_c: float,
        sun_kw_m2: float,
        step_s: float,
    ) -> Array:
        """Take each room through a step, and return the heat that it got.

        `power_kw` is by device, and `pumped_heat` is the heat that each heat pump gave.
        """
        state = self.state
        step_h = step_s / HOUR_S
        fresh = readings.fresh[self.rows]
        room_c = np.where(fresh, readings.room_c[self.rows], np.nan)
        core_kwh = np.where(fresh, readings.charge[self.rows], np.nan) * self.devices.core_capacity_kwh

        # A core's output is what its balance leaves over. Sensor noise cancels from one step to the next.
        output_kw = power_kw[self.rows] - fill_nan(core_kwh - state.core_kwh, 0.0) / step_h
        np.copyto(state.core_kwh, core_kwh, where=~np.isnan(core_kwh))
        heat = output_kw / self.devices.rated_power_kw
        heat[self.pumped] = pumped_heat
        if len(self._cores):
            heat[self._cores] = self._shared_heat(heat[self._cores], step_h)

        moved_k = room_c - state.room_c
        expected_k = state.advance(room_c, heat, outdoor_c, sun_kw_m2, step_h)
        fastest_k = FASTEST_WARMING_K_PER_H * step_h
        watch_sensors(state.still_k, state.sensor_step_k, moved_k, expected_k.clip(-fastest_k, fastest_k))

        state.still_s[:] = np.where(state.still_k == 0, 0.0, state.still_s + step_s)

        faded_output = state.core_output + (PRIOR_CORE_OUTPUT - state.core_output) * step_h / MEMORY_H
        state.core_output[:] = np.fmax(faded_output, state.lagged[:, AIR_LAG].clip(0, 1))
        return heat

    def _shared_heat(self, heat: Array, step_h: float) -> Array:
        """Give storage heaters in one room their mean heat. Under control one may be empty while the other heats."""
        state = self.state
        cores = self._cores
        known = ~np.isnan(state.room_c[cores])
        room_c = np.where(known, state.room_c[cores], 0.0)
        apart_k = np.abs(room_c - self._home_mean(room_c, weight=np.where(known, 1.0, 0.0)))
        change_k = np.where(known, apart_k - state.apart_k[cores], 0.0)
        state.apart_k[cores] += change_k * min(step_h / APART_MEMORY_H, 1.0)

        together = known & (state.apart_k[cores] < SAME_ROOM_K)
        mean_heat = self._home_mean(heat, weight=np.where(together, self.devices.rated_power_kw[cores], 0.0))
        return np.where(together, mean_heat, heat)

    def _home_mean(self, by_core: Array, weight: Array) -> Array:
        """Return, for each storage heater, the weighted mean over those of its home."""
        home = self._core_home
        return (np.bincount(home, by_core * weight) / np.maximum(np.bincount(home, weight), LEAST_WEIGHT))[home]
