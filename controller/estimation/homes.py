"""Each home as a whole: which devices share it, what else it draws, and what its panels give.

A home's *other load* is all that its main meter shows beyond its heaters. Its *use* is that without the panels' part.
A home without a main meter is taken to be a typical one.
"""

from dataclasses import dataclass

import numpy as np

from controller.estimation.plausibility import believed_rating_kw
from controller.estimation.readings import LONG_AGO_S, LONGEST_GAP_S
from controller.estimation.registry import NO_ROW, State, Subsets, Table
from controller.inputs.forecast import Forecast
from devices.common.columns import Array, Columns, Mask, Rows
from devices.common.schedule import DAY_S, HOUR_S, HOURS_PER_DAY, QUARTER_S, QUARTERS_PER_HOUR
from devices.wire.batches import DescriptionBatch, TelemetryBatch

# Values without a reason beside them are assumptions.

# A typical home, by the hour of the day. It uses 3,500 kWh a year.
TYPICAL_USE_KW = np.repeat([0.2, 0.4, 0.38, 0.75, 0.4], [6, 3, 8, 4, 3]).astype(np.float32)
TYPICAL_HIGH_KW = np.repeat([0.4, 1.6, 1.6, 3.0, 1.4], [6, 3, 8, 4, 3]).astype(np.float32)
PRIOR_DAYS = 1.0  # the weight of that, against a home's own days
USE_MEMORY_DAYS = 14.0
HIGH_MEMORY_DAYS = 20.0  # over which a high quarter hour is forgotten
SUN_MEMORY_DAYS = 7.0
LEAST_SUN_KW_M2 = 0.02  # keeps the panels' yield finite at dawn
MOST_GRID_KW = 200.0  # a reading beyond it, either way, is not from a home's meter in kW
FUSE_SHARE = 0.9  # of a fuse's rating; the rest is for what the household switches on within a step
BESIDE_HEATER_KW = 1.0  # of other load, which any fuse is taken to carry beside the home's largest heater
SURPLUS_MEMORY_S = 300.0  # so that a cloud or a kettle does not switch a heater


@dataclass(frozen=True, eq=False)
class HomeState(Columns):
    metered_s: Array  # when its main meter was last read
    grid_kw: Array  # that reading
    pv_kw: Array  # its panels' power then; NaN if they have no meter
    other_kw: Array  # its other load at present
    surplus_kw: Array  # what it would export without its heaters, smoothed
    quarter_other_kwh: Array  # its other load so far in this quarter hour
    quarter_pv_kwh: Array  # what its panels gave in it
    quarter_metered_s: Array  # the time that those two cover
    days: Array  # for which it has been metered
    use_kw: Array  # (homes, hours of the day): its mean use
    high_kw: Array  # the same, for its highest use in a quarter hour, slowly forgotten
    mean_pv_kw: Array  # the same, for its panels
    mean_sun_kw_m2: Array  # and for the sunshine that was forecast meanwhile


class ByHome(Table[State]):
    """A table with a row for each home, which is that of its first device. It stays empty until it is `in_use`."""

    in_use = False

    def applies(self, devices: DescriptionBatch) -> Mask:
        is_first = np.zeros(len(devices), bool)
        if self.in_use:
            last_to_first = range(len(devices) - 1, -1, -1)
            is_first[list(dict(zip(devices.home[::-1], last_to_first, strict=True)).values())] = True
        return is_first

    def follow(self, devices: DescriptionBatch, former: Rows, subsets: Subsets | None = None) -> None:
        """Match the registry. A home keeps its state for as long as any of its devices stays."""
        if self.in_use:
            former_row_of = dict(zip(self.devices.home, self.rows.tolist(), strict=True))
            former = np.fromiter((former_row_of.get(home, NO_ROW) for home in devices.home), np.intp, len(devices))
        super().follow(devices, former, subsets)


class Homes(ByHome[HomeState]):
    def __init__(self) -> None:
        super().__init__()
        self.of_device: Rows = np.zeros(0, np.intp)  # each device's row here
        self.usable_kw: Array = np.zeros(0)  # the part of its fuse that is counted on; infinite if none is stated
        self.tariff_name = np.zeros(0, object)

    def prior(self, devices: DescriptionBatch) -> HomeState:
        count = len(devices)
        return HomeState(
            metered_s=np.full(count, LONG_AGO_S),
            grid_kw=np.full(count, np.nan),
            pv_kw=np.full(count, np.nan),
            other_kw=np.zeros(count),
            surplus_kw=np.zeros(count),
            quarter_other_kwh=np.zeros(count),
            quarter_pv_kwh=np.zeros(count),
            quarter_metered_s=np.zeros(count),
            days=np.zeros(count),
            use_kw=np.tile(TYPICAL_USE_KW, (count, 1)),
            high_kw=np.tile(TYPICAL_HIGH_KW, (count, 1)),
            mean_pv_kw=np.zeros((count, HOURS_PER_DAY), np.float32),
            mean_sun_kw_m2=np.zeros((count, HOURS_PER_DAY), np.float32),
        )

    def follow(self, devices: DescriptionBatch, former: Rows, subsets: Subsets | None = None) -> None:
        """Match the registry. Where a home's devices disagree, the lowest fuse and the last tariff count."""
        super().follow(devices, former, subsets)
        if not self.in_use:
            return
        row_of = dict(zip(self.devices.home, range(len(self.rows)), strict=True))
        self.of_device = np.fromiter(map(row_of.get, devices.home), np.intp, len(devices))
        fuse_kw = np.full(len(self.rows), np.inf)
        np.fmin.at(fuse_kw, self.of_device, devices.fuse_kw)
        # Each heater has run on this fuse before, so a mistyped one must not keep it off for good.
        self.usable_kw = np.maximum(FUSE_SHARE * fuse_kw, self.largest(believed_rating_kw(devices)) + BESIDE_HEATER_KW)
        names_one = devices.tariff != ""
        self.tariff_name = np.full(len(self.rows), "", object)
        self.tariff_name[self.of_device[names_one]] = devices.tariff[names_one]

    def total(self, by_device: Array) -> Array:
        return np.bincount(self.of_device, by_device, len(self.rows)).astype(float, copy=False)

    def largest(self, by_device: Array) -> Array:
        largest = np.zeros(len(self.rows))
        np.maximum.at(largest, self.of_device, by_device)
        return largest

    def take_in(self, batch: TelemetryBatch, rows: Rows, now_s: float) -> None:
        """Keep the credible readings of main meters. `rows` is each report's device."""
        reports = np.flatnonzero((np.abs(batch.grid_kw) <= MOST_GRID_KW) & (rows != NO_ROW))
        homes = self.of_device[rows[reports]]
        pv_kw = batch.pv_kw[reports]
        self.state.metered_s[homes] = now_s
        self.state.grid_kw[homes] = batch.grid_kw[reports]
        self.state.pv_kw[homes] = np.where(np.abs(pv_kw) <= MOST_GRID_KW, np.abs(pv_kw), np.nan)

    def has_meter(self, now_s: float) -> Mask:
        return now_s - self.state.metered_s <= LONGEST_GAP_S

    def advance(self, heaters_kw: Array, forecast: Forecast, now_s: float, step_s: float) -> None:
        """Follow each home through a step in which its heaters drew `heaters_kw` together."""
        state = self.state
        hour = int(hour_of_day(forecast.week_s_at(now_s) - step_s))
        has_meter = self.has_meter(now_s)
        np.copyto(state.other_kw, state.grid_kw - heaters_kw, where=state.metered_s == now_s)
        np.copyto(state.other_kw, state.use_kw[:, hour], where=~has_meter)
        surplus_kw = np.maximum(-state.other_kw, 0.0)
        state.surplus_kw[:] += (surplus_kw - state.surplus_kw) * min(step_s / SURPLUS_MEMORY_S, 1.0)

        # Panels without a meter show only in what the home has left over, and that is the part that matters.
        unmetered_pv_kw = np.where(surplus_kw > 0, surplus_kw + state.use_kw.min(1), 0.0)
        pv_kw = np.where(np.isnan(state.pv_kw), unmetered_pv_kw, state.pv_kw)
        metered_s = np.where(has_meter, step_s, 0.0)
        state.quarter_metered_s[:] += metered_s
        state.quarter_other_kwh[:] += state.other_kw * metered_s / HOUR_S
        state.quarter_pv_kwh[:] += pv_kw * metered_s / HOUR_S
        if now_s // QUARTER_S > (now_s - step_s) // QUARTER_S:
            self._close_quarter(hour, forecast.sun_kw_m2[0])

    def _close_quarter(self, hour: int, sun_kw_m2: float) -> None:
        state = self.state
        homes = np.flatnonzero(state.quarter_metered_s > QUARTER_S / 2)
        metered_h = state.quarter_metered_s[homes] / HOUR_S
        pv_kw = state.quarter_pv_kwh[homes] / metered_h
        use_kw = np.maximum(state.quarter_other_kwh[homes] / metered_h + pv_kw, 0.0)
        state.days[homes] += QUARTER_S / DAY_S
        weighed_days = PRIOR_DAYS + state.days[homes]

        def gain(memory_days: float) -> Array:
            return 1 / (QUARTERS_PER_HOUR * np.minimum(weighed_days, memory_days))

        state.use_kw[homes, hour] += gain(USE_MEMORY_DAYS) * (use_kw - state.use_kw[homes, hour])
        above_mean_kw = state.high_kw[homes, hour] - state.use_kw[homes, hour]
        faded_kw = state.high_kw[homes, hour] - above_mean_kw / (QUARTERS_PER_HOUR * HIGH_MEMORY_DAYS)
        state.high_kw[homes, hour] = np.maximum(faded_kw, use_kw)
        state.mean_pv_kw[homes, hour] += gain(SUN_MEMORY_DAYS) * (pv_kw - state.mean_pv_kw[homes, hour])
        state.mean_sun_kw_m2[homes, hour] += gain(SUN_MEMORY_DAYS) * (sun_kw_m2 - state.mean_sun_kw_m2[homes, hour])
        for column in (state.quarter_metered_s, state.quarter_other_kwh, state.quarter_pv_kwh):
            column[:] = 0.0

    def expected_pv_kw(self, homes: Rows, forecast: Forecast) -> Array:
        """Return (homes, quarter hours): what their panels will give. Each hour has its own yield, for their tilt."""
        state = self.state
        yield_m2 = state.mean_pv_kw[homes] / np.maximum(state.mean_sun_kw_m2[homes], LEAST_SUN_KW_M2)
        return yield_m2[:, hour_of_day(forecast.week_s)] * forecast.sun_kw_m2


def hour_of_day(week_s: Array | float) -> Rows:
    return (np.asarray(week_s) % DAY_S // HOUR_S).astype(np.intp)
