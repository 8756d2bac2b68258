"""How each heat pump heats its room: whether it modulates, between which loads, and where it holds the room.

A load is electric power as a share of the rating. An inverter *modulates*: it turns its load down as the room nears
its setpoint. An on/off unit has one load only.
"""

from dataclasses import dataclass

import numpy as np

from controller.estimation.activity import ActivityState
from controller.estimation.registry import Table, heats_room
from devices.common.columns import Array, Columns, Mask
from devices.common.schedule import DAY_S, HOUR_S, MINUTE_S
from devices.wire.batches import DescriptionBatch, Kind

# Values without a reason beside them are assumptions.

# Following the load.
SETTLED_S = 300.0  # a soft start is over by then
STEADY_S = 4 * SETTLED_S  # the first reading of a run may fall in a defrost, and takes this long to be made good
FASTEST_CHANGE_PER_S = 0.03 / MINUTE_S  # slower than the dip of a defrost, and faster than a room controller
BACKUP_LOAD = 1.2  # a higher load includes a backup heater

# Telling inverters from on/off units.
MODULATING_BELOW_SHARE = 0.7  # of its highest load; an on/off compressor's power varies by less with the weather
RANGE_MEMORY_S = 5 * DAY_S  # of running
AT_SETPOINT_K = 0.15  # a sensor's rounding and noise
TURNED_DOWN_LOAD = 0.42  # a unit that stops from below this was near its least load
ON_OFF_STOPS = 3  # a setback stops an inverter from a high load too, so one stop proves nothing
NEAR_SETPOINT_K = 0.3
ON_OFF_AFTER_S = 2 * HOUR_S  # near its setpoint; the slowest room controller has turned down by then

# A unit *floats* if its room controller only turns it down as the room passes the setpoint, where a thermostat would
# stop it.
PAST_SETPOINT_K = 0.3
FLOATS_AFTER_S = 900.0  # of running there, beyond its minimum run
CUT_OUT_WITHIN_K = 0.7  # a stop further above the setpoint follows a drop of the setpoint, which stops any unit
SURE_CUT_OUTS = 2
SUSPECTED_FOR_S = 8 * HOUR_S  # after any stop at the setpoint, before the unit is tried past it again

# The least load, below which a unit stops.
USUAL_LEAST_LOAD = 0.32  # most inverters turn down to about 30% (Patteeuw 2016, §3.5)
PROBING_LOAD = 0.05  # it is asked for this much less than the lowest that was seen, to find out whether it can
LOWEST_LEAST_LOAD = 0.1
STOP_MEMORY_S = DAY_S
# A floating unit gives no sign that it is about to stall, so it is kept clear of the load at which it did.
STALL_CLEARANCE = 1.15
STALL_CLEARANCE_LOAD = 0.025
STALL_MEMORY_S = 10 * DAY_S
MOST_STALL_OVER_LOWEST = 1.25  # a stop from a higher load came of too steep a descent

# The backup heater, which comes on when the setpoint is far above the room.
HIGHEST_OFFSET_K = 1.3  # most come on from about 1.7 K
LEAST_HIGHEST_OFFSET_K = 0.4
BELOW_BACKUP_K = 0.25  # the offset is kept this far below one that brought it on
OFFSET_RECOVERY_K_PER_S = 0.02 / DAY_S
BACKUP_JUMP_KW = 1.8  # where the rating includes the backup heater, that shows as a jump of at least this power
BACKUP_JUMP_FACTOR = 2.0  # and to this many times the load

# The top load, at which it runs flat out.
PUSHED_K = 0.9  # a setpoint this far above the room asks for all that a unit has
PUSHED_LONG_ENOUGH_S = 1.5 * HOUR_S  # for a slow room controller to get there
TOP_MEMORY_S = HOUR_S
TOP_RECOVERY_S = 12 * HOUR_S

HELD_MEMORY_S = 12 * HOUR_S  # of where it holds its room


@dataclass(frozen=True, eq=False)
class Modulation(Columns):
    load: Array  # its load without the dips of defrosts; NaN unless it has heated the room for `SETTLED_S`
    heating_s: Array  # for how long it has heated the room without a break
    lowest_load: Array  # the lowest steady load that was lately seen
    highest_load: Array  # the highest
    least_load: Array  # the load below which it stops
    top_load: Array  # its load when it runs flat out
    pushed_s: Array  # for how long its setpoint has been far above the room
    cut_outs: Array  # how often it has stopped at its setpoint without first turning down
    near_setpoint_s: Array  # for how long it has run where an inverter would turn down
    has_meter: Mask  # it has reported its power
    held_k: Array  # the room less the setpoint, while the unit modulates on its own
    past_setpoint_s: Array  # for how long it has run with its room above the setpoint
    suspected_s: Array  # for how much longer it is taken to stop at its setpoint, since it last did
    stall_load: Array  # the load from which it last stopped by itself while floating, slowly forgotten
    highest_offset_k: Array  # the furthest above its room that a setpoint leaves its backup heater off


def heats_room_by_pump(devices: DescriptionBatch) -> Mask:
    return (devices.kind == Kind.HEAT_PUMP) & heats_room(devices)


class Pumps(Table[Modulation]):
    def applies(self, devices: DescriptionBatch) -> Mask:
        return heats_room_by_pump(devices)

    def prior(self, devices: DescriptionBatch) -> Modulation:
        count = len(devices)
        return Modulation(
            load=np.full(count, np.nan),
            heating_s=np.zeros(count),
            lowest_load=np.full(count, np.nan),
            highest_load=np.full(count, np.nan),
            least_load=np.full(count, USUAL_LEAST_LOAD),
            top_load=np.ones(count),
            pushed_s=np.zeros(count),
            cut_outs=np.zeros(count),
            near_setpoint_s=np.zeros(count),
            has_meter=np.zeros(count, bool),
            held_k=np.zeros(count),
            past_setpoint_s=np.zeros(count),
            suspected_s=np.zeros(count),
            stall_load=np.zeros(count),
            highest_offset_k=np.full(count, HIGHEST_OFFSET_K),
        )

    @property
    def turns_down(self) -> Mask:
        """The units that have been seen to run at clearly different loads."""
        return self.state.lowest_load < MODULATING_BELOW_SHARE * self.state.highest_load

    @property
    def modulates(self) -> Mask:
        """The units that count as inverters. Each does, until it has only ever run at one load and stopped from there.

        A unit without a meter cannot be steered to a load, so it counts as on or off.
        """
        state = self.state
        stops_needed = np.where(state.near_setpoint_s > ON_OFF_AFTER_S, 1, ON_OFF_STOPS)
        return state.has_meter & (self.turns_down | (state.cut_outs < stops_needed))

    @property
    def floats(self) -> Mask:
        return self.state.past_setpoint_s >= FLOATS_AFTER_S

    @property
    def stops_at_setpoint(self) -> Mask:
        """The units whose thermostat is taken to stop them once the room reaches the setpoint."""
        return ((self.state.cut_outs >= SURE_CUT_OUTS) | (self.state.suspected_s > 0)) & ~self.floats

    @property
    def least_load(self) -> Array:
        """The lowest load that each unit can hold. An on/off unit has only its top load."""
        state = self.state
        floats = self.floats
        least_load = state.least_load
        if floats.any():
            clear_of_stall = STALL_CLEARANCE * state.stall_load + STALL_CLEARANCE_LOAD
            least_load = np.where(floats, np.maximum(self._hoped_load(), clear_of_stall), least_load)
        return np.where(self.modulates, np.minimum(least_load, state.top_load), state.top_load)

    def _hoped_load(self) -> Array:
        return np.fmin(USUAL_LEAST_LOAD, self.state.lowest_load - PROBING_LOAD).clip(LOWEST_LEAST_LOAD)

    def advance(
        self, activity: ActivityState, metered: Mask, exact: Mask, above_setpoint_k: Array, now_s: float, step_s: float
    ) -> None:
        """Learn from one step. `above_setpoint_k` is each room less its setpoint, or NaN where that is not known.

        The `exact` devices are those whose meters show a change of power at once.
        """
        state = self.state
        rows = self.rows
        state.has_meter[:] |= metered[rows]
        state.lowest_load[state.lowest_load * self.devices.rated_power_kw <= activity.idle_kw[rows]] = np.nan
        running = activity.running[rows]
        seen_heating = running & ~activity.to_water[rows] & metered[rows]
        commanded = activity.valid_until_s[rows] >= now_s
        told_to_heat = commanded & activity.told_on[rows] & ~activity.told_water[rows]
        was_heating = ~np.isnan(state.load)
        stopped_by_itself = was_heating & ~running & (told_to_heat | ~commanded)

        metered_load = activity.power_kw[rows] / self.devices.rated_power_kw
        drawing = seen_heating & (activity.drawing_s[rows] == now_s)
        exactly_drawing = drawing & exact[rows]

        self._learn_from_stops(stopped_by_itself, above_setpoint_k, step_s)
        self._learn_backup(drawing & told_to_heat, exactly_drawing, metered_load, -above_setpoint_k, step_s)
        self._follow_load(seen_heating, np.where(drawing, metered_load, 0.0), step_s)
        past_minimum_run = exactly_drawing & told_to_heat & (state.heating_s > self.devices.min_on_s + SETTLED_S)
        self._learn_floating(past_minimum_run & (above_setpoint_k > PAST_SETPOINT_K), step_s)
        self._learn_range(step_s)
        state.near_setpoint_s[seen_heating & (above_setpoint_k > -NEAR_SETPOINT_K)] += step_s
        self._learn_top_load(above_setpoint_k <= -PUSHED_K, step_s)
        self._learn_held_temperature(~commanded, above_setpoint_k, step_s)

    def _learn_from_stops(self, stopped: Mask, above_setpoint_k: Array, step_s: float) -> None:
        """A unit stops either because a thermostat cuts it out, or because it is asked for less than it can give."""
        state = self.state
        state.least_load[:] += (self._hoped_load() - state.least_load) * min(step_s / STOP_MEMORY_S, 1.0)
        state.stall_load[:] *= 1 - step_s / STALL_MEMORY_S
        state.suspected_s[:] = (state.suspected_s - step_s).clip(0)
        if not stopped.any():
            return
        turned_down = state.load < TURNED_DOWN_LOAD
        at_setpoint = (above_setpoint_k > -AT_SETPOINT_K) & (above_setpoint_k < CUT_OUT_WITHIN_K)
        state.suspected_s[stopped & at_setpoint] = SUSPECTED_FOR_S
        state.cut_outs[stopped & at_setpoint & ~turned_down] += 1
        np.copyto(state.least_load, np.maximum(state.least_load, state.load), where=stopped & turned_down)
        stall_load = np.fmin(state.load, MOST_STALL_OVER_LOWEST * state.lowest_load)
        np.copyto(state.stall_load, np.maximum(state.stall_load, stall_load), where=stopped & self.floats & turned_down)

    def _learn_floating(self, past_setpoint: Mask, step_s: float) -> None:
        """It takes one unbroken stretch under command, since a unit's own programme may have any setpoint."""
        state = self.state
        unbroken_s = np.where(past_setpoint, state.past_setpoint_s + step_s, 0.0)
        np.copyto(state.past_setpoint_s, unbroken_s, where=~self.floats)

    def _learn_backup(
        self, told_to_heat: Mask, exact: Mask, metered_load: Array, offset_k: Array, step_s: float
    ) -> None:
        state = self.state
        recovered_k = np.minimum(state.highest_offset_k + OFFSET_RECOVERY_K_PER_S * step_s, HIGHEST_OFFSET_K)
        state.highest_offset_k[:] = recovered_k
        jump_kw = (metered_load - state.load) * self.devices.rated_power_kw
        if not (told_to_heat & ((jump_kw > BACKUP_JUMP_KW) | (metered_load > BACKUP_LOAD))).any():
            return
        jumped = (jump_kw > BACKUP_JUMP_KW) & (metered_load > BACKUP_JUMP_FACTOR * state.load)
        # A rating that is too low makes the compressor itself look like a backup heater.
        above_compressor = (metered_load > BACKUP_LOAD) & (state.load < BACKUP_LOAD)
        far_above_compressor = above_compressor & (jump_kw > BACKUP_JUMP_KW) & (state.heating_s > STEADY_S)
        shows_at_once = above_compressor | (jumped & (state.heating_s > STEADY_S))
        from_the_start = (metered_load > BACKUP_LOAD) & np.isnan(state.load) & ~np.isnan(state.highest_load)
        backup_runs = told_to_heat & np.where(exact, shows_at_once | from_the_start, far_above_compressor)
        safe_k = np.maximum(offset_k - BELOW_BACKUP_K, LEAST_HIGHEST_OFFSET_K)
        state.highest_offset_k[:] = np.where(backup_runs, np.fmin(recovered_k, safe_k), recovered_k)

    def _follow_load(self, heating: Mask, metered_load: Array, step_s: float) -> None:
        state = self.state
        state.heating_s[:] = np.where(heating, state.heating_s + step_s, 0.0)
        most_change = FASTEST_CHANGE_PER_S * step_s
        followed = state.load + (metered_load - state.load).clip(-most_change, most_change)
        followed = np.where(np.isnan(followed), metered_load, followed)
        compressor_alone = (metered_load > 0) & (metered_load < BACKUP_LOAD)
        followed = np.where(compressor_alone, followed, state.load)
        state.load[:] = np.where(state.heating_s > SETTLED_S, followed, np.nan)

    def _learn_range(self, step_s: float) -> None:
        """Widen the range of loads to take in the present one, and let both its ends drift slowly towards that."""
        state = self.state
        steady = (state.heating_s > STEADY_S) & ~np.isnan(state.load)
        forgotten_share = step_s / RANGE_MEMORY_S
        lowest_load = state.lowest_load + forgotten_share * (state.load - state.lowest_load)
        highest_load = state.highest_load + forgotten_share * (state.load - state.highest_load)
        np.copyto(state.lowest_load, np.fmin(lowest_load, state.load), where=steady)
        np.copyto(state.highest_load, np.fmax(highest_load, state.load), where=steady)

    def _learn_top_load(self, pushed: Mask, step_s: float) -> None:
        state = self.state
        modulates = self.modulates
        settled = ~np.isnan(state.load)
        state.pushed_s[:] = np.where(pushed & settled, state.pushed_s + step_s, 0.0)
        on_off = ~modulates & ~np.isnan(state.lowest_load)
        flat_out = settled & (on_off | (state.pushed_s > PUSHED_LONG_ENOUGH_S) | (state.load > state.top_load))
        learned = state.top_load + (state.load - state.top_load) * min(step_s / TOP_MEMORY_S, 1.0)
        # A unit that modulates is rarely pushed, so it is taken to reach its rating until it shows otherwise.
        below_rating = np.where(modulates, (1 - state.top_load).clip(0), 0.0)
        recovered = state.top_load + below_rating * step_s / TOP_RECOVERY_S
        state.top_load[:] = np.where(flat_out, learned, recovered)

    def _learn_held_temperature(self, on_its_own: Mask, above_setpoint_k: Array, step_s: float) -> None:
        state = self.state
        deadband_k = self.devices.room_deadband_k
        from_mid_deadband_k = np.abs(above_setpoint_k + deadband_k / 2)
        holding = on_its_own & (from_mid_deadband_k < deadband_k)
        held_k = state.held_k + (above_setpoint_k - state.held_k) * min(step_s / HELD_MEMORY_S, 1.0)
        np.copyto(state.held_k, held_k.clip(-deadband_k / 2, 0.0), where=holding)
