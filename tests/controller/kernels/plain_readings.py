"""Readings in whole-array NumPy: the reference for their compiled loops."""

import numpy as np

from controller.estimation import readings as limits
from controller.estimation.readings import Readings
from controller.estimation.registry import has_tank, heats_room
from controller.estimation.stuck_sensors import LEAST_MOVE_K
from devices.common.columns import Array, Mask, Rows
from devices.common.schedule import HOUR_S
from devices.wire.batches import TelemetryBatch


class PlainReadings(Readings):
    def take_in(self, batch: TelemetryBatch, rows: Rows, now_s: float) -> None:
        if not len(self.devices):
            return
        stamp_s = np.where(np.isfinite(batch.time_s), batch.time_s, now_s)
        new = self._are_new(rows, stamp_s, now_s)
        new_by_time = np.flatnonzero(new)[np.argsort(stamp_s[new], kind="stable")]
        batch = batch.take(new_by_time)
        rows = rows[new_by_time]
        self._take_power(batch, rows, now_s)
        self._take_sensors(batch, rows, now_s)
        self._take_times(batch, rows, stamp_s[new_by_time], now_s)
        self._outdoor_c.append(batch.outdoor_c[np.abs(batch.outdoor_c) < limits.EXTREME_OUTDOOR_C])

    def is_recent(self, last_s: Array, now_s: float) -> Mask:
        usual_gap_s = np.maximum(self.state.gap_s, self.devices.report_s)
        patience_s = np.maximum(limits.SILENT_AFTER_GAPS * usual_gap_s, limits.SILENT_AFTER_S)
        for_pauses_s = np.minimum(limits.PATIENCE_PAUSES * self.state.longest_pause_s, limits.LONGEST_PAUSE_S)
        pauses_often = self.state.pauses >= limits.HABITUAL_PAUSES
        return now_s - last_s <= np.where(pauses_often, np.maximum(patience_s, for_pauses_s), patience_s)

    def _is_pause(self, gap_s: Array, rows: Rows) -> Mask:
        return gap_s > np.maximum(limits.PAUSE_FROM_GAPS * self.state.gap_s[rows], limits.SILENT_AFTER_S)

    def _are_new(self, rows: Rows, stamp_s: Array, now_s: float) -> Mask:
        after_last_s = stamp_s - self.state.stamp_s[rows]
        clock_was_reset = after_last_s < -limits.CLOCK_RESET_S
        clock_is_wrong = np.abs(stamp_s - now_s) > limits.WRONG_CLOCK_S
        new_by_arrival = clock_is_wrong & (self.state.seen_s[rows] < now_s)
        return (rows >= 0) & ((after_last_s > 0) | clock_was_reset | new_by_arrival)

    def _take_power(self, batch: TelemetryBatch, rows: Rows, now_s: float) -> None:
        readings = self.state
        interval_h = np.maximum(now_s - readings.seen_s[rows], limits.SHORTEST_ENERGY_INTERVAL_S) / HOUR_S
        with np.errstate(invalid="ignore", over="ignore"):
            from_energy_kw = (batch.energy_kwh - readings.energy_kwh[rows]) / interval_h
        power_kw = np.where(np.isnan(batch.power_kw), from_energy_kw, batch.power_kw)
        highest_kw = limits.HIGHEST_POWER_FACTOR * self.devices.rated_power_kw[rows] + limits.BACKUP_ELEMENT_KW
        credible = (power_kw > limits.LOWEST_POWER_KW) & (power_kw <= highest_kw)
        readings.power_kw[rows] = np.where(credible, np.maximum(power_kw, 0.0), np.nan)
        readings.reported_kw[rows] = batch.power_kw
        readings.energy_kwh[rows] = batch.energy_kwh

    def _take_sensors(self, batch: TelemetryBatch, rows: Rows, now_s: float) -> None:
        readings = self.state
        low_c = _water_c(batch.water_c, self._low_sensor[rows], readings.low_c[rows])
        room_credible = (batch.room_c > limits.COLDEST_ROOM_C) & (batch.room_c < limits.HOTTEST_ROOM_C)
        charge_credible = np.abs(batch.charge - 0.5) < 0.5 + limits.CHARGE_TOLERANCE
        readings.low_c[rows] = low_c
        readings.top_c[rows] = _water_c(batch.water_c, self._top_sensor[rows], readings.top_c[rows])
        readings.room_c[rows] = np.where(room_credible, batch.room_c, np.nan)
        readings.charge[rows] = np.where(charge_credible, batch.charge.clip(0, 1), np.nan)
        sensed = (
            (~has_tank(self.devices)[rows] | ~np.isnan(low_c))
            & (~heats_room(self.devices)[rows] | room_credible)
            & (np.isnan(self.devices.core_capacity_kwh[rows]) | charge_credible)
        )
        gap_s = now_s - readings.sensed_s[rows]
        has_no_sensor = has_tank(self.devices)[rows] & np.isnan(low_c) & (gap_s > limits.LONGEST_PAUSE_S)
        gap_s = np.where(has_no_sensor, now_s - readings.seen_s[rows], gap_s)
        readings.sensed_s[rows[sensed]] = now_s
        counted = (sensed | has_no_sensor) & (gap_s > 0) & (gap_s <= limits.LONGEST_PAUSE_S)
        rows, gap_s = rows[counted], gap_s[counted]
        pauses = readings.pauses[rows] * (1 - gap_s / limits.PAUSE_MEMORY_S) + self._is_pause(gap_s, rows)
        longest_s = readings.longest_pause_s[rows] * (1 - gap_s / limits.LONGEST_PAUSE_MEMORY_S)
        readings.pauses[rows] = pauses
        readings.longest_pause_s[rows] = np.maximum(longest_s, gap_s)

    def _take_times(self, batch: TelemetryBatch, rows: Rows, stamp_s: Array, now_s: float) -> None:
        readings = self.state
        gap_s = now_s - readings.seen_s[rows]
        share = readings.paused_share[rows]
        moved_share = share + gap_s / limits.PAUSE_MEMORY_S * (self._is_pause(gap_s, rows) - share.astype(float))
        readings.paused_share[rows] = np.where((gap_s > 0) & (gap_s <= limits.LONGEST_PAUSE_S), moved_share, share)
        usual_s = readings.gap_s[rows]
        ordinary = (gap_s > 0) & (gap_s <= limits.LONGEST_GAP_S)
        readings.gap_s[rows] = np.where(ordinary, usual_s + limits.GAP_LEARNING_SHARE * (gap_s - usual_s), usual_s)
        readings.seen_s[rows] = now_s
        readings.stamp_s[rows] = stamp_s
        readings.fresh[rows] = True
        readings.overridden[rows] = batch.overridden


def _water_c(water_c: Array, sensor: Rows, last_c: Array) -> Array:
    """Return one sensor's readings, with NaN for a missing one and for a probe's error value."""
    width = water_c.shape[1]
    if not width:
        return np.full(len(sensor), np.nan)
    read_c = water_c[np.arange(len(sensor)), np.minimum(sensor, width - 1)]
    just_powered_on = (read_c == limits.PROBE_POWER_ON_C) & ~(np.abs(read_c - last_c) < limits.PROBE_JUMP_K)
    liquid = (read_c > limits.FREEZING_C) & (read_c < limits.BOILING_C)
    return np.where((sensor < width) & liquid & ~just_powered_on, read_c, np.nan)


def watch_sensors(still_k: Array, sensor_step_k: Array, moved_k: Array, expected_k: Array) -> None:
    """Update, in place, how far a sensor should have moved since it last did, and its smallest step."""
    moved = np.abs(moved_k) > LEAST_MOVE_K
    still_k[:] = np.where(moved, 0.0, still_k + expected_k)
    np.minimum(sensor_step_k, np.abs(moved_k), out=sensor_step_k, where=moved)
