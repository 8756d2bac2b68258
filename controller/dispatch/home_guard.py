"""Keeps the heaters of each home, together, under its fuse, its grid operator's limit and its cap.

The first two are *hard*: they come before comfort and before minimum runs. The cap only saves money, so it holds back
no heater that must run at once.
"""

from dataclasses import dataclass

import numpy as np

from controller.dispatch import stack
from controller.dispatch.bidder import DeviceBids
from controller.estimation.connections import grid_limit_kw
from controller.estimation.estimator import Estimator
from controller.estimation.homes import hour_of_day
from controller.estimation.room_model import AIR_LAG
from devices.common.columns import Array, Mask, Rows
from devices.common.schedule import HOUR_S, QUARTER_S

# These values are assumptions.
LASTS_S = 600.0  # for which a home's other load is taken to stay as it is
RESTING_SLACK_K = 0.3  # a running heat pump is stopped only if its room has this much slack
LATE_START_S = 420.0  # before a quarter hour's end; from then on, a reheat that must come waits no longer
# A storage heater can wait while it holds both of these.
WAITING_CORE_H = 0.4  # of its output
WAITING_CORE_SHARE = 0.02  # of its capacity


@dataclass(frozen=True, eq=False)
class HardLimits:
    """What the heaters of each home may draw together in this step."""

    kw: Array
    by_operator: Mask  # the grid operator's limit is the lower one, and not the fuse


def hard_limits(estimator: Estimator, now_s: float) -> HardLimits | None:
    """Return None if no home has any. A grid operator limits only what comes from the grid, and not surplus sun."""
    homes = estimator.homes
    if not homes.in_use:
        return None
    other_kw = homes.state.other_kw
    by_fuse_kw = homes.usable_kw - other_kw
    by_operator_kw = np.full(len(other_kw), np.inf)
    limited = homes.of_device[estimator.households.limited(now_s)]
    if len(limited):
        sure_surplus_kw = np.minimum(homes.state.surplus_kw, np.maximum(-other_kw, 0.0))
        by_operator_kw[limited] = (grid_limit_kw(estimator) + sure_surplus_kw)[limited]
    kw = np.minimum(by_fuse_kw, by_operator_kw)
    return HardLimits(kw, by_operator_kw < by_fuse_kw) if np.isfinite(kw).any() else None


def full_kw(estimator: Estimator, bids: DeviceBids, limits: HardLimits | None) -> Array:
    """Return what each device may draw if it is enabled, although its meter may have shown only part of a step.

    An inverter may start flat out. So under an operator's limit it starts only if that fits, or if its room must heat.
    """
    activity = estimator.activity.state
    rooms = estimator.rooms
    space_kw = np.zeros(len(activity))
    space_kw[rooms.rows] = estimator.top_kw() * bids.load
    if limits is not None:
        may_start_high = limits.by_operator[estimator.homes.of_device] & ~activity.running & ~bids.space.must
        space_kw[rooms.rows] = np.where(may_start_high[rooms.rows], estimator.top_kw(), space_kw[rooms.rows])
    # What a heat pump usually draws for its tank is a mean over short runs and its backup element. It starts flat out.
    starts_reheat = ~activity.running & estimator.activity.is_pump
    water_kw = np.maximum(activity.water_on_kw, np.where(starts_reheat, estimator.meters.rating_kw, 0.0))
    return np.maximum(bids.on_kw, np.where(bids.to_water, water_kw, space_kw))


def over_limits(
    estimator: Estimator, tiers: list[Mask], level: Rows, on_kw: Array, fixed_kw: Array, limit_kw: Array
) -> Mask:
    """Return the devices that do not fit into their homes. An earlier tier has the first claim, and then a lower level.

    `fixed_kw` is what the devices in no tier draw. One that is too large by itself keeps no other out.
    """
    homes = estimator.homes
    wanting = np.logical_or.reduce(tiers)
    rank = level + stack.LEVELS * np.argmax(tiers, axis=0)
    fixed_kw = np.where(wanting, 0.0, fixed_kw)
    fits_alone = wanting & (on_kw <= (limit_kw - homes.total(fixed_kw))[homes.of_device])
    return wanting & ~stack.within_shared_limits(fits_alone, rank, on_kw, fixed_kw, homes.of_device, limit_kw)


def cores_that_can_wait(estimator: Estimator) -> Mask:
    """Return the storage heaters with enough charge left to take turns under a cap, even if they must charge soon."""
    rooms = estimator.rooms
    output_kw = rooms.state.lagged[:, AIR_LAG] * rooms.devices.rated_power_kw
    least_kwh = np.maximum(WAITING_CORE_H * output_kw, WAITING_CORE_SHARE * rooms.devices.core_capacity_kwh)
    waits = np.zeros(len(estimator.devices), bool)
    waits[rooms.rows] = rooms.state.core_kwh > least_kwh
    return waits


def reheats_that_can_wait(estimator: Estimator, bids: DeviceBids, week_s: float) -> Mask:
    """Return the heat pumps whose reheat may wait some minutes, so that it is spread over two quarter hours.

    A reheat takes all of a pump's power for about a quarter hour, which in summer makes its home's peak.
    """
    tanks = estimator.tanks
    waits = np.zeros(len(estimator.devices), bool)
    if QUARTER_S - week_s % QUARTER_S > LATE_START_S:
        waits[tanks.rows] = tanks.by_heat_pump & (tanks.state.hot_c > tanks.devices.water_min_c)
    by_quarter = estimator.peaks.window_s[estimator.homes.of_device] == QUARTER_S
    return waits & by_quarter & ~bids.space.must & ~estimator.activity.state.running


def over_caps(
    estimator: Estimator, bids: DeviceBids, firm: Mask, tiers: list[Mask], unswitched_kw: Array, week_s: float
) -> Mask:
    """Return the devices in the `tiers` that cannot run without lifting their home's present window above its cap.

    Each must fit until the window ends. So what the other load has left unused is spent late, when that is known.
    The `firm` devices run in any case, and those in no tier draw `unswitched_kw`.
    """
    homes = estimator.homes
    peaks = estimator.peaks
    activity = estimator.activity.state
    hour = hour_of_day(np.array([week_s]))
    left_s = peaks.window_s - week_s % peaks.window_s
    allowed_kw = (peaks.cap_kw * peaks.window_s - peaks.state.window_kwh * HOUR_S) / left_s

    # Powers from here on are means over the rest of the window.
    other_kw = homes.state.other_kw
    usual_kw = homes.state.use_kw[:, hour[0]]
    passing_kw = np.maximum(other_kw - usual_kw, 0.0)
    expected_kw = other_kw - passing_kw * np.maximum(1 - LASTS_S / left_s, 0.0)
    risk_kw = np.maximum(peaks.risk_kw(slice(None), hour)[:, 0] - passing_kw, 0.0)

    # A compressor cannot be switched for minutes, so one that runs is stopped only for what has really come.
    compressor_runs = activity.running & (estimator.devices.min_on_s > 0)
    on_kw = np.where(bids.on_kw > 0, full_kw(estimator, bids, None), 0.0)
    asked_kw = on_kw - np.where(compressor_runs, risk_kw[homes.of_device], 0.0)
    # A rest would chill a room that has no heat to spare, and its pump would then come back at full power.
    goes_on = np.zeros_like(firm)
    goes_on[estimator.rooms.rows] = bids.slack_k < RESTING_SLACK_K
    goes_on &= compressor_runs & ~bids.to_water
    fixed_kw = np.where(firm | goes_on, on_kw, unswitched_kw)
    tiers = [tier & ~goes_on for tier in tiers]
    return over_limits(estimator, tiers, bids.level, asked_kw, fixed_kw, allowed_kw - expected_kw - risk_kw)
