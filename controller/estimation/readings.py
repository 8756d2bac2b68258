"""The last credible values that each device reported. A value that is missing or not credible is NaN.

A *report* is one device's row of telemetry, and a *reading* is one value in it.
"""

from dataclasses import dataclass

import numpy as np

from controller.estimation.kernels import TableView, kernel, view, view_type
from controller.estimation.registry import Table
from devices.common.columns import Array, Columns, Mask, Rows
from devices.common.schedule import DAY_S, HOUR_S
from devices.wire.batches import DescriptionBatch, TelemetryBatch

LONG_AGO_S = -1e12  # the time of something that has not happened yet

# When reports count. These limits are assumptions.
CLOCK_RESET_S = 1800.0  # a stamp this far before the last one is a corrected clock, not a late message
WRONG_CLOCK_S = 2 * HOUR_S  # a clock that is further off may not run at all, so its stamps are not compared
LONGEST_GAP_S = 900.0  # reports further apart than this are an outage, not the device's usual interval
GAP_LEARNING_SHARE = 0.25  # the weight of the latest gap in the usual one
CURRENT_FOR_GAPS = 1.5  # a report stands for the present during this many of the device's usual gaps
SILENT_AFTER_GAPS = 3  # a device is silent after this many of its usual gaps without a report
SILENT_AFTER_S = 180.0  # but never sooner than this

# A device that reports only on a change leaves long *pauses*, again and again. An outage is one pause.
PAUSE_FROM_GAPS = 2.5
LONGEST_PAUSE_S = 6 * HOUR_S
PAUSE_MEMORY_S = DAY_S
HABITUAL_PAUSES = 3.5  # within that memory
PATIENCE_PAUSES = 2  # such a device is silent after this many times its longest pause
LONGEST_PAUSE_MEMORY_S = 7 * DAY_S
ON_CHANGE_PAUSED_SHARE = 0.15  # of the time; lost messages make up less

# Which values are credible. These limits are assumptions too.
LOWEST_POWER_KW = -0.25  # a meter may read a little below zero
HIGHEST_POWER_FACTOR = 3  # times the rated power
BACKUP_ELEMENT_KW = 6  # is added to that limit, since a backup element may run too
SHORTEST_ENERGY_INTERVAL_S = 1.0  # over which power is worked out from an energy meter
FREEZING_C = 0
BOILING_C = 100
PROBE_POWER_ON_C = 85.0  # what a DS18B20 probe reads until it has measured
PROBE_JUMP_K = 3  # that reading is believed only if the one before was this near to it
COLDEST_ROOM_C = -20
HOTTEST_ROOM_C = 50
CHARGE_TOLERANCE = 0.05  # by which a core's charge may read below empty or above full
EXTREME_OUTDOOR_C = 60  # on either side of zero


@dataclass(frozen=True, eq=False)
class ReadingsState(Columns):
    seen_s: Array  # when its last report came, by the controller's clock
    stamp_s: Array  # the time on that report, by the device's clock
    gap_s: Array  # the usual time between its reports
    fresh: Mask  # it has reported since the estimates were last advanced
    power_kw: Array  # its electric power; NaN without a meter
    reported_kw: Array  # the power as it was reported, whether credible or not
    drawn_kw: Array  # `power_kw`, or the steadier power that `meters` finds behind a coarse energy counter
    energy_kwh: Array  # its energy meter's count
    low_c: Array  # the tank's lowest sensor, which is the thermostat's
    top_c: Array  # the tank's highest sensor
    room_c: Array  # the room's temperature
    charge: Array  # how full a storage heater's core is, from 0 to 1
    sensed_s: Array  # when every sensor that guards comfort last gave a credible value
    overridden: Mask  # a person has taken over, so the device ignores commands
    pauses: Array  # how many pauses its sensors have lately left
    longest_pause_s: Array  # the longest of them, slowly forgotten
    paused_share: Array  # the share of the time that its reports lately spent in pauses


ReadingsView = view_type("ReadingsView", ReadingsState, __name__)
DevicesView = view_type("DevicesView", DescriptionBatch, __name__)
TelemetryView = view_type("TelemetryView", TelemetryBatch, __name__)


class Readings(Table[ReadingsState]):
    """It has a row for every device."""

    def __init__(self) -> None:
        super().__init__()
        self._outdoor_c: list[Array] = []

    def prior(self, devices: DescriptionBatch) -> ReadingsState:
        count = len(devices)
        return ReadingsState(
            seen_s=np.full(count, LONG_AGO_S),
            stamp_s=np.full(count, LONG_AGO_S),
            gap_s=devices.report_s.copy(),
            fresh=np.zeros(count, bool),
            power_kw=np.full(count, np.nan),
            reported_kw=np.full(count, np.nan, np.float32),
            drawn_kw=np.full(count, np.nan),
            energy_kwh=np.full(count, np.nan),
            low_c=np.full(count, np.nan),
            top_c=np.full(count, np.nan),
            room_c=np.full(count, np.nan),
            charge=np.full(count, np.nan),
            sensed_s=np.full(count, LONG_AGO_S),
            overridden=np.zeros(count, bool),
            pauses=np.zeros(count, np.float32),
            longest_pause_s=np.zeros(count, np.float32),
            paused_share=np.zeros(count, np.float32),
        )

    def derive(self) -> None:
        heights = self.devices.sensor_heights
        self._low_sensor = np.where(np.isnan(heights), np.inf, heights).argmin(1)
        self._top_sensor = np.where(np.isnan(heights), -np.inf, heights).argmax(1)

    def take_in(self, batch: TelemetryBatch, rows: Rows, now_s: float) -> None:
        """Keep what is new and credible. `rows` is each report's device, or `NO_ROW` if that is not described."""
        if not len(self.devices):
            return
        readings = view(ReadingsView, self.state)
        devices = view(DevicesView, self.devices)
        now_s = float(now_s)  # or the kernels would be compiled again for a whole number
        stamp_s = np.where(np.isfinite(batch.time_s), batch.time_s, now_s)
        new = _are_new(readings, rows, stamp_s, now_s)
        in_order = (stamp_s[1:] >= stamp_s[:-1]).all()
        if not (new.all() and in_order):
            new_by_time = np.flatnonzero(new)[np.argsort(stamp_s[new], kind="stable")]
            batch = batch.take(new_by_time)
            rows = rows[new_by_time]
            stamp_s = stamp_s[new_by_time]

        # Of a device's several reports, each is judged against the state before them all, and the last one stands.
        is_last = _are_last(rows, len(self.devices))
        reports = view(TelemetryView, batch)
        _take_power(readings, devices, reports, rows, is_last, now_s)
        _take_sensors(readings, devices, reports, rows, is_last, self._low_sensor, self._top_sensor, now_s)
        _take_times(readings, reports, rows, is_last, stamp_s, now_s)
        self._outdoor_c.append(batch.outdoor_c[np.abs(batch.outdoor_c) < EXTREME_OUTDOOR_C])

    def take_outdoor_c(self) -> float:
        """Return the median of the outdoor temperatures reported since this was last asked, or NaN for none."""
        reported_c = np.concatenate([np.zeros(0), *self._outdoor_c])
        self._outdoor_c = []
        count = len(reported_c)
        if not count:
            return np.nan
        middle = [(count - 1) // 2, count // 2]
        lower_c, upper_c = np.partition(reported_c, middle)[middle]  # `np.median` has a far larger overhead
        return float(lower_c + upper_c) / 2

    def current(self, now_s: float) -> Mask:
        """Return the devices whose last report still stands for the present."""
        return now_s - self.state.seen_s <= CURRENT_FOR_GAPS * np.maximum(self.state.gap_s, self.devices.report_s)

    def is_recent(self, last_s: Array, now_s: float) -> Mask:
        """Return the devices for which the time `last_s` is too recent for them to count as silent."""
        state = self.state
        return _are_recent(
            last_s, state.gap_s, state.pauses, state.longest_pause_s, self.devices.report_s, float(now_s)
        )

    @property
    def reports_on_change(self) -> Mask:
        """The devices that are quiet for much of the time. Their readings hold, but prove nothing about the present."""
        return (self.state.pauses >= HABITUAL_PAUSES) & (self.state.paused_share > ON_CHANGE_PAUSED_SHARE)


@kernel
def _are_new(readings: TableView, rows: Rows, stamp_s: Array, now_s: float) -> Mask:
    """Return the reports that come from a described device, and are neither repeated nor late."""
    new = np.empty(len(rows), np.bool_)
    for report, row in enumerate(rows):
        after_last_s = stamp_s[report] - readings.stamp_s[row]
        clock_was_reset = after_last_s < -CLOCK_RESET_S
        clock_is_wrong = abs(stamp_s[report] - now_s) > WRONG_CLOCK_S
        new_by_arrival = clock_is_wrong and readings.seen_s[row] < now_s
        new[report] = row >= 0 and (after_last_s > 0 or clock_was_reset or new_by_arrival)
    return new


@kernel
def _are_last(rows: Rows, device_count: int) -> Mask:
    """Return the reports that no later one from the same device follows."""
    is_last = np.empty(len(rows), np.bool_)
    seen = np.zeros(device_count, np.bool_)
    for report in range(len(rows) - 1, -1, -1):
        is_last[report] = not seen[rows[report]]
        seen[rows[report]] = True
    return is_last


@kernel
def _take_power(
    readings: TableView, devices: TableView, reports: TableView, rows: Rows, is_last: Mask, now_s: float
) -> None:
    """Keep each device's power. For one that reports only energy, it is the mean since its last report."""
    for report, row in enumerate(rows):
        if not is_last[report]:
            continue
        power_kw = reports.power_kw[report]
        readings.reported_kw[row] = power_kw
        if np.isnan(power_kw):
            interval_h = max(now_s - readings.seen_s[row], SHORTEST_ENERGY_INTERVAL_S) / HOUR_S
            power_kw = (reports.energy_kwh[report] - readings.energy_kwh[row]) / interval_h
        highest_kw = HIGHEST_POWER_FACTOR * devices.rated_power_kw[row] + BACKUP_ELEMENT_KW
        credible = LOWEST_POWER_KW < power_kw <= highest_kw
        readings.power_kw[row] = max(power_kw, 0.0) if credible else np.nan
        readings.energy_kwh[row] = reports.energy_kwh[report]


@kernel
def _take_sensors(
    readings: TableView,
    devices: TableView,
    reports: TableView,
    rows: Rows,
    is_last: Mask,
    low_sensor: Rows,
    top_sensor: Rows,
    now_s: float,
) -> None:
    """Keep each device's temperatures and charge, and note whether it gave all that its comfort depends on."""
    water_c = reports.water_c
    sensor_count = water_c.shape[1]
    for report, row in enumerate(rows):
        low_c = np.nan
        if low_sensor[row] < sensor_count:
            low_c = _credible_water_c(water_c[report, low_sensor[row]], readings.low_c[row])
        top_c = np.nan
        if top_sensor[row] < sensor_count:
            top_c = _credible_water_c(water_c[report, top_sensor[row]], readings.top_c[row])
        room_c = _credible_room_c(reports.room_c[report])
        charge = _credible_charge(reports.charge[report])
        if is_last[report]:
            readings.low_c[row] = low_c
            readings.top_c[row] = top_c
            readings.room_c[row] = room_c
            readings.charge[row] = charge

        # A description has NaN for the tank, room or core that its device lacks.
        tank_unread = np.isnan(low_c) and not np.isnan(devices.water_volume_l[row])
        room_unread = np.isnan(room_c) and not np.isnan(devices.room_min_c[row])
        core_unread = np.isnan(charge) and not np.isnan(devices.core_capacity_kwh[row])
        sensed = not (tank_unread or room_unread or core_unread)
        sensed_gap_s = now_s - readings.sensed_s[row]
        has_no_sensor = tank_unread and sensed_gap_s > LONGEST_PAUSE_S
        if has_no_sensor:  # so its pauses are those of its meter
            sensed_gap_s = now_s - readings.seen_s[row]
        if sensed:
            readings.sensed_s[row] = now_s
        counts = sensed or (has_no_sensor and is_last[report])
        if counts and 0 < sensed_gap_s <= LONGEST_PAUSE_S:
            is_pause = _is_pause(sensed_gap_s, readings.gap_s[row])
            pauses = readings.pauses[row] * (1 - sensed_gap_s / PAUSE_MEMORY_S)
            longest_s = readings.longest_pause_s[row] * (1 - sensed_gap_s / LONGEST_PAUSE_MEMORY_S)
            readings.pauses[row] = pauses + 1 if is_pause else pauses
            readings.longest_pause_s[row] = max(longest_s, sensed_gap_s)


@kernel
def _is_pause(gap_s: float, usual_gap_s: float) -> bool:
    return gap_s > max(PAUSE_FROM_GAPS * usual_gap_s, SILENT_AFTER_S)


@kernel
def _credible_water_c(read_c: float, last_c: float) -> float:
    near_last = abs(read_c - last_c) < PROBE_JUMP_K
    just_powered_on = read_c == PROBE_POWER_ON_C and not near_last
    return read_c if FREEZING_C < read_c < BOILING_C and not just_powered_on else np.nan


@kernel
def _credible_room_c(read_c: float) -> float:
    return read_c if COLDEST_ROOM_C < read_c < HOTTEST_ROOM_C else np.nan


@kernel
def _credible_charge(charge: float) -> float:
    from_half_full = abs(charge - 0.5)
    return min(max(charge, 0.0), 1.0) if from_half_full < 0.5 + CHARGE_TOLERANCE else np.nan


@kernel
def _take_times(
    readings: TableView, reports: TableView, rows: Rows, is_last: Mask, stamp_s: Array, now_s: float
) -> None:
    """Note when each device reported, and learn how often it does."""
    for report, row in enumerate(rows):
        if not is_last[report]:
            continue
        gap_s = now_s - readings.seen_s[row]
        if 0 < gap_s <= LONGEST_PAUSE_S:
            paused = 1.0 if _is_pause(gap_s, readings.gap_s[row]) else 0.0
            readings.paused_share[row] += gap_s / PAUSE_MEMORY_S * (paused - readings.paused_share[row])
        if 0 < gap_s <= LONGEST_GAP_S:
            readings.gap_s[row] += GAP_LEARNING_SHARE * (gap_s - readings.gap_s[row])
        readings.seen_s[row] = now_s
        readings.stamp_s[row] = stamp_s[report]
        readings.fresh[row] = True
        readings.overridden[row] = reports.overridden[report]


@kernel
def _are_recent(
    last_s: Array, gap_s: Array, pauses: Array, longest_pause_s: Array, report_s: Array, now_s: float
) -> Mask:
    recent = np.empty(len(last_s), np.bool_)
    for row in range(len(last_s)):
        usual_gap_s = max(gap_s[row], report_s[row])
        patience_s = max(SILENT_AFTER_GAPS * usual_gap_s, SILENT_AFTER_S)
        if pauses[row] >= HABITUAL_PAUSES:
            patience_s = max(patience_s, min(PATIENCE_PAUSES * longest_pause_s[row], LONGEST_PAUSE_S))
        recent[row] = now_s - last_s[row] <= patience_s
    return recent
