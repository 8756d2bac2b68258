"""How warm each room would be on its own thermostat, which is what `comfort = "same"` is measured against.

The room's model is linear, so only the difference is followed: the response to the *extra heat*, which is the heat that
the room got, less the heat that its thermostat would have given. Sun, gains and weather act on both alike, and need no
model here.
"""

from dataclasses import dataclass

import numpy as np

from controller.estimation.registry import Table, heats_room
from controller.estimation.room_model import (
    AIR,
    AIR_LAG,
    EMITTER,
    EMITTER_LAG,
    HEAT,
    HEAT_LAGS,
    LAGS_H,
    LOSS,
    RoomModels,
    closing_share,
)
from devices.common.columns import Array, Columns, Mask, Rows
from devices.common.schedule import DAY_S, HOUR_S, QUARTER_H, QUARTER_S, in_comfort_at, in_comfort_hours
from devices.wire.batches import DescriptionBatch, Kind

WARM_UP_K_PER_H = 1.5  # a thermostat raises its setpoint ahead of comfort hours, or the room would start them cold
LONGEST_WARM_UP_QUARTERS = 12
NIGHT_CHARGE_LEAK = 0.4  # of a day's heat: a core that is charged each night holds 15 hours of it on average
PROPORTIONAL_BAND_K = 0.2  # stands in for the cycling of a thermostat


def setback_k(devices: DescriptionBatch, week_s: Array, rows: Rows | slice = slice(None)) -> Array:
    """Return (times, devices): how far `min_c` and the default setpoint are lowered, which is 0 in comfort hours."""
    return np.where(in_comfort_hours(devices.comfort_slots[rows], week_s), 0.0, devices.room_setback_k[rows])


def setback_at_k(devices: DescriptionBatch, week_s: float) -> Array:
    """Return each device's `setback_k` at one time."""
    return np.where(in_comfort_at(devices.comfort_slots, week_s), 0.0, devices.room_setback_k)


def scheduled_c(devices: DescriptionBatch, week_s: float, quarters: int, rooms: Rows | slice) -> Array:
    """Return (quarters, rooms): the default setpoint in each quarter hour from this one, with its warm-ups."""
    return devices.room_default_setpoint_c[rooms] - _setback_with_warm_ups_k(devices, week_s, quarters, rooms)


def _setback_with_warm_ups_k(devices: DescriptionBatch, week_s: float, quarters: int, rooms: Rows | slice) -> Array:
    times_s = week_s + QUARTER_S * np.arange(quarters + LONGEST_WARM_UP_QUARTERS)
    lowered_k = setback_k(devices, times_s, rooms)
    for quarter in reversed(range(len(times_s) - 1)):
        np.minimum(lowered_k[quarter], lowered_k[quarter + 1] + WARM_UP_K_PER_H * QUARTER_H, out=lowered_k[quarter])
    return lowered_k[:quarters]


@dataclass(frozen=True, eq=False)
class ExtraWarmth(Columns):
    warmer_k: Array  # how much warmer the room is than it would be on its own thermostat
    lagged: Array  # (rooms, 2): the extra heat, behind the air's lag and the emitter's
    mean_heat: Array  # the heat that its thermostat would have asked for, as a mean over about a day
    today_k_h: Array  # `warmer_k` summed since local midnight


class Thermostats(Table[ExtraWarmth]):
    """Its rows are those of `Rooms`."""

    def applies(self, devices: DescriptionBatch) -> Mask:
        return heats_room(devices)

    def prior(self, devices: DescriptionBatch) -> ExtraWarmth:
        count = len(devices)
        return ExtraWarmth(
            warmer_k=np.zeros(count),
            lagged=np.zeros((count, len(LAGS_H[HEAT_LAGS])), order="F"),
            mean_heat=np.zeros(count),
            today_k_h=np.zeros(count),
        )

    def derive(self) -> None:
        self._quarter_week_s = np.nan  # the quarter hour for which `_setback_k` holds
        self._setback_k = self.devices.room_setback_k
        self._has_core = self.devices.kind == Kind.STORAGE_HEATER

    def use_limits(self, devices: DescriptionBatch) -> None:
        """Go by these descriptions, in which a household's wishes may have moved the default setpoint."""
        self.devices = devices

    def setpoint_c(self, week_s: float) -> Array:
        """Return the default setpoint in force."""
        quarter_week_s = week_s - week_s % QUARTER_S
        if quarter_week_s != self._quarter_week_s:
            self._quarter_week_s = quarter_week_s
            # A copy, since a view would keep the later quarters in memory.
            self._setback_k = _setback_with_warm_ups_k(self.devices, quarter_week_s, 1, slice(None))[0].copy()
        return self.devices.room_default_setpoint_c - self._setback_k

    @property
    def leaked_heat(self) -> Array:
        """What each heater would give while its thermostat is satisfied: the leak of a core that is charged nightly."""
        return np.where(self._has_core, NIGHT_CHARGE_LEAK * self.state.mean_heat, 0.0)

    def advance(self, models: RoomModels, heat: Array, held_c: Array, full_heat: Array, step_s: float) -> None:
        """Follow the extra warmth through a step in which each room got `heat`.

        `held_c` is where each thermostat would hold its room. It is NaN where the thermostat is in charge.
        """
        state = self.state
        uncontrolled_c = models.room_c - state.warmer_k
        too_cold_k = held_c - uncontrolled_c
        asked_heat = full_heat * (0.5 + too_cold_k / PROPORTIONAL_BAND_K).clip(0, 1)  # half on at `held_c`
        in_charge = np.isnan(asked_heat)

        needed_heat = np.where(asked_heat > 0, np.maximum(asked_heat, self.leaked_heat), 0.0)
        needed_heat = np.where(in_charge, heat, needed_heat)
        state.mean_heat[:] += (needed_heat - state.mean_heat) * min(step_s / DAY_S, 1.0)

        extra_heat = np.where(in_charge, 0.0, heat - np.maximum(asked_heat, self.leaked_heat))
        self._respond_to(extra_heat, models.parameters, step_s / HOUR_S)

    def _respond_to(self, extra_heat: Array, fitted: Array, step_h: float) -> None:
        state = self.state
        lag_change = (extra_heat[:, None] - state.lagged) * closing_share(step_h, LAGS_H[HEAT_LAGS])
        state.lagged[:] += lag_change
        state.warmer_k[:] += (fitted[:, HEAT] * extra_heat - fitted[:, LOSS] * state.warmer_k) * step_h
        state.warmer_k[:] += fitted[:, AIR] * lag_change[:, AIR_LAG] + fitted[:, EMITTER] * lag_change[:, EMITTER_LAG]
        state.today_k_h[:] += state.warmer_k * step_h

    def close_day(self, week_s: float, step_s: float) -> None:
        """Start a new day's sum if local midnight fell within this step."""
        if week_s % DAY_S < step_s:
            self.state.today_k_h[:] = 0.0
