"""What a heat pump does to its room beside heating it as described: it may cool, or go by another thermometer."""

from dataclasses import dataclass

import numpy as np

from controller.estimation.activity import ActivityState
from controller.estimation.pumps import heats_room_by_pump
from controller.estimation.readings import LONG_AGO_S, ReadingsState
from controller.estimation.registry import Table
from devices.common.columns import Array, Columns, Mask
from devices.common.schedule import DAY_S, HOUR_S, in_comfort_at
from devices.wire.batches import DescriptionBatch

# These values are assumptions.

# A unit that is held off cannot show that it would cool. So none is held off while its room is warm.
WARM_ABOVE_DEFAULT_K = 1.5
COOLING_WEATHER_C = 14.0
HOT_ROOM_C = 25.0  # in any weather
COOLS_AFTER_S = 1200.0  # of running in a warm room, with nothing to heat
INEXACT_SHARE = 0.25  # of that time counts, where a slow meter may still show a reheat that has ended
COOLING_MEMORY_S = 6 * HOUR_S
LEFT_ALONE_S = DAY_S  # after it last cooled
TANK_RISE_K = 0.3  # a tank that warms by this between two looks is where the heat goes

# A thermostat does not heat a room that it feels to be above its setpoint. If the reading says so, that reads high.
TELLING_AFTER_S = 2 * HOUR_S  # of heating on its own thermostat, in comfort hours and without sun
OFFSET_MEMORY_S = 12 * HOUR_S
SUNNY_KW_M2 = 0.03
HIGH_FROM_K = 0.3  # above the setpoint, on average
MOST_OFFSET_K = 4.0


@dataclass(frozen=True, eq=False)
class ClimateState(Columns):
    cooling_s: Array  # for how long it has lately run in a warm room with nothing to heat
    cooled_s: Array  # when it last cooled
    last_water_c: Array  # its tank's low sensor, at the last look
    watched_s: Array  # for how long it has been seen to heat on its own thermostat
    above_setpoint_k: Array  # its room's mean reading in that time, less the setpoint
    offset_k: Array  # by how much its room reads above what its thermostat feels


class Climate(Table[ClimateState]):
    """Its rows are those of `Pumps`, as are those of all arrays here that are not readings or activity."""

    def applies(self, devices: DescriptionBatch) -> Mask:
        return heats_room_by_pump(devices)

    def prior(self, devices: DescriptionBatch) -> ClimateState:
        count = len(devices)
        return ClimateState(
            cooling_s=np.zeros(count, np.float32),
            cooled_s=np.full(count, LONG_AGO_S),
            last_water_c=np.full(count, np.nan, np.float32),
            watched_s=np.zeros(count, np.float32),
            above_setpoint_k=np.zeros(count, np.float32),
            offset_k=np.zeros(count, np.float32),
        )

    def derive(self) -> None:
        self.may_cool = np.zeros(len(self.rows), bool)  # its room is warm, and not because it is being heated

    def cools(self, now_s: float) -> Mask:
        return now_s - self.state.cooled_s < LEFT_ALONE_S

    def correct(self, readings: ReadingsState) -> None:
        """Take the offsets off the readings that have come in this step."""
        pumps = np.flatnonzero(self.state.offset_k)
        if not len(pumps):
            return
        pumps = pumps[readings.fresh[self.rows[pumps]]]
        readings.room_c[self.rows[pumps]] -= self.state.offset_k[pumps]

    def follow_rooms(self, room_c: Array, activity: ActivityState, outdoor_c: float, now_s: float) -> None:
        rows = self.rows
        warm = room_c > self.devices.room_default_setpoint_c + WARM_ABOVE_DEFAULT_K
        if outdoor_c <= COOLING_WEATHER_C:
            warm &= room_c > HOT_ROOM_C
        told_to_heat = (activity.valid_until_s[rows] >= now_s) & activity.told_on[rows] & ~activity.told_water[rows]
        self.may_cool = warm & ~(told_to_heat & ~self.may_cool)

    def learn(
        self,
        readings: ReadingsState,
        activity: ActivityState,
        read: Mask,
        exact: Mask,
        sun_kw_m2: float,
        week_s: float,
        now_s: float,
        since_s: float,
    ) -> Array:
        """Learn from the last `since_s`. Return by how much each room's offset has grown.

        `read` says whose power is known from a meter, and `exact` whose meter shows a change at once.
        """
        state = self.state
        rows = self.rows
        water_c = readings.low_c[rows]
        tank_warms = water_c > state.last_water_c + TANK_RISE_K
        state.last_water_c[:] = water_c
        runs_for_room = read[rows] & activity.running[rows] & ~activity.to_water[rows] & ~tank_warms

        cooling = runs_for_room & self.may_cool
        seen_s = np.where(exact[rows], since_s, INEXACT_SHARE * since_s)
        state.cooling_s[:] = state.cooling_s * np.exp(-since_s / COOLING_MEMORY_S) + np.where(cooling, seen_s, 0.0)
        state.cooled_s[cooling & (state.cooling_s >= COOLS_AFTER_S)] = now_s

        on_its_own = (activity.valid_until_s[rows] < now_s) & ~readings.overridden[rows]
        heats_on_its_own = runs_for_room & on_its_own
        if sun_kw_m2 > SUNNY_KW_M2 or not (heats_on_its_own.any() or state.offset_k.any()):
            return np.zeros(len(rows))
        devices = self.devices
        at_default = in_comfort_at(devices.comfort_slots, week_s) | (devices.room_setback_k == 0)
        above_k = readings.room_c[rows] + state.offset_k - devices.room_default_setpoint_c
        telling = heats_on_its_own & at_default & ~self.may_cool & ~self.cools(now_s) & ~np.isnan(above_k)
        return self._learn_offsets(telling, above_k, since_s)

    def _learn_offsets(self, telling: Mask, above_k: Array, since_s: float) -> Array:
        state = self.state
        state.watched_s[telling] = np.minimum(state.watched_s[telling] + since_s, OFFSET_MEMORY_S)
        weight = since_s / state.watched_s[telling]
        state.above_setpoint_k[telling] += weight * (above_k - state.above_setpoint_k)[telling]
        reads_high = (state.watched_s >= TELLING_AFTER_S) & (state.above_setpoint_k > HIGH_FROM_K)
        offset_k = np.minimum(state.above_setpoint_k + self.devices.room_deadband_k / 2, MOST_OFFSET_K)
        grown_k = np.where(reads_high, offset_k, 0.0) - state.offset_k
        state.offset_k[:] = np.where(reads_high, offset_k, 0.0)
        return grown_k
