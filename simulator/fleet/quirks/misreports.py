"""Descriptions and readings that are wrong, coarse, late or missing. None of them changes the truth."""

import numpy as np

from devices.common.columns import Array, Mask
from devices.common.schedule import HOUR_S
from devices.common.units import W_PER_KW
from devices.wire.batches import DescriptionBatch, TelemetryBatch
from devices.wire.description import DEFAULT_REPORT_S
from simulator.fleet.layout import Layout
from simulator.fleet.quirks.kinds import Quirk
from simulator.fleet.quirks.placement import Placement
from simulator.fleet.reports import METER_DECIMALS, TEMPERATURE_DECIMALS

# A pair is a range, from which each home draws evenly. A longer list gives the choices.
RATING_FACTORS = (1000.0, 1000.0, 100.0, 10.0, 3.0, 0.1)  # watts, a slipped decimal point, or heat for electricity
LARGEST_RATING_KW = 10_000.0  # the wire refuses more
VOLUME_FACTOR = (1.6, 2.5)  # described over true

PROBE_OFFSET_K = (3.0, 10.0)  # in either direction
UNMETERED_READS_LOW_SHARE = 0.75
ROOM_OFFSET_K = (0.7, 2.0)
ROOM_SUN_K_PER_KW_M2 = (0.0, 6.0)

ENERGY_STEPS_KWH = (0.05, 0.1, 0.1, 0.25, 1.0)
ENERGY_AT_START_KWH = (0.0, 20_000.0)
WATTS_WITHOUT_ENERGY_SHARE = 0.5

METER_PERIODS_S = (180.0, 300.0, 600.0, 900.0)
AVERAGING_SHARE = 0.5  # of the slow meters; the others take a sample

ROOM_CHANGES_K = (0.2, 0.3, 0.5)  # what a temperature must move to be reported
WATER_CHANGES_K = (0.5, 0.5, 1.0)
POWER_CHANGE_KW = (0.05, 0.2)
POWER_CHANGE_SHARE = 0.05  # and at least this share of the last report, which is beyond the meter's noise
CHARGE_CHANGE = 0.025
HEARTBEATS_S = (900.0, 1800.0, 3600.0)  # it reports after this long in any case


class Misreports:
    def __init__(self, placement: Placement, layout: Layout) -> None:
        self._sensorless = placement.devices(Quirk.NO_SENSOR)
        self._without_water_c = placement.devices(Quirk.NO_SENSOR, Quirk.SILENT_PROBE)
        self._unmetered = placement.devices(Quirk.UNMETERED_OFFSET)

        self._misrated = placement.devices(Quirk.WRONG_RATING)
        self._rating_factor = placement.rng(Quirk.WRONG_RATING).choice(RATING_FACTORS, len(self._misrated))
        self._small = placement.devices(Quirk.SMALL_TANK)
        self._volume_factor = placement.rng(Quirk.SMALL_TANK).uniform(*VOLUME_FACTOR, len(self._small))

        self._offset = placement.devices(Quirk.PROBE_OFFSET, Quirk.UNMETERED_OFFSET)
        rng = placement.rng(Quirk.PROBE_OFFSET)
        low_share = np.where(np.isin(self._offset, self._unmetered), UNMETERED_READS_LOW_SHARE, 1 / 2)
        sign = np.where(rng.random(len(self._offset)) < low_share, -1.0, 1.0)
        self._offset_k = sign * rng.uniform(*PROBE_OFFSET_K, len(self._offset))

        self._high_rooms = placement.devices(Quirk.ROOM_READS_HIGH)
        rng = placement.rng(Quirk.ROOM_READS_HIGH)
        home = layout.home_index[self._high_rooms]
        self._room_offset_k = rng.uniform(*ROOM_OFFSET_K, layout.homes)[home]
        self._room_k_per_kw_m2 = rng.uniform(*ROOM_SUN_K_PER_KW_M2, layout.homes)[home]

        self._counters = placement.devices(Quirk.ENERGY_METER)
        rng = placement.rng(Quirk.ENERGY_METER)
        self._step_kwh = rng.choice(ENERGY_STEPS_KWH, len(self._counters))
        self._at_start_kwh = rng.uniform(*ENERGY_AT_START_KWH, len(self._counters))

        self._in_watts = placement.devices(Quirk.POWER_IN_WATTS)
        lots = placement.rng(Quirk.POWER_IN_WATTS).random(len(self._in_watts))
        self._without_energy = self._in_watts[lots < WATTS_WITHOUT_ENERGY_SHARE]

        self._slow_meters = _SlowMeters(placement)
        self._on_change = _ReportsOnChange(placement)

    def misdescribe(self, told: DescriptionBatch) -> None:
        told.sensor_heights[self._sensorless] = np.nan
        wrong_kw = told.rated_power_kw[self._misrated] * self._rating_factor
        told.rated_power_kw[self._misrated] = np.minimum(wrong_kw, LARGEST_RATING_KW)
        told.water_volume_l[self._small] = (told.water_volume_l[self._small] * self._volume_factor).round(-1)
        told.report_s[self._on_change.rows] = DEFAULT_REPORT_S  # what a description that leaves it out is read as

    def distort(self, read: TelemetryBatch, time_s: float, sun_kw_m2: float) -> TelemetryBatch:
        """Change the whole fleet's readings in place, and return the rows that are sent."""
        read.water_c[self._without_water_c] = np.nan
        offset_c = read.water_c[self._offset] + self._offset_k[:, None]
        read.water_c[self._offset] = offset_c.round(TEMPERATURE_DECIMALS)
        high_c = read.room_c[self._high_rooms] + self._room_offset_k + self._room_k_per_kw_m2 * sun_kw_m2
        read.room_c[self._high_rooms] = high_c.round(TEMPERATURE_DECIMALS)

        read.power_kw[self._unmetered] = np.nan
        read.energy_kwh[self._unmetered] = np.nan
        steps = np.floor((read.energy_kwh[self._counters] + self._at_start_kwh) / self._step_kwh)
        read.energy_kwh[self._counters] = (steps * self._step_kwh).round(METER_DECIMALS)
        read.power_kw[self._counters] = np.nan
        read.power_kw[self._in_watts] = (read.power_kw[self._in_watts] * W_PER_KW).round()
        read.energy_kwh[self._without_energy] = np.nan
        self._slow_meters.hold(read, time_s)
        return self._on_change.sent(read, time_s)


class _SlowMeters:
    """Meters that are read every few minutes. The reports in between repeat the last reading."""

    def __init__(self, placement: Placement) -> None:
        self._rows = placement.devices(Quirk.SLOW_METER)
        count = len(self._rows)
        rng = placement.rng(Quirk.SLOW_METER)
        self._period_s = rng.choice(METER_PERIODS_S, count)
        self._phase_s = rng.random(count) * self._period_s
        self._averages = rng.random(count) < AVERAGING_SHARE
        self._read_s = np.full(count, np.nan)
        self._power_kw = np.zeros(count)
        self._energy_kwh = np.zeros(count)

    def hold(self, read: TelemetryBatch, time_s: float) -> None:
        due = self._period_of(time_s) != self._period_of(self._read_s)
        energy_kwh = read.energy_kwh[self._rows]
        power_kw = read.power_kw[self._rows]
        averaged = due & self._averages & ~np.isnan(self._read_s)
        since_h = (time_s - self._read_s[averaged]) / HOUR_S
        power_kw[averaged] = ((energy_kwh - self._energy_kwh)[averaged] / since_h).round(METER_DECIMALS)
        self._power_kw[due] = power_kw[due]
        self._energy_kwh[due] = energy_kwh[due]
        self._read_s[due] = time_s
        read.power_kw[self._rows] = self._power_kw
        read.energy_kwh[self._rows] = self._energy_kwh

    def _period_of(self, time_s: Array | float) -> Array:
        return np.floor((time_s + self._phase_s) / self._period_s)


class _ReportsOnChange:
    """Devices that report only when a reading has moved, or after a long silence."""

    def __init__(self, placement: Placement) -> None:
        self.rows = placement.devices(Quirk.REPORTS_ON_CHANGE)
        count = len(self.rows)
        rng = placement.rng(Quirk.REPORTS_ON_CHANGE)
        self._room_change_k = rng.choice(ROOM_CHANGES_K, count)
        self._water_change_k = rng.choice(WATER_CHANGES_K, count)
        self._change_kw = rng.uniform(*POWER_CHANGE_KW, count)
        self._heartbeat_s = rng.choice(HEARTBEATS_S, count)
        self._last: TelemetryBatch | None = None  # each device's last report

    def sent(self, read: TelemetryBatch, time_s: float) -> TelemetryBatch:
        if not len(self.rows):
            return read
        now = read.take(self.rows)
        last = now if self._last is None else self._last
        asked_again = last.time_s == time_s
        due = asked_again | (time_s - last.time_s >= self._heartbeat_s) | self._has_moved(now, last)
        for name, column in last.columns().items():
            column[due] = getattr(now, name)[due]
        self._last = last
        sends = np.ones(len(read), bool)
        sends[self.rows] = due
        return read.take(sends)

    def _has_moved(self, now: TelemetryBatch, last: TelemetryBatch) -> Mask:
        water = (np.abs(now.water_c - last.water_c) >= self._water_change_k[:, None]).any(axis=1)
        room = np.abs(now.room_c - last.room_c) >= self._room_change_k
        charge = np.abs(now.charge - last.charge) >= CHARGE_CHANGE
        power = np.abs(now.power_kw - last.power_kw) >= np.maximum(self._change_kw, POWER_CHANGE_SHARE * last.power_kw)
        return water | room | charge | power
