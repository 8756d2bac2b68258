"""Whether a tank with a sensor warms when it may heat, where it stops, and whether its heater gives any heat.

Heat is in kelvin of the tank's mean, as in `tanks`. It is *unshown* until a sensor rises. Some always is, since a
heater first warms the cold water under the sensor. A *climb* is a rise under one setpoint, which ends in a cut-out.

Only a heater that has a fine meter, and serves nothing but its tank, is judged by that meter.
Any other is judged mainly by its sensors.
"""

from dataclasses import dataclass

import numpy as np

from controller.estimation.cut_outs import MOST_OFFSET_K, TOLERANCE_K, CutOutEvents, CutOutState
from controller.estimation.readings import ReadingsState
from controller.estimation.registry import Table, has_tank, heats_room
from controller.estimation.tank_sensors import MAINS_C
from controller.estimation.tank_step import TankStep
from controller.estimation.tanks import Tanks
from devices.common.columns import Array, Columns, Mask, Rows
from devices.common.schedule import HOUR_S, MINUTE_S
from devices.wire.batches import DescriptionBatch

# These values are assumptions.
RISE_K = 1.2  # more than the flicker of a sensor that reads whole degrees
SHOWN_PER_RISE = 4.0  # a rise accounts for this many times its size in heat, so that a slow one by conduction does not
DRAW_FALL_K = 1.0  # between two reports
DRAWN_PER_FALL = 0.5  # such a fall accounts for this many times its size
OFF_PEAK_K = 4.0  # a reading this far under a climb's peak ends it without a cut-out
STALL_K = 3.0  # so much unshown heat in a climb is a cut-out, or a draw under the sensor
SHORTEST_DOUBT_H = 1.25  # of heating, before unshown heat proves anything
LONGEST_SEEN_MARGIN = 1.3  # on the most unshown heat that was followed by a rise, as behind an upper element
MOST_LEARNED_UNSHOWN_K = 25.0
ELEMENT_UNSHOWN_K = 50.0  # a whole tank, since an element that is seen to draw power cannot fail to give heat
AT_CEILING_K = 0.5
OVERSHOOT_STEPS = (
    0.75  # of a step's heat, by which a thermostat that is read in steps may let its tank pass the setpoint
)

# A tank needs heat beyond doubt when it is colder than its thermostat, or any usual dial, would let it get.
COLD_C = 42.0
COLD_BELOW_CLOSING_K = 5.0
COLD_FOR_S = 30 * MINUTE_S
TOP_WEIGHT = 0.75  # a heat-pump water heater's thermostat may go mostly by its upper sensor
# Or when it is near `min_c`, and has long been cooling steadily, as no tank does that its thermostat is content with.
COOLING_STEP_K = 0.4
COOLING_STEP_WITHIN_S = 16 * MINUTE_S
COOLING_FOR_S = 80 * MINUTE_S
NEAR_MINIMUM_K = 2.5

_NO_CUT_OUTS = CutOutEvents(np.zeros(0, np.intp), np.zeros(0), np.zeros(0), np.zeros(0))


@dataclass(frozen=True, eq=False)
class WarmingState(Columns):
    """Temperatures are as the sensors gave them, with their offsets."""

    told_c: Array  # the tank's setpoint in its last command; NaN for the default
    asked_c: Array  # the setpoint in force; NaN while it may not heat
    last_c: Array  # the low sensor's last reading
    trough_c: Array  # its lowest since it last rose
    top_trough_c: Array  # the same, for the top sensor
    peak_c: Array  # the highest reading of the present climb; NaN outside one
    was_heating: Mask  # its meter showed it heating, when it was last read
    unshown_k: Array
    longest_unshown_k: Array  # the most that a rise has followed
    cold_s: Array  # for how long it has been cold and told to heat, with nothing to show for it
    cooling_s: Array  # for how long it has been cooling steadily while told to heat
    cooled_to_c: Array  # the reading at the last step of that cooling
    since_cooled_s: Array  # the time since that step
    stalled: Mask  # it has no meter, and whatever it is told, it is taken to draw nothing
    no_heat: Mask  # its heater gives none


@dataclass(frozen=True, eq=False)
class _Judged(Columns):
    """What is known in this step of the tanks that are being judged."""

    low_c: Array  # as the sensor gave it
    top_c: Array
    water_c: Array  # what its thermostat may be reading, at the most
    closing_c: Array  # below which that thermostat should call for heat
    by_meter: Mask
    heat_k: Array  # in this step: as metered, or else if it heats whenever it may
    proof_k: Array  # so much unshown heat was never given


def highest_felt_c(low_c: Array, top_c: Array, by_heat_pump: Mask) -> Array:
    """Return what each tank's thermostat may be reading, at the most. `top_c` may be NaN."""
    blended_c = low_c + TOP_WEIGHT * (top_c - low_c)
    return np.where(by_heat_pump, np.fmax(low_c, blended_c), low_c)


class Warming(Table[WarmingState]):
    """Its rows are those of `Tanks`. Only the tanks that may heat cost much work."""

    def applies(self, devices: DescriptionBatch) -> Mask:
        return has_tank(devices)

    def prior(self, devices: DescriptionBatch) -> WarmingState:
        count = len(devices)
        return WarmingState(
            told_c=np.full(count, np.nan),
            asked_c=np.full(count, np.nan),
            last_c=np.full(count, np.nan),
            trough_c=np.full(count, np.nan),
            top_trough_c=np.full(count, np.nan),
            peak_c=np.full(count, np.nan),
            was_heating=np.zeros(count, bool),
            unshown_k=np.zeros(count),
            longest_unshown_k=np.zeros(count),
            cold_s=np.zeros(count),
            cooling_s=np.zeros(count),
            cooled_to_c=np.full(count, np.nan),
            since_cooled_s=np.zeros(count),
            stalled=np.zeros(count, bool),
            no_heat=np.zeros(count, bool),
        )

    def derive(self) -> None:
        self._heats_room = heats_room(self.devices)

    @property
    def climbing(self) -> Mask:
        return ~np.isnan(self.state.peak_c)

    def record(self, setpoint_c: Array) -> None:
        """Note the tanks' setpoints in the commands just sent. They are by device."""
        self.state.told_c[:] = setpoint_c[self.rows]

    def forget_climbs(self) -> None:
        self.state.asked_c[:] = np.nan

    def advance(
        self,
        step: TankStep,
        sensed: Mask,
        readings: ReadingsState,
        tanks: Tanks,
        learned: CutOutState,
        cop: Array,
        step_s: float,
    ) -> CutOutEvents:
        """Follow the tanks that are `sensed` through a step, and return those that cut out in it."""
        self._follow_setpoints(step, sensed)
        whole = self.state
        watched = ~np.isnan(whole.asked_c) | (whole.no_heat & sensed)
        rows = np.flatnonzero(watched & ~np.isnan(readings.low_c[self.rows]))
        if not len(rows):
            return _NO_CUT_OUTS
        state = whole.take(rows)
        step = step.take(rows)
        learned = learned.take(rows)
        judged = self._judge(rows, state, step, readings, tanks, learned, cop[rows], step_s)

        rose = _follow_rises(state, step, judged)
        cut_out = _follow_climbs(state, step, judged, learned, rose)
        events = _NO_CUT_OUTS
        if cut_out.any():
            step_heat_k = step.on_kw * cop[rows] / tanks.kwh_per_k[rows] * step_s / HOUR_S
            events = _end_climbs(rows, state, judged, cut_out, step_heat_k)
        self._watch_heat(rows, state, step, judged, rose, step_s)
        self._find_stalls(rows, state, step, judged, learned)
        whole.put(rows, state)
        return events

    def _follow_setpoints(self, step: TankStep, sensed: Mask) -> None:
        """Start afresh wherever the setpoint has changed, since that too can stop a heater."""
        state = self.state
        is_told = step.commanded & ~np.isnan(state.told_c)
        setpoint_c = np.where(is_told, state.told_c, self.devices.water_default_setpoint_c)
        asked_c = np.where(step.enabled & sensed, setpoint_c, np.nan)
        both_off = np.isnan(asked_c) & np.isnan(state.asked_c)
        changed = np.flatnonzero((asked_c != state.asked_c) & ~both_off)
        state.asked_c[:] = asked_c
        for column in (state.peak_c, state.trough_c, state.top_trough_c, state.cooled_to_c):
            column[changed] = np.nan
        state.was_heating[changed] = False
        state.cooling_s[changed] = 0.0
        state.no_heat[:] &= sensed | (step.has_meter & ~step.heating)
        state.stalled[changed] = state.no_heat[changed] & ~step.has_meter[changed]
        state.stalled[:] &= sensed

    def _judge(
        self,
        rows: Rows,
        state: WarmingState,
        step: TankStep,
        readings: ReadingsState,
        tanks: Tanks,
        learned: CutOutState,
        cop: Array,
        step_s: float,
    ) -> _Judged:
        pumped = tanks.by_heat_pump[rows]
        low_c = readings.low_c[self.rows[rows]]
        top_c = np.where(tanks.has_top_sensor[rows], readings.top_c[self.rows[rows]], np.nan)
        by_meter = step.has_meter & ~step.coarse & ~self._heats_room[rows]
        k_per_kwh = cop / tanks.kwh_per_k[rows]
        power_kw = np.where(by_meter, np.where(step.heating, step.power_kw, 0.0), step.on_kw)

        under_sensor_k = tanks.low_height[rows] * (low_c - MAINS_C).clip(0)
        proof_k = np.maximum(under_sensor_k + STALL_K, SHORTEST_DOUBT_H * step.on_kw * k_per_kwh)
        proof_k = np.maximum(proof_k, LONGEST_SEEN_MARGIN * state.longest_unshown_k)
        return _Judged(
            low_c=low_c + learned.offset_k,
            top_c=top_c + learned.top_offset_k,
            water_c=highest_felt_c(low_c, top_c, pumped) + learned.offset_k.clip(0),
            closing_c=np.fmin(state.asked_c, learned.ceiling_c) - self.devices.water_deadband_k[rows],
            by_meter=by_meter,
            heat_k=np.where(step.enabled, power_kw * k_per_kwh * step_s / HOUR_S, 0.0),
            proof_k=np.where(by_meter & ~pumped, ELEMENT_UNSHOWN_K, proof_k),
        )

    def _watch_heat(
        self, rows: Rows, state: WarmingState, step: TankStep, judged: _Judged, rose: Mask, step_s: float
    ) -> None:
        """Find the tanks that need heat and are told to heat, but give none. They count so until they do."""
        told = step.commanded & step.enabled
        shows_none = step.idle | (state.unshown_k >= judged.proof_k)
        cold = judged.water_c < np.minimum(COLD_C, judged.closing_c - COLD_BELOW_CLOSING_K)
        state.cold_s[told] += step_s
        state.cold_s[~cold | (~shows_none & ((judged.by_meter & step.heating) | rose))] = 0.0
        stays_cold = shows_none & (state.cold_s >= COLD_FOR_S + self.devices.min_off_s[rows])

        cooled = ~(judged.low_c > state.cooled_to_c - COOLING_STEP_K)
        state.cooled_to_c[cooled] = judged.low_c[cooled]
        state.since_cooled_s[:] = np.where(cooled, 0.0, state.since_cooled_s + step_s)
        steady = (state.since_cooled_s <= COOLING_STEP_WITHIN_S) & ~(judged.by_meter & step.heating) & ~rose
        state.cooling_s[:] = np.where(
            told & steady & (judged.water_c < judged.closing_c), state.cooling_s + step_s, 0.0
        )
        near_minimum = judged.water_c < self.devices.water_min_c[rows] + NEAR_MINIMUM_K
        cools_on = near_minimum & (state.cooling_s >= COOLING_FOR_S)

        element_draws = judged.by_meter & step.heating & (state.unshown_k < judged.proof_k)
        warms = rose & (state.unshown_k == 0) & ~step.idle
        state.no_heat[:] = (state.no_heat | stays_cold | cools_on) & ~element_draws & ~warms

    def _find_stalls(
        self, rows: Rows, state: WarmingState, step: TankStep, judged: _Judged, learned: CutOutState
    ) -> None:
        """Find the tanks without a meter whose heat is not to be counted."""
        if step.has_meter.all():
            state.stalled[:] = False
            return
        climbing = ~np.isnan(state.peak_c)
        stops_climbing = climbing & (state.unshown_k > STALL_K) & (judged.water_c > COLD_C)
        open_within_k = np.where(climbing, AT_CEILING_K, self.devices.water_deadband_k[rows])
        at_ceiling = judged.low_c - learned.offset_k > learned.ceiling_c - open_within_k
        never_shows = (state.unshown_k >= judged.proof_k) | state.no_heat
        state.stalled[:] = ~step.has_meter & (stops_climbing | at_ceiling | never_shows)


def _follow_rises(state: WarmingState, step: TankStep, judged: _Judged) -> Mask:
    """Add up the heat that has not shown. Return the tanks whose low sensor has risen."""
    rise_k = judged.low_c - state.trough_c
    top_rise_k = judged.top_c - state.top_trough_c
    rose = rise_k >= RISE_K
    top_rose = top_rise_k >= RISE_K
    state.trough_c[:] = np.where(rose, judged.low_c, np.fmin(state.trough_c, judged.low_c))
    state.top_trough_c[:] = np.where(top_rose, judged.top_c, np.fmin(state.top_trough_c, judged.top_c))
    fall_k = state.last_c - judged.low_c
    state.last_c[:] = judged.low_c

    was_cold = rose & (judged.water_c < COLD_C) & ~state.no_heat
    longest_k = np.maximum(state.longest_unshown_k, np.minimum(state.unshown_k, MOST_LEARNED_UNSHOWN_K))
    state.longest_unshown_k[was_cold] = longest_k[was_cold]

    shown_k = SHOWN_PER_RISE * np.maximum(np.where(rose, rise_k, 0.0), np.where(top_rose, top_rise_k, 0.0))
    drawn_k = np.where((fall_k > DRAW_FALL_K) & ~state.no_heat, DRAWN_PER_FALL * fall_k, 0.0)
    should_heat = judged.by_meter | ~np.isnan(state.peak_c) | (judged.water_c < judged.closing_c)
    unshown_k = state.unshown_k + np.where(should_heat, judged.heat_k, 0.0) - shown_k - drawn_k
    state.unshown_k[:] = unshown_k.clip(0, judged.proof_k + STALL_K)
    return rose


def _follow_climbs(state: WarmingState, step: TankStep, judged: _Judged, learned: CutOutState, rose: Mask) -> Mask:
    """Return the tanks whose climb has ended in a cut-out. A meter shows that at once, and a sensor in time."""
    climbs = rose & step.enabled & (state.was_heating | ~step.idle)
    state.peak_c[:] = np.where(climbs, judged.low_c, np.maximum(state.peak_c, judged.low_c))
    too_hot = judged.low_c > state.asked_c + MOST_OFFSET_K
    state.peak_c[(judged.low_c < state.peak_c - OFF_PEAK_K) | too_hot] = np.nan

    gap_k = state.peak_c - state.asked_c
    at_ceiling = np.abs(state.peak_c - learned.offset_k - learned.ceiling_c) <= TOLERANCE_K
    foreseen = (
        (gap_k > learned.offset_k - TOLERANCE_K) | (np.abs(gap_k - learned.last_gap_k) <= TOLERANCE_K) | at_ceiling
    )
    by_sensor = ~judged.by_meter & (state.unshown_k >= np.where(foreseen, STALL_K, judged.proof_k))
    by_meter = state.was_heating & step.idle
    state.was_heating[:] = ~step.idle & (step.heating | state.was_heating)
    return ~np.isnan(state.peak_c) & (by_sensor | by_meter)


def _end_climbs(rows: Rows, state: WarmingState, judged: _Judged, cut_out: Mask, step_heat_k: Array) -> CutOutEvents:
    """Return where these tanks have cut out, less what they may have overshot within the step."""
    overshoot_k = (state.peak_c - state.asked_c).clip(0, OVERSHOOT_STEPS * step_heat_k)
    events = CutOutEvents(rows, state.peak_c - overshoot_k, judged.top_c - overshoot_k, state.asked_c).take(cut_out)
    state.peak_c[cut_out] = np.nan
    state.unshown_k[cut_out] = 0.0
    return events
