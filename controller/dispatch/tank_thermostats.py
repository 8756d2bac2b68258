"""What each tank's own thermostat would do if the tank were enabled. All arrays are by tank."""

import numpy as np

from controller.estimation.cut_outs import OTHER_SETPOINT_K, TOLERANCE_K
from controller.estimation.estimator import Estimator
from devices.common.columns import Array, Mask
from devices.common.schedule import HOUR_S

SENSOR_DOUBT_K = 0.4  # by which a tank's own thermostat may read warmer than its report; assumed
DIAL_TRIED_EVERY_S = 20 * HOUR_S  # so that it falls about once a day


def would_heat(estimator: Estimator, setpoint_c: Array) -> Mask:
    """Return the tanks that would take heat at this setpoint.

    One that is warming may go past where it should cut out, if it is time to see where it really does.
    """
    tanks = estimator.tanks
    heating = estimator.activity.heating_water[tanks.rows]
    cut_out_c = np.fmin(setpoint_c, estimator.cut_outs.state.ceiling_c)
    on_below_c = cut_out_c - SENSOR_DOUBT_K - np.where(heating, 0.0, tanks.devices.water_deadband_k)
    runs_on = estimator.warming.climbing & estimator.cut_outs.check_due
    by_sensor = (tanks.state.low_c < on_below_c) | runs_on
    return np.where(estimator.sensorless.in_use, estimator.sensorless.state.closed, by_sensor)


def tries_its_dial(estimator: Estimator, setpoint_c: Array) -> Mask:
    """Return the tanks that go on heating to see where they cut out.

    One that is near its ceiling does so once a day, and under a setpoint that it has not yet been tried against. One
    that has passed its last low cut-out does so too, since the next tells whether its sensor reads low.
    """
    tanks = estimator.tanks
    cut_outs = estimator.cut_outs
    learned = cut_outs.state
    last_short_k = learned.offset_k - learned.last_gap_k
    was_short = (last_short_k > TOLERANCE_K) & ~cut_outs.has_ceiling
    near_ceiling = tanks.state.low_c > learned.ceiling_c - tanks.devices.water_deadband_k
    in_doubt = near_ceiling | was_short
    if not in_doubt.any():
        return in_doubt
    untried = (learned.ceiling_age_s > DIAL_TRIED_EVERY_S) | (setpoint_c >= learned.ceiling_asked_c + OTHER_SETPOINT_K)
    has_passed = was_short & (tanks.state.low_c > learned.last_asked_c - last_short_k)
    return estimator.activity.heating_water[tanks.rows] & ((near_ceiling & untried) | has_passed)


def stands_by(estimator: Estimator, needs_heat: Mask, can_heat: Mask) -> Mask:
    """Return the tanks that stay enabled although they are expected to draw nothing.

    A tank without a sensor does so while it is full, because its thermostat's closing tells of a draw. One that its
    dial keeps short of what it needs does so too, as it would without control. And one without a meter that has
    stopped warming does so until it is clear whether it has cut out, as does an element that was told to heat
    and goes on cooling, until it is clear whether it is dead.
    """
    is_full = estimator.sensorless.in_use & ~can_heat
    held_by_dial = estimator.cut_outs.has_ceiling & needs_heat & ~can_heat
    may_have_cut_out = estimator.warming.state.stalled & estimator.warming.climbing
    tanks = estimator.tanks
    is_idle = ~estimator.activity.state.running[tanks.rows] & ~tanks.by_heat_pump
    may_be_dead = is_idle & (estimator.warming.state.cooling_s > 0)
    return is_full | held_by_dial | may_have_cut_out | may_be_dead
