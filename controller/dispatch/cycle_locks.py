"""Which heaters may not be switched yet: for their run and rest times, a coming cut of supply, or a defrost."""

import numpy as np

from controller.estimation.estimator import Estimator
from controller.estimation.runs import SHORT_DIP_S
from devices.common.columns import Mask
from devices.common.schedule import HOUR_S, MINUTE_S

# How long a defrost may go on after its dip. These values are assumptions.
MELTING_S = 300
LONG_MELTING_S = 660  # for a unit that has been seen to go on after a longer dip than most make


def cycle_locks(estimator: Estimator, week_s: float, now_s: float) -> tuple[Mask, Mask]:
    """Return the devices that may not stop yet, and those that may not start yet."""
    devices = estimator.devices
    activity = estimator.activity.state
    since_switch_s = now_s - activity.switched_s
    started_lately = now_s - activity.started_s < HOUR_S / devices.max_starts_per_hour
    held_off = ~activity.running & ((since_switch_s < devices.min_off_s) | started_lately)
    if len(estimator.supply.limited):
        held_off |= ~activity.running & estimator.supply.ends_within(week_s, devices.min_on_s)
    # A run may begin with a defrost's pause, and so not show on the meter at once.
    just_told_on = activity.told_on & (now_s - activity.told_s < np.minimum(devices.min_on_s, activity.dip_s))
    held_on = np.where(activity.running, since_switch_s < devices.min_on_s, just_told_on & ~held_off)
    # A defrost that is cut off leaves the coil iced.
    melting_s = np.where(activity.dip_s > SHORT_DIP_S + MINUTE_S, LONG_MELTING_S, MELTING_S)
    defrosting = activity.running & activity.told_on & (now_s - activity.dipped_s < melting_s)
    defrosting &= activity.dipped_s > activity.started_s
    return held_on | defrosting, held_off
