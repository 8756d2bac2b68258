"""How far each device's meter can be trusted, and the power behind an energy counter that moves in coarse steps.

A *tick* is a rise of the counter. One that counts in tenths of a kWh, read each minute, shows either 0 or 6 kW. Those
readings add up correctly over a fleet, but they do not say whether one heater runs. The time between ticks does.
"""

from dataclasses import dataclass

import numpy as np

from controller.estimation.activity import ActivityState
from controller.estimation.plausibility import believed_rating_kw, implausible, needs_proof
from controller.estimation.readings import (
    BACKUP_ELEMENT_KW,
    HIGHEST_POWER_FACTOR,
    LONG_AGO_S,
    LOWEST_POWER_KW,
    ReadingsState,
)
from controller.estimation.registry import Table
from devices.common.columns import Array, Columns, Mask, Rows
from devices.common.schedule import DAY_S, HOUR_S
from devices.wire.batches import DescriptionBatch, Kind

# Values without a reason beside them are assumptions.

# Meters that are wrong by their unit or their sign.
DISTRUSTED_FROM_DOUBTS = 3.0  # readings that are not credible, within about a day
MOST_DOUBTS = 6.0  # so a meter that is mended is trusted again after three days
DOUBT_FADES_S = DAY_S
PROVING_SHARE = 0.15  # a large heat pump has borne out its rating once it draws this share of it
PROOF_DUE_S = DAY_S

# Counters.
RESOLUTIONS_KWH = np.array([1.0, 0.5, 0.25, 0.2, 0.1, 0.05, 0.02, 0.01])  # any finer counts as exact
ROUNDING_STEPS = 0.01  # by which a tick may miss a whole number of steps
FINE_SHARE = 0.05  # a counter is fine if one step between two reports is less than this share of the rating
SLOW_FROM_GAPS = 1.5  # a counter is slow if it never ticks within so many of the gaps between reports
UNKNOWN_TICK_S = 1800.0
AVERAGED_STEPS = 3  # the time between ticks is known only to one report, so a few are averaged
CHANGED_FACTOR = 2.0  # a rate that differs by more is a change of power, and is taken at once
STOPPED_PUMP_SHARE = 0.12  # of its usual power: a heat pump that cannot be drawing this much has stopped
STOPPED_ELEMENT_SHARE = 0.6  # the same for an element, which does not modulate


@dataclass(frozen=True, eq=False)
class MeterState(Columns):
    doubts: Array  # how many of its readings lately were not credible
    unproven_s: Array  # for how long its meter has failed to bear out a large rating; NaN if there is no need
    counted_kwh: Array  # the counter at its last tick
    counted_s: Array  # when that was
    resolution_kwh: Array  # the counter's step; 0 if it is exact
    tick_s: Array  # the shortest time between two ticks
    rate_kw: Array  # the power that the ticks imply
    has_meter: Mask  # its power has ever been known
    lumpy: Mask  # one tick is more than the device could use between two reports


class Meters(Table[MeterState]):
    """It has a row for every device."""

    def prior(self, devices: DescriptionBatch) -> MeterState:
        count = len(devices)
        return MeterState(
            doubts=np.zeros(count, np.float32),
            unproven_s=np.where(needs_proof(devices), 0.0, np.nan).astype(np.float32),
            counted_kwh=np.full(count, np.nan),
            counted_s=np.full(count, LONG_AGO_S),
            resolution_kwh=np.full(count, RESOLUTIONS_KWH[0]),
            tick_s=np.full(count, UNKNOWN_TICK_S, np.float32),
            rate_kw=np.zeros(count, np.float32),
            has_meter=np.zeros(count, bool),
            lumpy=np.zeros(count, bool),
        )

    def derive(self) -> None:
        self._implausible = implausible(self.devices)
        self._believed_kw = believed_rating_kw(self.devices)
        credible_rating_kw = np.where(self._implausible, self._believed_kw, self.devices.rated_power_kw)
        self._highest_kw = HIGHEST_POWER_FACTOR * credible_rating_kw + BACKUP_ELEMENT_KW
        self._large = np.flatnonzero(needs_proof(self.devices))
        self.coarse = np.zeros(len(self.devices), bool)  # its power is worked out from the time between ticks

    @property
    def distrusted(self) -> Mask:
        """The meters whose every reading is ignored. In the wrong unit, even a standby of 3 W looks like a heater."""
        return self.state.doubts >= DISTRUSTED_FROM_DOUBTS

    @property
    def rating_is_believed(self) -> Mask:
        return ~self._implausible & np.isnan(self.state.unproven_s)

    @property
    def rating_is_wrong(self) -> Mask:
        return self._implausible | (self.state.unproven_s > PROOF_DUE_S)

    @property
    def rating_kw(self) -> Array:
        """The rating at which each device counts in the fleet's sums."""
        return np.where(self.rating_is_believed, self.devices.rated_power_kw, self._believed_kw)

    def are_exact(self, activity: ActivityState) -> Mask:
        """Return the meters that show a change of power at once."""
        return ~self.coarse & (activity.response_s == 0)

    def awaits_tick(self, activity: ActivityState, now_s: float) -> Mask:
        """Return the coarse counters that have not ticked since their last command, so that their power is a guess."""
        return self.coarse & (activity.valid_until_s >= now_s) & (self.state.counted_s <= activity.told_s)

    def advance(self, readings: ReadingsState, activity: ActivityState, now_s: float, step_s: float) -> Mask:
        """Set the readings' `drawn_kw`, and drop powers that cannot be trusted. Return the meters just found wrong."""
        state = self.state
        too_high = readings.reported_kw > self._highest_kw
        doubted = readings.fresh & (too_high | (readings.reported_kw <= LOWEST_POWER_KW))
        readings.power_kw[too_high] = np.nan
        readings.drawn_kw[:] = readings.power_kw

        state.has_meter[:] |= ~np.isnan(readings.power_kw)

        self.coarse[:] = False
        counters = np.flatnonzero(np.isnan(readings.reported_kw) & ~np.isnan(readings.energy_kwh))
        if len(counters):
            doubted[counters] = self._follow_counters(counters, readings, activity, now_s, step_s)

        found_wrong = self._follow_doubts(doubted, readings, step_s)
        if len(self._large):
            self._await_proof(readings.drawn_kw, step_s)
        return found_wrong

    def _follow_doubts(self, doubted: Mask, readings: ReadingsState, step_s: float) -> Mask:
        """Drop the powers of the meters that are distrusted, and return those that have just become so."""
        state = self.state
        if not (doubted.any() or state.doubts.any()):
            return np.zeros(len(doubted), bool)
        was_distrusted = self.distrusted
        state.doubts[:] = (state.doubts - step_s / DOUBT_FADES_S).clip(0)
        state.doubts[doubted] = np.minimum(np.ceil(state.doubts[doubted]) + 1, MOST_DOUBTS)
        distrusted = self.distrusted
        readings.power_kw[distrusted] = np.nan
        readings.drawn_kw[distrusted] = np.nan
        return distrusted & ~was_distrusted

    def _await_proof(self, drawn_kw: Array, step_s: float) -> None:
        large = self._large
        proven = drawn_kw[large] > PROVING_SHARE * self.devices.rated_power_kw[large]
        self.state.unproven_s[large] = np.where(proven, np.nan, self.state.unproven_s[large] + step_s)

    def _follow_counters(
        self, rows: Rows, readings: ReadingsState, activity: ActivityState, now_s: float, step_s: float
    ) -> Mask:
        """Follow the devices that report only energy. Return those among them whose tick is not credible."""
        counters = self.state.take(rows)
        gap_s = np.maximum(readings.gap_s[rows], step_s)
        highest_kw = self._highest_kw[rows]
        rise_kwh = readings.energy_kwh[rows] - counters.counted_kwh
        between_ticks_s = now_s - counters.counted_s
        ticked = rise_kwh > 0
        doubted = ticked & (rise_kwh - RESOLUTIONS_KWH[0] > highest_kw * between_ticks_s / HOUR_S)
        ticked &= ~doubted
        _learn_steps(counters, ticked, rise_kwh, between_ticks_s)
        counters.lumpy[ticked & (rise_kwh > highest_kw * gap_s / HOUR_S) & (between_ticks_s > gap_s)] = True

        told_s = np.where(activity.valid_until_s[rows] >= now_s, activity.told_s[rows], LONG_AGO_S)
        on_kw = np.where(activity.to_water[rows], activity.water_on_kw[rows], activity.space_on_kw[rows])
        told_kw = np.where(activity.told_water[rows], activity.water_on_kw[rows], activity.space_on_kw[rows])
        just_told = now_s - told_s <= step_s
        should_draw = activity.told_on[rows] & ~activity.unsupplied[rows]
        counters.rate_kw[just_told] = np.where(should_draw, told_kw, 0.0)[just_told]
        _average_ticks(counters, ticked & (counters.counted_s >= told_s), rise_kwh, between_ticks_s)

        moved = ~(rise_kwh == 0)  # as is a counter that is read for the first time, or was reset
        counters.counted_kwh[moved] = readings.energy_kwh[rows][moved]
        counters.counted_s[moved] = now_s
        is_pump = self.devices.kind[rows] == Kind.HEAT_PUMP
        stopped_kw = np.where(is_pump, STOPPED_PUMP_SHARE, STOPPED_ELEMENT_SHARE) * on_kw
        _allow_for_silence(counters, readings.seen_s[rows] - np.maximum(counters.counted_s, told_s), gap_s, stopped_kw)
        self.state.put(rows, counters)

        step_kw = counters.resolution_kwh * HOUR_S / gap_s
        is_slow = counters.tick_s > SLOW_FROM_GAPS * gap_s
        coarse = is_slow | (step_kw > FINE_SHARE * self.devices.rated_power_kw[rows])
        self.coarse[rows] = coarse
        readings.drawn_kw[rows[coarse]] = counters.rate_kw[coarse]
        readings.power_kw[rows[counters.lumpy]] = counters.rate_kw[counters.lumpy]
        return doubted


def _learn_steps(counters: MeterState, ticked: Mask, rise_kwh: Array, between_ticks_s: Array) -> None:
    """Find each counter's resolution, which every tick is a multiple of, and how often it can tick."""
    steps = rise_kwh[ticked, None] / RESOLUTIONS_KWH
    fits = (np.abs(steps - steps.round()) < ROUNDING_STEPS) & (steps > 1 - ROUNDING_STEPS)
    fits &= counters.resolution_kwh[ticked, None] >= RESOLUTIONS_KWH
    counters.resolution_kwh[ticked] = np.where(fits, RESOLUTIONS_KWH, 0.0).max(1, initial=0.0)
    counters.tick_s[ticked] = np.minimum(counters.tick_s, between_ticks_s)[ticked]


def _average_ticks(counters: MeterState, ticked: Mask, rise_kwh: Array, between_ticks_s: Array) -> None:
    """Move the rate towards that of a tick which lies wholly under one command."""
    rise_kwh = rise_kwh[ticked]
    step_kwh = counters.resolution_kwh[ticked]
    rate_kw = counters.rate_kw[ticked]
    # After a rest, all but one step of the rise came since the counter could last have ticked.
    seen_kw = HOUR_S * np.maximum(rise_kwh / between_ticks_s[ticked], (rise_kwh - step_kwh) / counters.tick_s[ticked])
    changed = (seen_kw > CHANGED_FACTOR * rate_kw) | (rate_kw > CHANGED_FACTOR * seen_kw)
    weight = np.where(changed, 1.0, rise_kwh / np.maximum(AVERAGED_STEPS * step_kwh, rise_kwh))
    counters.rate_kw[ticked] = rate_kw + weight * (seen_kw - rate_kw)


def _allow_for_silence(counters: MeterState, still_s: Array, gap_s: Array, stopped_kw: Array) -> None:
    """A counter that has stood still for this long shows that less than one step was drawn in that time."""
    overdue = still_s > np.maximum(counters.tick_s, gap_s)
    most_kw = counters.resolution_kwh[overdue] * HOUR_S / still_s[overdue]
    rate_kw = np.minimum(counters.rate_kw[overdue], most_kw)
    counters.rate_kw[overdue] = np.where(most_kw < stopped_kw[overdue], 0.0, rate_kw)
