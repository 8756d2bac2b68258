"""Keeps the heaters of each home, together, under its fuse, its grid operator's limit and its cap.

The first two are *hard*: they come before comfort and before minimum runs. The cap only saves money, so it holds back
no heater that must run.
"""

from dataclasses import dataclass

import numpy as np

from controller.dispatch import stack
from controller.estimation.connections import FUSE_SHARE, grid_limit_kw
from controller.estimation.estimator import Estimator
from controller.estimation.homes import hour_of_day
from devices.common.columns import Array, Mask, Rows
from devices.common.schedule import HOUR_S

# These values were tuned on emulated homes in January to April 2024.
LASTS_S = 600.0  # for which a home's other load is taken to stay as it is
RELAY_RUN_S = 300.0  # a relay runs only if its cap has room for this long, or to the window's end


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
    by_fuse_kw = FUSE_SHARE * homes.fuse_kw - other_kw
    by_operator_kw = np.full(len(other_kw), np.inf)
    limited = homes.of_device[estimator.households.limited(now_s)]
    if len(limited):
        sure_surplus_kw = np.minimum(homes.state.surplus_kw, np.maximum(-other_kw, 0.0))
        by_operator_kw[limited] = (grid_limit_kw(estimator) + sure_surplus_kw)[limited]
    kw = np.minimum(by_fuse_kw, by_operator_kw)
    return HardLimits(kw, by_operator_kw < by_fuse_kw) if np.isfinite(kw).any() else None


def within_limits(
    estimator: Estimator, wanting: Mask, rank: Rows, on_kw: Array, fixed_kw: Array, limit_kw: Array
) -> Mask:
    """Return the devices that fit into their homes, by `rank`. One that is too large by itself keeps no other out."""
    homes = estimator.homes
    spare_kw = limit_kw - homes.total(fixed_kw)
    fits_alone = wanting & (on_kw <= spare_kw[homes.of_device])
    return stack.within_shared_limits(fits_alone, rank, on_kw, fixed_kw, homes.of_device, limit_kw)


def within_caps(estimator: Estimator, willing: Mask, level: Rows, on_kw: Array, fixed_kw: Array, week_s: float) -> Mask:
    """Return the willing devices that can run without lifting their home's present window above its cap."""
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
    compressor = estimator.devices.min_on_s > 0
    relay_kw = on_kw * np.minimum(RELAY_RUN_S / left_s, 1.0)[homes.of_device]
    compressor_kw = on_kw - np.where(activity.running, risk_kw[homes.of_device], 0.0)
    asked_kw = np.where(compressor, compressor_kw, relay_kw)
    return within_limits(estimator, willing, level, asked_kw, fixed_kw, allowed_kw - expected_kw - risk_kw)


def over_hard_limits(
    estimator: Estimator, limits: HardLimits, tiers: list[Mask], level: Rows, on_kw: Array, idle_kw: Array
) -> Mask:
    """Return the devices that must stay off. Those in an earlier one of the `tiers` have the first claim."""
    wanting = np.logical_or.reduce(tiers)
    rank = level + stack.LEVELS * np.argmax(tiers, axis=0)
    return wanting & ~within_limits(estimator, wanting, rank, on_kw, np.where(wanting, 0.0, idle_kw), limits.kw)
