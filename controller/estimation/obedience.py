"""How soon each device follows a command, and whether it does at all. These kernels serve `activity`."""

import numpy as np

from controller.estimation.kernels import TableView, kernel
from controller.estimation.runs import running_margin_kw
from devices.common.columns import Mask
from devices.common.schedule import HOUR_S

# Values without a reason beside them are assumptions.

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


@kernel
def learn_response(
    activity: TableView, readings: TableView, devices: TableView, under_command: Mask, current: Mask
) -> None:
    """Learn how long each meter takes to show that its heater has stopped."""
    for row in range(len(current)):
        if not current[row] or np.isnan(readings.drawn_kw[row]):
            continue
        was_drawing = activity.seen_drawing[row]
        drawing = readings.drawn_kw[row] > activity.idle_kw[row] + running_margin_kw(devices.rated_power_kw[row])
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
def watch_obedience(
    activity: TableView,
    readings: TableView,
    devices: TableView,
    is_pump: Mask,
    observed: Mask,
    may_cool: Mask,
    never_s: float,
    now_s: float,
) -> None:
    """Note the devices that run against a command, and those that do not start when told to.

    Two are excused, for the past too. A unit that may be cooling stays enabled, so its running is no disobedience.
    And a device without supply cannot start.
    """
    for row in range(len(observed)):
        if may_cool[row]:
            activity.ignoring_until_s[row] = never_s
        if activity.unsupplied[row]:
            activity.declined_until_s[row] = never_s
        if not observed[row] or activity.told_on[row] == activity.running[row]:
            continue
        allowed_s = OBEY_WITHIN_GAPS * max(readings.gap_s[row], SHORTEST_OBEY_GAP_S)
        late_s = now_s - activity.told_s[row] - allowed_s
        # A device that takes only setpoints is never held below its comfort limit, so it may heat there.
        # A resting heat pump may be left enabled, and then rightly starts at the setpoint that it was given.
        water_limit_c = devices.water_min_c[row] + devices.water_deadband_k[row] + WATER_LIMIT_MARGIN_K
        room_limit_c = devices.room_min_c[row] + devices.room_deadband_k[row]
        room_limit_c = np.fmax(room_limit_c, activity.told_room_c[row]) + ROOM_LIMIT_MARGIN_K
        at_limit = readings.low_c[row] < water_limit_c or (is_pump[row] and readings.room_c[row] < room_limit_c)
        on_trial = activity.stops[row] < TRIAL_STOPS
        response_s = TRIAL_RESPONSE_S if on_trial else RESPONSE_MARGIN * activity.response_s[row]
        if activity.running[row] and not at_limit and late_s > max(devices.min_on_s[row], response_s):
            activity.stops[row] = 0  # it may only be slower than was thought
            if not may_cool[row]:
                activity.ignoring_until_s[row] = now_s + DISTRUST_S
        should_run = activity.told_on[row] and not activity.unsupplied[row]
        if should_run and late_s >= 0 and activity.declined_until_s[row] < now_s:
            activity.declined_until_s[row] = now_s + DECLINED_S
