"""What each heater was told, what it is doing, and since when."""

from dataclasses import dataclass

import numpy as np

from controller.estimation.kernels import TableView, kernel, view, view_type
from controller.estimation.plausibility import believed_rating_kw
from controller.estimation.readings import LONG_AGO_S, DevicesView, Readings, ReadingsView
from controller.estimation.registry import Table, scatter
from devices.common.columns import Array, Columns, Mask
from devices.common.schedule import DAY_S, HOUR_S
from devices.wire.batches import DescriptionBatch, Kind

# Values without a reason beside them are assumptions.
PRIOR_WATER_HEATER_LOAD = 0.1  # its mean power as a share of its rating, until that is metered
PRIOR_ROOM_HEATER_LOAD = 0.3

# A heater runs if it draws this much more than its standby power.
RUNNING_SHARE = 0.05  # of its rating; an inverter in mild weather turns down to about twice this
LEAST_RUNNING_KW = 0.08
MOST_RUNNING_KW = 0.2
# A power within these shares of the rating may turn out to be standby, such as that of a circulation pump.
ELEMENT_STANDBY_SHARE = 0.25
PUMP_STANDBY_SHARE = 0.2
MOST_STANDBY_KW = 0.45
STOPS_WITHIN_S = 240.0  # after it is told to

# A *dip* is a pause of a heat pump that may heat. Its compressor makes one as a defrost begins.
SHORT_DIP_S = 150.0  # no dip this short is a stop
LONGEST_DIP_S = 720.0  # nor one this short in frosty weather, while its thermostat clearly asks for heat
DIP_MARGIN = 1.3  # nor one up to this many times the longest from which it was seen to go on
SHORTEST_REST_S = 300.0  # for a unit that states none
FROSTY_BELOW_C = 8.0
ASKS_FOR_HEAT_K = 0.05  # below its room's setpoint

RISING_K = 0.4  # a tank that warms by this between two reports is being heated; well above a probe's noise
COVERING_SHARE = 0.8  # a report shows a command's effect if this share of the time that it covers came after it

# The time constants of the running means.
ON_POWER_MEMORY_S = 300
MOST_ON_POWER_WEIGHT = 0.5  # of one step, however long it is
IDLE_POWER_MEMORY_S = HOUR_S
MEAN_POWER_MEMORY_S = DAY_S

OBEY_WITHIN_GAPS = 2  # a device has this many of its usual gaps between reports to follow a command
SHORTEST_OBEY_GAP_S = 60.0
# A slow meter or a slow cloud shows a command's effect late. A device gets longer until it has shown how late.
TRIAL_STOPS = 3
TRIAL_RESPONSE_S = 1260.0
RESPONSE_MARGIN = 2.0
RESPONSE_KEPT_SHARE = 0.97  # of the longest so far, at each stop
PROMPT_S = 150.0  # beyond its usual gaps; any quicker counts as at once
WATER_LIMIT_MARGIN_K = 1  # within its deadband and this of `min_c`, a device's own thermostat may start it
ROOM_LIMIT_MARGIN_K = 0.3
DISTRUST_S = 2 * HOUR_S  # how long a device that ran against a command is left alone
DECLINED_S = 900  # how long a device that did not start when told to is taken to be satisfied


@dataclass(frozen=True, eq=False)
class ActivityState(Columns):
    power_kw: Array  # as metered, or as expected while no report covers the last command
    running: Mask  # it draws more than standby, or pauses for a defrost
    switched_s: Array  # when it last started or stopped, at the latest
    started_s: Array  # when it last started
    drawing_s: Array  # when it last drew more than standby
    dipped_s: Array  # when it was last in a dip
    dip_s: Array  # the longest dip that is no stop, whatever its thermostat asks for
    short_cycles: Array  # how many of its runs and rests were under their minimum
    idle_kw: Array  # its standby power
    space_on_kw: Array  # what it draws when told to heat its room or core
    water_on_kw: Array  # what it draws when told to heat its tank
    mean_kw: Array  # its mean power over about a day
    told_on: Mask  # its last command was to heat
    told_water: Mask  # its last command was to heat its tank
    told_room_c: Array  # the room setpoint in its last command; NaN for the default
    told_s: Array  # when `told_on` or `told_water` last changed
    valid_until_s: Array  # when its last command expires
    to_water: Mask  # its heat goes to the tank
    last_low_c: Array  # the tank's lowest sensor, a step ago
    ignoring_until_s: Array  # it ran although told not to, so it gets no commands until then
    declined_until_s: Array  # it was told to heat and did not, so its thermostat counts as satisfied until then
    seen_drawing: Mask  # its meter showed it running, and has not shown it idle since
    stops: Array  # how often it has stopped when told to, up to `TRIAL_STOPS`
    response_s: Array  # the longest that it has lately taken; 0 if it is prompt
    unsupplied: Mask  # its circuit is believed to be dead
    stalled: Mask  # it has no meter, and its tank's sensor shows that it takes no heat
    opted_out: Mask  # it has been taken out of control on request
    in_control_group: Mask  # it takes its turn on its own thermostat, for comparison, and is no part of the fleet
    scatter: Array  # a fixed number from 0 to 1, which keeps devices from acting at the same moment


ActivityView = view_type("ActivityView", ActivityState, __name__)


class Activity(Table[ActivityState]):
    """It has a row for every device."""

    def prior(self, devices: DescriptionBatch) -> ActivityState:
        count = len(devices)
        rated_kw = believed_rating_kw(devices)
        mean_load = np.where(devices.kind == Kind.WATER_HEATER, PRIOR_WATER_HEATER_LOAD, PRIOR_ROOM_HEATER_LOAD)
        return ActivityState(
            power_kw=np.zeros(count),
            running=np.zeros(count, bool),
            switched_s=np.full(count, LONG_AGO_S),
            started_s=np.full(count, LONG_AGO_S),
            drawing_s=np.full(count, LONG_AGO_S),
            dipped_s=np.full(count, LONG_AGO_S),
            dip_s=np.full(count, SHORT_DIP_S, np.float32),
            short_cycles=np.zeros(count, np.float32),
            idle_kw=np.zeros(count),
            space_on_kw=rated_kw.copy(),
            water_on_kw=rated_kw.copy(),
            mean_kw=rated_kw * mean_load,
            told_on=np.zeros(count, bool),
            told_water=np.zeros(count, bool),
            told_room_c=np.full(count, np.nan),
            told_s=np.full(count, LONG_AGO_S),
            valid_until_s=np.full(count, LONG_AGO_S),
            to_water=np.zeros(count, bool),
            last_low_c=np.full(count, np.nan),
            ignoring_until_s=np.full(count, LONG_AGO_S),
            declined_until_s=np.full(count, LONG_AGO_S),
            seen_drawing=np.zeros(count, bool),
            stops=np.zeros(count, np.int8),
            response_s=np.zeros(count, np.float32),
            unsupplied=np.zeros(count, bool),
            stalled=np.zeros(count, bool),
            opted_out=np.zeros(count, bool),
            in_control_group=np.zeros(count, bool),
            scatter=scatter(devices.ids),
        )

    @property
    def heating_water(self) -> Mask:
        return self.state.running & self.state.to_water

    @property
    def heating_space(self) -> Mask:
        """The devices that are heating their room, or charging their core."""
        return self.state.running & ~self.state.to_water

    def advance(self, readings: Readings, outdoor_c: float, now_s: float, step_s: float) -> Mask:
        """Work out what each heater is doing. Return the devices whose power is read from a meter, and not guessed.

        Unlike in `Estimator.metered`, a reading from before the last command does not count here.
        """
        activity = view(ActivityView, self.state)
        reported = view(ReadingsView, readings.state)
        devices = view(DevicesView, self.devices)
        is_pump = self.devices.kind == Kind.HEAT_PUMP
        under_command = self.state.valid_until_s >= now_s
        holds = readings.current(now_s) | (readings.reports_on_change & readings.is_recent(reported.seen_s, now_s))
        power_is_read = _follow_power(activity, reported, devices, is_pump, under_command, holds, now_s)
        frosty = bool(outdoor_c < FROSTY_BELOW_C)
        drawing = _find_drawing(activity, reported, devices, is_pump, under_command, power_is_read, now_s)
        was_running = self.state.running.copy()
        _follow_runs(activity, reported, devices, is_pump, under_command, drawing, frosty, LONG_AGO_S, now_s)
        _learn_powers(activity, reported, under_command, power_is_read, drawing, was_running, step_s)
        _learn_response(activity, reported, devices, under_command, holds)
        _watch_obedience(activity, reported, devices, is_pump, power_is_read & under_command, now_s)
        return power_is_read

    def forget_powers(self, devices: Mask) -> None:
        """Go back to the priors for what was learned from these devices' meters."""
        prior = self.prior(self.devices.take(devices))
        self.state.idle_kw[devices] = prior.idle_kw
        self.state.space_on_kw[devices] = prior.space_on_kw
        self.state.water_on_kw[devices] = prior.water_on_kw
        self.state.mean_kw[devices] = prior.mean_kw

    def record(self, told: Mask, on: Mask, water: Mask, room_c: Array, now_s: float, valid_until_s: Array) -> None:
        """Note the commands just sent. Every device outside `told` is on its own thermostat."""
        activity = self.state
        expired = activity.valid_until_s < now_s
        changed = (on != activity.told_on) | (water != activity.told_water) | expired
        activity.told_s[told & changed] = now_s
        activity.told_on[:] = on & told
        activity.told_water[:] = water & told
        activity.told_room_c[:] = room_c
        activity.valid_until_s[:] = np.where(told, valid_until_s, LONG_AGO_S)


@kernel
def _follow_power(
    activity: TableView,
    readings: TableView,
    devices: TableView,
    is_pump: Mask,
    under_command: Mask,
    current: Mask,
    now_s: float,
) -> Mask:
    """Find each heater's power, and whether its heat goes to its tank.

    Return the devices whose last report covers their last command. For the others, the power is a guess.
    """
    power_is_read = np.empty(len(current), np.bool_)
    for row in range(len(power_is_read)):
        running = activity.running[row]
        low_c = readings.low_c[row]
        water_setpoint_c = devices.water_default_setpoint_c[row]
        water_deadband_k = devices.water_deadband_k[row]
        if np.isnan(devices.room_min_c[row]):  # it heats no room
            to_water = True
        elif under_command[row]:
            to_water = activity.told_water[row]
        else:
            was_heating_water = running and activity.to_water[row]
            # A reheat may begin or end between two reports, and then shows only in the sensor's rise.
            rising = low_c > activity.last_low_c[row] + RISING_K
            to_water = rising or _thermostat_is_on(low_c, water_setpoint_c, water_deadband_k, was_heating_water)
        activity.to_water[row] = to_water
        activity.last_low_c[row] = low_c

        told_s = activity.told_s[row]
        needed_s = max(min(COVERING_SHARE * readings.gap_s[row], now_s - told_s), activity.response_s[row])
        covers_command = not under_command[row] or readings.seen_s[row] - told_s >= needed_s
        power_is_read[row] = covers_command and current[row] and not np.isnan(readings.drawn_kw[row])
        if power_is_read[row]:
            activity.power_kw[row] = readings.drawn_kw[row]
            continue

        if under_command[row]:
            heats = activity.told_on[row]
        else:
            tank_on = _thermostat_is_on(low_c, water_setpoint_c, water_deadband_k, running and to_water)
            room_setpoint_c = devices.room_default_setpoint_c[row]
            room_on = _thermostat_is_on(readings.room_c[row], room_setpoint_c, devices.room_deadband_k[row], running)
            # A storage heater's own charging hours are unknown, so it is taken to be off.
            heats = tank_on or (room_on and is_pump[row])
        on_kw = activity.water_on_kw[row] if to_water else activity.space_on_kw[row]
        stalled = activity.unsupplied[row] or (to_water and activity.stalled[row])
        activity.power_kw[row] = on_kw if heats and not stalled else 0.0
    return power_is_read


@kernel
def _thermostat_is_on(read_c: float, setpoint_c: float, deadband_k: float, was_on: bool) -> bool:
    """A thermostat switches on a deadband below its setpoint, and stays on up to the setpoint."""
    return read_c < (setpoint_c if was_on else setpoint_c - deadband_k)


@kernel
def _running_margin_kw(rated_kw: float) -> float:
    return min(max(RUNNING_SHARE * rated_kw, LEAST_RUNNING_KW), MOST_RUNNING_KW)


@kernel
def _find_drawing(
    activity: TableView,
    readings: TableView,
    devices: TableView,
    is_pump: Mask,
    under_command: Mask,
    power_is_read: Mask,
    now_s: float,
) -> Mask:
    """Return the heaters that draw more than standby. A low power that cannot be heating is taken for standby."""
    drawing = np.empty(len(power_is_read), np.bool_)
    for row in range(len(drawing)):
        power_kw = activity.power_kw[row]
        rated_kw = devices.rated_power_kw[row]
        drawing[row] = power_kw > activity.idle_kw[row] + _running_margin_kw(rated_kw)
        if not (drawing[row] and power_is_read[row] and power_kw < MOST_STANDBY_KW):
            continue
        if not is_pump[row]:
            drawing[row] = power_kw > ELEMENT_STANDBY_SHARE * rated_kw
            continue
        held_off = under_command[row] and not activity.told_on[row]
        had_time_to_stop = readings.seen_s[row] - activity.told_s[row] >= STOPS_WITHIN_S
        if held_off and had_time_to_stop and power_kw < PUMP_STANDBY_SHARE * rated_kw:
            activity.idle_kw[row] = power_kw
            activity.seen_drawing[row] = False  # how long that took says nothing of its response
            drawing[row] = False
    return drawing


@kernel
def _follow_runs(
    activity: TableView,
    readings: TableView,
    devices: TableView,
    is_pump: Mask,
    under_command: Mask,
    drawing: Mask,
    frosty: bool,
    never_s: float,
    now_s: float,
) -> None:
    """Note starts and stops. A heat pump goes on running through a dip."""
    for row in range(len(drawing)):
        was_running = activity.running[row]
        paused_s = now_s - activity.drawing_s[row]
        dipping = False
        starts = drawing[row] and not was_running
        may_heat = (activity.told_on[row] or not under_command[row]) and not activity.unsupplied[row]
        if is_pump[row] and may_heat and not drawing[row] and was_running:
            may_defrost = frosty and _asks_for_heat(activity, readings, devices, under_command, row)
            dipping = paused_s < (LONGEST_DIP_S if may_defrost else activity.dip_s[row])
        elif is_pump[row] and may_heat and drawing[row] and activity.dipped_s[row] > activity.drawing_s[row]:
            # It goes on after a dip. One that lasted as long as a rest may have been a stop after all.
            if paused_s < max(devices.min_off_s[row], SHORTEST_REST_S):
                activity.dip_s[row] = max(activity.dip_s[row], min(DIP_MARGIN * paused_s, LONGEST_DIP_S))
            else:
                starts = True
        if drawing[row]:
            activity.drawing_s[row] = now_s
        if dipping:
            activity.dipped_s[row] = now_s
        running = drawing[row] or dipping
        activity.running[row] = running

        if running != was_running and activity.started_s[row] != never_s:
            shortest_s = devices.min_on_s[row] if was_running else devices.min_off_s[row]
            if now_s - activity.switched_s[row] + readings.gap_s[row] < shortest_s:
                activity.short_cycles[row] += 1
        first_report = readings.fresh[row] and activity.switched_s[row] == never_s
        if starts or running != was_running or first_report:
            activity.switched_s[row] = now_s
        if starts:
            activity.started_s[row] = now_s


@kernel
def _asks_for_heat(activity: TableView, readings: TableView, devices: TableView, under_command: Mask, row: int) -> bool:
    """Return whether a heat pump's own thermostat has no reason to stop it."""
    if activity.to_water[row]:
        return readings.low_c[row] < devices.water_default_setpoint_c[row] - devices.water_deadband_k[row]
    lowest_default_c = devices.room_default_setpoint_c[row] - devices.room_setback_k[row] - devices.room_deadband_k[row]
    setpoint_c = activity.told_room_c[row] if under_command[row] else lowest_default_c
    return readings.room_c[row] < setpoint_c - ASKS_FOR_HEAT_K


@kernel
def _learn_powers(
    activity: TableView,
    readings: TableView,
    under_command: Mask,
    power_is_read: Mask,
    drawing: Mask,
    was_running: Mask,
    step_s: float,
) -> None:
    """Learn what each heater draws when idle, when on, and on average."""
    idle_weight = min(step_s / IDLE_POWER_MEMORY_S, 1.0)
    on_weight = min(step_s / ON_POWER_MEMORY_S, MOST_ON_POWER_WEIGHT)
    mean_weight = min(step_s / MEAN_POWER_MEMORY_S, 1.0)
    for row in range(len(power_is_read)):
        if not power_is_read[row]:
            continue
        power_kw = activity.power_kw[row]
        if not activity.running[row] and not was_running[row]:
            activity.idle_kw[row] += idle_weight * (power_kw - activity.idle_kw[row])
        if drawing[row] and was_running[row] and readings.fresh[row]:
            on_kw = activity.water_on_kw if activity.to_water[row] else activity.space_on_kw
            # On its own thermostat a modulating heat pump runs below what a command gets from it.
            if (under_command[row] and activity.told_on[row]) or power_kw > on_kw[row]:
                on_kw[row] += on_weight * (power_kw - on_kw[row])
        activity.mean_kw[row] += mean_weight * (power_kw - activity.mean_kw[row])


@kernel
def _learn_response(
    activity: TableView, readings: TableView, devices: TableView, under_command: Mask, current: Mask
) -> None:
    """Learn how long each meter takes to show that its heater has stopped."""
    for row in range(len(current)):
        if not current[row] or np.isnan(readings.drawn_kw[row]):
            continue
        was_drawing = activity.seen_drawing[row]
        drawing = readings.drawn_kw[row] > activity.idle_kw[row] + _running_margin_kw(devices.rated_power_kw[row])
        activity.seen_drawing[row] = drawing
        taken_s = readings.seen_s[row] - activity.told_s[row]
        stopped_as_told = was_drawing and not drawing and under_command[row] and not activity.told_on[row]
        if not (stopped_as_told and 0 <= taken_s <= RESPONSE_MARGIN * TRIAL_RESPONSE_S):
            continue
        response_s = max(RESPONSE_KEPT_SHARE * activity.response_s[row], min(taken_s, TRIAL_RESPONSE_S))
        is_prompt = response_s <= PROMPT_S + OBEY_WITHIN_GAPS * readings.gap_s[row]
        activity.response_s[row] = 0.0 if is_prompt else response_s
        activity.stops[row] = min(activity.stops[row] + 1, TRIAL_STOPS)


@kernel
def _watch_obedience(
    activity: TableView, readings: TableView, devices: TableView, is_pump: Mask, observed: Mask, now_s: float
) -> None:
    """Note the devices that run against a command, and those that do not start when told to."""
    for row in range(len(observed)):
        if not observed[row] or activity.told_on[row] == activity.running[row]:
            continue
        allowed_s = OBEY_WITHIN_GAPS * max(readings.gap_s[row], SHORTEST_OBEY_GAP_S)
        late_s = now_s - activity.told_s[row] - allowed_s
        # A device that takes only setpoints is never held below its comfort limit, so it may heat there.
        water_limit_c = devices.water_min_c[row] + devices.water_deadband_k[row] + WATER_LIMIT_MARGIN_K
        room_limit_c = devices.room_min_c[row] + devices.room_deadband_k[row] + ROOM_LIMIT_MARGIN_K
        at_limit = readings.low_c[row] < water_limit_c or (is_pump[row] and readings.room_c[row] < room_limit_c)
        on_trial = activity.stops[row] < TRIAL_STOPS
        response_s = TRIAL_RESPONSE_S if on_trial else RESPONSE_MARGIN * activity.response_s[row]
        if activity.running[row] and not at_limit and late_s > max(devices.min_on_s[row], response_s):
            activity.ignoring_until_s[row] = now_s + DISTRUST_S
            activity.stops[row] = 0  # it may only be slower than was thought
        if activity.told_on[row] and late_s >= 0 and activity.declined_until_s[row] < now_s:
            activity.declined_until_s[row] = now_s + DECLINED_S
