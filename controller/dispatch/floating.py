"""How `steering` treats a floating unit: a heat pump that only turns down as its room passes the setpoint.

Such a unit's room controller keeps its state through a rest, and any jump of the setpoint would start it at a high
load. So if the unit allows enough writes, its setpoint *creeps* up from where it was. All arrays are by heat pump.
"""

import numpy as np

from controller.estimation.pumps import Pumps
from devices.common.columns import Array
from devices.common.schedule import MINUTE_S

# These values are assumptions.
LOWEST_FLOATING_OFFSET_K = -3.0  # a floor's room controller is slow, and needs a large error to turn down in time
RESTART_K_PER_S = 0.15 / MINUTE_S  # how fast the setpoint rises until the unit starts
SPARE_LOAD_FACTOR = 1.5  # times its least load, from where a unit may be turned down within its minimum run


def creeping_c(setpoint_c: Array, resumed_c: Array, waited_s: Array) -> Array:
    """Return the setpoint of a unit that is to start, and has `waited_s` at `setpoint_c`.

    That is NaN for one which has only now been told to. It begins just above `resumed_c`, where its last run ended.
    """
    has_waited = ~np.isnan(setpoint_c) & (waited_s > 0)
    return np.where(has_waited, setpoint_c + RESTART_K_PER_S * waited_s, resumed_c + RESTART_K_PER_S * MINUTE_S)


def lowest_in_minimum_run_c(pumps: Pumps, setpoint_c: Array, room_c: Array, running_c: Array) -> Array:
    """Return the lowest setpoint of a unit that must not stop. `running_c` is one that would keep any unit running."""
    near_least_load = pumps.state.load < SPARE_LOAD_FACTOR * pumps.least_load
    return np.where(near_least_load, np.fmin(setpoint_c, running_c), room_c + LOWEST_FLOATING_OFFSET_K)
