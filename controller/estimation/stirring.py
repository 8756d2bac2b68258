"""Finding tanks that hold less hot water than their heat suggests, and so are kept as hot as their thermostats would.

A circulation loop stirs its tank and cools it from the top. No hot layer is then left for a bath to draw on. It shows
as steady cooling of the highest sensor, in daytime hours without heating. A very large standing loss shows so too.
A stratified tank's top stays hot, and its low sensor falls in steps, mostly long after it was heated.
"""

from dataclasses import dataclass

import numpy as np

from controller.estimation.draw_profiles import DrawProfileState
from controller.estimation.registry import Table, has_tank
from controller.estimation.tank_sensors import MAINS_C
from controller.estimation.tanks import AMBIENT_C, Tanks
from devices.common.columns import Array, Columns, Mask, Rows
from devices.common.schedule import DAY_S, HOUR_S, HOURS_PER_DAY, QUARTER_S
from devices.wire.batches import DescriptionBatch

# These values are tuned on emulated tanks with and without loops.
LOOP_HOURS = (8, 21)  # of the local day, in which nearly every loop runs
WINDOW_S_PER_STEP_K = 4500.0  # a window of cooling lasts a quarter hour, or longer for a sensor with coarse steps
HOT_WITHIN_K = 12.0  # of the default setpoint; in cooler water the sensor shows the front
FAST_TIMES_LOSS = 2.0
FAST_MARGIN_K = 0.02
PLUNGE_K_PER_H = 10.0  # a faster fall is a draw
FRESH_FOR_S = 1.5 * HOUR_S  # after heating, a stratified tank has no cold water near its low sensor yet
MEMORY_WINDOWS = 150.0  # about four days
PRIOR_WINDOWS = 8.0  # that count as quiet
PRIOR_FRESH_WINDOWS = 2.0
STIRRED_SHARE = 0.45  # of the windows, in which a stirred tank cools fast
STIRRED_SHARE_AT_TOP = 0.25  # the same, for a top sensor
RELEASE_FACTOR = 0.7  # on those shares, for a tank that already counts as stirred

HEAVY_TANKS_A_DAY = 1.4  # a day's draws, in tanks that are full at the default setpoint; assumed


@dataclass(frozen=True, eq=False)
class StirringState(Columns):
    stirred: Mask
    heavily_used: Mask  # its household draws so much that it has no heat to spare
    from_c: Array  # the highest sensor at the start of this window; NaN once heated
    window_s: Array  # for how long the window has lasted
    unheated_s: Array  # the time since the tank was last heated
    was_fast: Mask  # it cooled fast in the window before
    windows: Array  # how many were seen, slowly forgotten
    fast_windows: Array  # those of them in which it cooled fast, as in the one before
    fresh_windows: Array  # the same two counts, for windows soon after heating
    fast_fresh_windows: Array


class Stirring(Table[StirringState]):
    """Its rows are those of `Tanks`."""

    def applies(self, devices: DescriptionBatch) -> Mask:
        return has_tank(devices)

    def prior(self, devices: DescriptionBatch) -> StirringState:
        count = len(devices)
        return StirringState(
            stirred=np.zeros(count, bool),
            heavily_used=np.zeros(count, bool),
            from_c=np.full(count, np.nan),
            window_s=np.zeros(count),
            unheated_s=np.zeros(count),
            was_fast=np.zeros(count, bool),
            windows=np.zeros(count),
            fast_windows=np.zeros(count),
            fresh_windows=np.zeros(count),
            fast_fresh_windows=np.zeros(count),
        )

    @property
    def needs_thermostat_level(self) -> Mask:
        return self.state.stirred | self.state.heavily_used

    def note_heating(self, disturbed: Mask) -> None:
        """Spoil the window of each tank that was heated in this step, or whose sensors do not work."""
        self.state.from_c[disturbed] = np.nan
        self.state.unheated_s[disturbed] = 0.0

    def close_quarter(self, tanks: Tanks, loss_per_h: Array, week_s: float) -> None:
        """Judge the windows that end with this quarter hour, and begin new ones."""
        state = self.state
        sensor_c = np.where(tanks.has_top_sensor, tanks.state.hot_c, tanks.state.low_c)
        state.window_s[:] += QUARTER_S
        state.unheated_s[:] += QUARTER_S
        ended = (state.window_s >= WINDOW_S_PER_STEP_K * tanks.state.sensor_step_k) | np.isnan(state.from_c)
        window_h = state.window_s / HOUR_S
        fall_k = state.from_c - sensor_c
        is_daytime = LOOP_HOURS[0] <= week_s % DAY_S / HOUR_S < LOOP_HOURS[1]
        is_hot = sensor_c > self.devices.water_default_setpoint_c - HOT_WITHIN_K
        telling = ended & is_daytime & is_hot & (fall_k < PLUNGE_K_PER_H * window_h)
        fast = fall_k > FAST_TIMES_LOSS * loss_per_h * (sensor_c - AMBIENT_C) * window_h + FAST_MARGIN_K
        self._count(np.flatnonzero(telling), fast & state.was_fast, tanks.has_top_sensor)

        # The first window after heating has none before it.
        state.was_fast[ended] = (fast | np.isnan(fall_k))[ended]
        state.from_c[ended] = sensor_c[ended]
        state.window_s[ended] = 0.0

    def _count(self, tanks: Rows, steady: Mask, has_top_sensor: Mask) -> None:
        state = self.state.take(tanks)
        steady = steady[tanks]
        fresh = state.unheated_s <= FRESH_FOR_S
        for count, seen in (
            (state.windows, True),
            (state.fast_windows, steady),
            (state.fresh_windows, fresh),
            (state.fast_fresh_windows, fresh & steady),
        ):
            count[:] = count * (1 - 1 / MEMORY_WINDOWS) + seen
        share = state.fast_windows / (state.windows + PRIOR_WINDOWS)
        fresh_share = state.fast_fresh_windows / (state.fresh_windows + PRIOR_FRESH_WINDOWS)
        factor = np.where(state.stirred, RELEASE_FACTOR, 1.0)
        by_top = share > factor * STIRRED_SHARE_AT_TOP
        by_low = np.minimum(share, fresh_share) > factor * STIRRED_SHARE
        state.stirred[:] = np.where(has_top_sensor[tanks], by_top, by_low)
        self.state.put(tanks, state)

    def weigh_use(self, tanks: Tanks, profiles: DrawProfileState, sensorless: Mask) -> None:
        """Find the tanks that are heavily used, by the draw profiles as they now stand."""
        full_kwh = (self.devices.water_default_setpoint_c - MAINS_C) * tanks.kwh_per_k
        tanks_a_day = profiles.draw_kw.mean(1) * HOURS_PER_DAY / full_kwh
        # A heat pump's heat is too uncertain for this, and its tank's plan already reheats it early.
        self.state.heavily_used[:] = (tanks_a_day > HEAVY_TANKS_A_DAY) & (sensorless | ~tanks.by_heat_pump)
