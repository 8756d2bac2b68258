"""What each heater was told, what it is doing, and since when."""

from dataclasses import dataclass

import numpy as np

from controller.estimation.kernels import TableView, kernel, view, view_type
from controller.estimation.obedience import learn_response, watch_obedience
from controller.estimation.plausibility import believed_rating_kw
from controller.estimation.readings import LONG_AGO_S, DevicesView, Readings, ReadingsState, ReadingsView
from controller.estimation.registry import Table, scatter
from controller.estimation.runs import FROSTY_BELOW_C, SHORT_DIP_S, find_drawing, follow_runs
from devices.common.columns import Array, Columns, Mask, Rows
from devices.common.schedule import DAY_S, HOUR_S
from devices.wire.batches import DescriptionBatch, Kind

# Values without a reason beside them are assumptions.
PRIOR_WATER_HEATER_LOAD = 0.1  # its mean power as a share of its rating, until that is metered
PRIOR_ROOM_HEATER_LOAD = 0.3

RISING_K = 0.4  # a tank that warms by this between two reports is being heated; well above a probe's noise
RUN_DOUBT_REPORTS = 2  # a run's start and its end each show up to one report late
COVERING_SHARE = 0.8  # a report shows a command's effect if this share of the time that it covers came after it

# The time constants of the running means.
ON_POWER_MEMORY_S = 300
MOST_ON_POWER_WEIGHT = 0.5  # of one step, however long it is
IDLE_POWER_MEMORY_S = HOUR_S
MEAN_POWER_MEMORY_S = DAY_S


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

    def derive(self) -> None:
        self.is_pump = self.devices.kind == Kind.HEAT_PUMP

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
        is_pump = self.is_pump
        under_command = self.state.valid_until_s >= now_s
        holds = readings.current(now_s) | (readings.reports_on_change & readings.is_recent(reported.seen_s, now_s))
        power_is_read = _follow_power(activity, reported, devices, is_pump, under_command, holds, now_s)
        frosty = bool(outdoor_c < FROSTY_BELOW_C)
        drawing = find_drawing(activity, reported, devices, is_pump, under_command, power_is_read, now_s)
        was_running = self.state.running.copy()
        follow_runs(activity, reported, devices, is_pump, under_command, drawing, frosty, LONG_AGO_S, now_s)
        _learn_powers(activity, reported, under_command, power_is_read, drawing, was_running, step_s)
        learn_response(activity, reported, devices, under_command, holds)
        return power_is_read

    def judge_obedience(self, readings: ReadingsState, power_is_read: Mask, may_cool: Mask, now_s: float) -> None:
        """Note the devices that do not follow their commands. Call it once `unsupplied` is up to date."""
        activity = view(ActivityView, self.state)
        reported = view(ReadingsView, readings)
        devices = view(DevicesView, self.devices)
        observed = power_is_read & (self.state.valid_until_s >= now_s)
        watch_obedience(activity, reported, devices, self.is_pump, observed, may_cool, LONG_AGO_S, now_s)

    def doubt_unseen_switches(self, readings: ReadingsState, now_s: float) -> None:
        """A silent device on its own thermostat is only guessed to have switched, and may do so as late as now."""
        activity = self.state
        activity.switched_s[(activity.switched_s > readings.seen_s) & (activity.valid_until_s < now_s)] = now_s

    def ran_only_its_minimum(self, rows: Rows, now_s: float) -> Mask:
        """Return which of these devices have a minimum run, and a last run that was no longer."""
        activity = self.state
        min_on_s = self.devices.min_on_s[rows]
        run_s = np.where(activity.running[rows], now_s, activity.switched_s[rows]) - activity.started_s[rows]
        return (min_on_s > 0) & (run_s <= min_on_s + RUN_DOUBT_REPORTS * self.devices.report_s[rows])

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
