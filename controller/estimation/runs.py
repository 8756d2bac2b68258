"""Whether each heater runs, told from its standby and from the pause of a defrost. These kernels serve `activity`."""

import numpy as np

from controller.estimation.kernels import TableView, kernel
from devices.common.columns import Mask

# Values without a reason beside them are assumptions.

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


@kernel
def running_margin_kw(rated_kw: float) -> float:
    return min(max(RUNNING_SHARE * rated_kw, LEAST_RUNNING_KW), MOST_RUNNING_KW)


@kernel
def find_drawing(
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
        drawing[row] = power_kw > activity.idle_kw[row] + running_margin_kw(rated_kw)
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
def follow_runs(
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
