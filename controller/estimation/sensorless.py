"""The heat in a tank that has a meter but no working sensor.

Such a tank is known to be *full* whenever its own thermostat cuts out, whatever its dial is set to. So the estimate is
its *deficit*: the heat that it would take to get there. The meter tells of it in three ways:

- While the tank is enabled and draws nothing, its thermostat is open, so the deficit is small.
- When the thermostat closes, water has been drawn. From then on, the deficit grows by the expected draws.
- While it heats without cutting out, some deficit must be left, however much heat has gone in.

Draws come in *lumps*, so the deficit is uncertain: its variance is taken to be its mean times the size of a lump. The
heat between two cut-outs, a *span*, is what was drawn and lost in that time. It teaches the draw profile and the lump.
"""

from dataclasses import dataclass

import numpy as np

from controller.estimation.cop import water_cop
from controller.estimation.draw_profiles import DrawProfiles, profile_hour
from controller.estimation.registry import Table, has_tank, heats_room
from controller.estimation.tank_sensors import MAINS_C
from controller.estimation.tank_step import TankStep
from controller.estimation.tanks import AMBIENT_C, TankState
from devices.common.columns import Array, Columns, Mask, Rows, fill_nan
from devices.common.schedule import DAY_S, HOUR_S
from devices.common.units import WATER_KWH_PER_L_K
from devices.wire.batches import DescriptionBatch, Kind, TelemetryBatch

# Values without a reason beside them are assumptions.
PROBE_GONE_S = HOUR_S  # a sensor that has failed gets this long to come back, while its tank is on its thermostat
METER_GONE_S = 1800.0  # without a meter for longer, the deficit is unknown
COARSEST_COUNT_KWH = 1.0
COIL_C = 48.0  # the water at a heat pump's coil, over a reheat
COMPRESSOR_MOST_LOAD = 1.5  # of its rating; what a heat pump draws beyond this goes to its backup element

# The deficit at which the thermostat closes. Cold water must first fill the space under it, and a draw then goes on.
PRIOR_CLOSING_DEADBANDS = 2.0
CLOSING_LEARNING_SHARE = 0.2  # the weight of the latest run
LEAST_CLOSING_K = 3.0
MOST_CLOSING_K = 30.0
OPEN_SHARE = 0.5  # of that deficit, is expected while the thermostat is open
LONG_OPEN_SHARE = (
    0.5  # of the draws expected since it was full, are feared when it closes: its circuit may have been dead
)

PRIOR_LUMP_KWH = 1.7  # twice the usual, since nothing is known of the household yet
LUMP_PRIOR_KWH = 10.0  # so much expected heat weighs as much as that prior
LUMP_MEMORY_KWH = 150.0  # about three weeks of an ordinary household
LEAST_LUMP_KWH = 0.7
MOST_LUMP_KWH = 3.0
SPAN_VARIANCE_LUMPS = 2.0  # a span's variance over its mean, for draws whose sizes are spread exponentially

UNBIDDEN_GAPS = 2.5  # between reports: so long may a tank heat after its thermostat closes, before it is held off
OVERRUN_LUMPS = 1.5  # a tank that has taken so much more than expected may be far from full, so it heats on
SURPRISE_FADES_S = 12 * HOUR_S
DOUBLING_SURPRISE_KWH = 8.0  # a household that has used so much more than expected is taken to draw twice as fast

# Its standing loss alone must close a thermostat in the end, even in an empty home.
DEAD_AFTER_DEADBANDS = 2.5
DEAD_AFTER_S = 2 * DAY_S


@dataclass(frozen=True, eq=False)
class Deficits(Columns):
    in_use: Mask  # it is controlled by its deficit
    has_probe: Mask  # it is described with a sensor, and has reported a temperature, credible or not
    unsensed_s: Array  # for how long it has had no working sensor
    unmetered_s: Array  # for how long its meter has not been read
    deficit_kwh: Array  # NaN while it has a working sensor, and until its thermostat has been seen open
    foreseen_kwh: Array  # the deficit by the energy balance alone; below 0 once it has taken more than that
    closed: Mask  # its thermostat calls for heat
    unbidden_s: Array  # for how much longer it may heat before that counts as a refill
    was_heating: Mask  # it was enabled and heating, when its meter was last read
    run_kwh: Array  # the heat since its thermostat was seen to close; NaN if the run was held up
    closing_kwh: Array  # the usual heat of such a run
    span_s: Array  # the time since it last cut out; NaN if that is unknown
    span_kwh: Array  # the heat put in since then, less the standing loss
    counted_kwh: Array  # its meter's last count
    expected_kwh: Array  # the draws that were expected since then
    lump_kwh: Array
    lump_evidence_kwh: Array  # the expected heat of the spans from which that was learned, slowly forgotten
    surprise_kwh: Array  # what it has lately drawn beyond its profile
    open_s: Array  # for how long it has been enabled without heating


class Sensorless(Table[Deficits]):
    """Its rows are those of `Tanks`, since any sensor may fail. Only the tanks without one cost any work."""

    def applies(self, devices: DescriptionBatch) -> Mask:
        return has_tank(devices)

    def prior(self, devices: DescriptionBatch) -> Deficits:
        count = len(devices)
        closing_k = (PRIOR_CLOSING_DEADBANDS * devices.water_deadband_k).clip(LEAST_CLOSING_K, MOST_CLOSING_K)
        return Deficits(
            in_use=np.zeros(count, bool),
            has_probe=np.zeros(count, bool),
            unsensed_s=np.zeros(count),
            unmetered_s=np.full(count, METER_GONE_S),
            deficit_kwh=np.full(count, np.nan),
            foreseen_kwh=np.zeros(count),
            closed=np.zeros(count, bool),
            unbidden_s=np.zeros(count),
            was_heating=np.zeros(count, bool),
            run_kwh=np.full(count, np.nan),
            closing_kwh=closing_k * devices.water_volume_l * WATER_KWH_PER_L_K,
            span_s=np.full(count, np.nan),
            span_kwh=np.zeros(count),
            counted_kwh=np.full(count, np.nan),
            expected_kwh=np.zeros(count),
            lump_kwh=np.full(count, PRIOR_LUMP_KWH),
            lump_evidence_kwh=np.full(count, LUMP_PRIOR_KWH),
            surprise_kwh=np.zeros(count),
            open_s=np.zeros(count),
        )

    def derive(self) -> None:
        self.described_without = np.isnan(self.devices.sensor_heights).all(1)
        self.state.has_probe[self.described_without] = False
        # The meter of a heat pump that also heats a room does not tell where the heat went.
        self._has_own_meter = ~heats_room(self.devices)
        self._by_heat_pump = self.devices.kind == Kind.HEAT_PUMP
        self._kwh_per_k = self.devices.water_volume_l * WATER_KWH_PER_L_K

    @property
    def in_use(self) -> Mask:
        """The tanks that are controlled by their deficit."""
        return self.state.in_use

    @property
    def never_had_probe(self) -> Mask:
        """The tanks that are described without a sensor, or that have a meter and have never reported a temperature."""
        state = self.state
        has_meter = self._has_own_meter & (state.unmetered_s < METER_GONE_S)
        return self.described_without | (~state.has_probe & has_meter)

    @property
    def refilling(self) -> Mask:
        """The tanks that have begun to heat. Until they cut out, nobody knows how far they have got."""
        return self.state.closed & (self.state.unbidden_s < 0)

    @property
    def overruns(self) -> Mask:
        """The tanks that have taken far more heat than expected, and still call for more."""
        state = self.state
        return state.closed & (state.foreseen_kwh < -OVERRUN_LUMPS * state.lump_kwh)

    def gives_no_heat(self, loss_per_h: Array) -> Mask:
        """Return the tanks that have drawn nothing for far longer than their standing loss allows."""
        dead = self.state.open_s > DEAD_AFTER_S
        if dead.any():
            cooling_k_per_h = loss_per_h * (self.devices.water_default_setpoint_c - AMBIENT_C)
            dead &= cooling_k_per_h * self.state.open_s / HOUR_S > DEAD_AFTER_DEADBANDS * self.devices.water_deadband_k
        return dead

    def note_probes(self, batch: TelemetryBatch, rows: Rows) -> None:
        """Note the tanks that report a temperature. `rows` is each report's device."""
        unknown = ~self.state.has_probe & ~self.described_without
        if unknown.any():
            reporting_rows = rows[~np.isnan(batch.water_c).all(1)]
            self.state.has_probe[unknown] = np.isin(self.rows[unknown], reporting_rows)

    def forget_deficits(self) -> None:
        _forget(self.state, slice(None))

    def advance(
        self,
        step: TankStep,
        sensed: Mask,
        away: Mask,
        profiles: DrawProfiles,
        outdoor_c: float,
        week_s: float,
        step_s: float,
    ) -> None:
        """Follow the tanks that are not `sensed` through a step that ended at the local time `week_s`."""
        came_back = np.flatnonzero(sensed & (self.state.unsensed_s > 0))
        if len(came_back):
            _forget(self.state, came_back)
            self.state.unsensed_s[came_back] = 0.0
        tanks = np.flatnonzero(~sensed & self._has_own_meter)
        if not len(tanks):
            return
        state = self.state.take(tanks)
        step = step.take(tanks)
        state.unsensed_s[:] += step_s
        state.unmetered_s[:] = np.where(step.heating | step.idle, 0.0, state.unmetered_s + step_s)
        _forget(state, state.unmetered_s > np.maximum(METER_GONE_S, 2 * step.gap_s))

        step_h = step_s / HOUR_S
        drawn_kwh = profiles.state.draw_kw[tanks, int(profile_hour(np.array(week_s - step_s)))] * step_h
        drawn_kwh[away[tanks]] = 0.0
        above_ambient_kwh = (self.devices.water_default_setpoint_c[tanks] - AMBIENT_C) * self._kwh_per_k[tanks]
        lost_kwh = profiles.state.loss_per_h[tanks] * step_h * (above_ambient_kwh - fill_nan(state.deficit_kwh, 0.0))
        # A guess that it heats is wrong while its thermostat is open.
        heat_kwh = np.where(step.heating | state.closed, self._heat_kw(tanks, step.power_kw, outdoor_c) * step_h, 0.0)

        _follow_closing(state, step)
        _follow_balance(state, drawn_kwh, lost_kwh, heat_kwh, step_s)
        empty_kwh = (self.devices.water_default_setpoint_c[tanks] - MAINS_C) * self._kwh_per_k[tanks]
        np.minimum(state.deficit_kwh, empty_kwh, out=state.deficit_kwh)
        heat_per_kwh = self._heat_kw(tanks, step.on_kw, outdoor_c) / step.on_kw
        counted_heat_kwh = _counted_kwh(state, step, step_h) * heat_per_kwh
        state.span_kwh[:] += np.where(np.isnan(counted_heat_kwh), heat_kwh, counted_heat_kwh) - lost_kwh
        state.span_s[away[tanks]] = np.nan  # an empty home says nothing of its household's habits
        cut_out = step.enabled & step.idle & state.was_heating
        if cut_out.any():
            self._learn(state, tanks, cut_out, profiles, week_s)
        _follow_opening(state, step, cut_out, self.devices.min_on_s[tanks], step_s)
        probe_may_come_back = state.has_probe & (state.unsensed_s < PROBE_GONE_S)
        state.in_use[:] = ~np.isnan(state.deficit_kwh) & ~probe_may_come_back
        self.state.put(tanks, state)

    def stand_in(self, water: TankState, was_in_use: Mask) -> None:
        """Give the tanks in use the temperatures that their deficits imply, if their dials are as described.

        A tank whose sensor has come back starts again from that.
        """
        in_use = self.in_use
        water.mean_c[was_in_use & ~in_use] = np.nan
        tanks = np.flatnonzero(in_use)
        if not len(tanks):
            return
        dial_c = self.devices.water_default_setpoint_c[tanks]
        water.hot_c[tanks] = dial_c
        water.mean_c[tanks] = dial_c - self.state.deficit_kwh[tanks] / self._kwh_per_k[tanks]

    def _heat_kw(self, tanks: Rows, power_kw: Array, outdoor_c: float) -> Array:
        compressor_kw = np.minimum(power_kw, COMPRESSOR_MOST_LOAD * self.devices.rated_power_kw[tanks])
        pumped_kw = compressor_kw * (water_cop(np.array(COIL_C), outdoor_c) - 1)
        return power_kw + np.where(self._by_heat_pump[tanks], pumped_kw, 0.0)

    def _learn(self, state: Deficits, tanks: Rows, cut_out: Mask, profiles: DrawProfiles, week_s: float) -> None:
        """Learn from the runs and the spans that have just ended. `state` holds the rows `tanks`."""
        ran = cut_out & ~np.isnan(state.run_kwh)
        kwh_per_k = self._kwh_per_k[tanks[ran]]
        run_kwh = state.run_kwh[ran].clip(LEAST_CLOSING_K * kwh_per_k, MOST_CLOSING_K * kwh_per_k)
        state.closing_kwh[ran] += CLOSING_LEARNING_SHARE * (run_kwh - state.closing_kwh[ran])

        ended = cut_out & (state.span_s > 0)
        profiles.observe_spans(tanks[ended], state.span_kwh[ended].clip(0), state.span_s[ended], week_s)
        expected_kwh = state.expected_kwh[ended]
        error_kwh = state.span_kwh[ended] - expected_kwh
        state.surprise_kwh[ended] = (state.surprise_kwh[ended] + error_kwh).clip(0)
        evidence_kwh = state.lump_evidence_kwh[ended]
        variance_kwh2 = state.lump_kwh[ended] * evidence_kwh + error_kwh**2 / SPAN_VARIANCE_LUMPS
        state.lump_kwh[ended] = (variance_kwh2 / (evidence_kwh + expected_kwh)).clip(LEAST_LUMP_KWH, MOST_LUMP_KWH)
        state.lump_evidence_kwh[ended] = np.minimum(evidence_kwh + expected_kwh, LUMP_MEMORY_KWH)


def deficit_after_kwh(deficit_kwh: Array, heat_kwh: Array, lump_kwh: Array) -> Array:
    """Return the expected deficit of a tank that has taken a little heat and not cut out. It tends to one lump."""
    return lump_kwh + (deficit_kwh - lump_kwh) * np.exp(-heat_kwh / np.maximum(deficit_kwh, lump_kwh))


def _forget(state: Deficits, tanks: Rows | Mask | slice) -> None:
    state.in_use[tanks] = False
    state.deficit_kwh[tanks] = np.nan
    state.closed[tanks] = False
    state.was_heating[tanks] = False
    state.run_kwh[tanks] = np.nan
    state.span_s[tanks] = np.nan
    state.foreseen_kwh[tanks] = 0.0
    state.open_s[tanks] = 0.0


def _counted_kwh(state: Deficits, step: TankStep, step_h: float) -> Array:
    """Return each heater's energy in this step by its counter, or NaN. Even a coarse one misses no run."""
    rise_kwh = step.energy_kwh - state.counted_kwh
    state.counted_kwh[:] = step.energy_kwh
    credible = (rise_kwh >= 0) & (rise_kwh <= COARSEST_COUNT_KWH + step.on_kw * METER_GONE_S / HOUR_S)
    return np.where(credible, rise_kwh - step.idle_kw * step_h, np.nan)


def _follow_closing(state: Deficits, step: TankStep) -> None:
    """A thermostat that closes tells of a draw. That of a tank which is held off is taken to close in due course."""
    closes = step.heating & ~state.closed
    feared_kwh = np.maximum(state.closing_kwh, LONG_OPEN_SHARE * state.foreseen_kwh)
    state.deficit_kwh[closes] = np.maximum(state.deficit_kwh, feared_kwh)[closes]
    state.foreseen_kwh[closes] = fill_nan(state.deficit_kwh[closes], 0.0)
    state.run_kwh[closes & (state.open_s > 0)] = 0.0
    state.run_kwh[~step.enabled] = np.nan
    state.closed[:] |= closes | (state.deficit_kwh > state.closing_kwh)


def _follow_balance(state: Deficits, drawn_kwh: Array, lost_kwh: Array, heat_kwh: Array, step_s: float) -> None:
    state.surprise_kwh[:] *= np.exp(-step_s / SURPRISE_FADES_S)
    used_kwh = drawn_kwh * (1 + state.surprise_kwh / DOUBLING_SURPRISE_KWH) + lost_kwh
    state.deficit_kwh[:] = deficit_after_kwh(state.deficit_kwh + used_kwh, heat_kwh, state.lump_kwh)
    state.foreseen_kwh[:] += used_kwh - heat_kwh
    state.run_kwh[:] += heat_kwh
    state.span_s[:] += step_s
    state.expected_kwh[:] += drawn_kwh


def _follow_opening(state: Deficits, step: TankStep, cut_out: Mask, min_on_s: Array, step_s: float) -> None:
    """A tank that is enabled and draws nothing is nearly full, and one that has just cut out is full."""
    is_open = step.enabled & step.idle
    state.closed[is_open] = False
    state.deficit_kwh[is_open] = np.fmin(state.deficit_kwh, OPEN_SHARE * state.closing_kwh)[is_open]
    state.run_kwh[is_open] = np.nan
    for column in (state.deficit_kwh, state.foreseen_kwh, state.span_s, state.span_kwh, state.expected_kwh):
        column[cut_out] = 0.0
    state.unbidden_s[step.heating] -= step_s
    state.unbidden_s[is_open] = (min_on_s + UNBIDDEN_GAPS * np.maximum(step.gap_s, step_s))[is_open]
    state.open_s[is_open] += step_s
    state.open_s[step.heating] = 0.0
    state.was_heating[:] = step.enabled & ~step.idle & (step.heating | state.was_heating)
