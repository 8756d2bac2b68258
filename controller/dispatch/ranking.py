"""How a dispatch treats each device before the threshold is known, and the reason that it gives for that."""

from dataclasses import dataclass

import numpy as np

from controller.dispatch.bidder import DeviceBids
from controller.dispatch.reasons import Reason
from controller.estimation.estimator import Estimator
from devices.common.columns import Mask, Rows


@dataclass(frozen=True, eq=False)
class Ranking:
    """How the dispatch treats each device."""

    released: Mask  # the operator has handed it back to its thermostat
    reporting: Mask
    commanded: Mask  # it gets a command
    counted: Mask  # its power is part of the curve
    held_on: Mask  # by its minimum run
    held_off: Mask  # by its minimum rest, or its starts per hour
    forced: Mask  # it runs, whatever the threshold
    free: Mask  # the threshold decides whether it runs
    over_group_limit: Mask  # it would be free, but its group has no power left for it
    over_cap: Mask  # it would run or be free, but its home's peak would rise
    over_fuse: Mask  # it stays off, whatever else holds
    over_grid_limit: Mask  # likewise

    @property
    def cut(self) -> Mask:
        return self.over_fuse | self.over_grid_limit


def note_reasons(reasons: Rows, estimator: Estimator, bids: DeviceBids, ranking: Ranking, now_s: float) -> None:
    """Give each device the first reason that applies to it. A free device waits until the threshold is known."""
    activity = estimator.activity.state
    cools = np.zeros(len(activity), bool)
    cools[estimator.pumps.rows] = estimator.climate.cools(now_s)
    must_heat = bids.water.must | bids.space.must
    applies_to = {
        Reason.OPTED_OUT: activity.opted_out,
        Reason.RELEASED: ranking.released,
        Reason.NOT_REPORTING: ~ranking.reporting,
        Reason.CONTROL_GROUP: activity.in_control_group,
        Reason.OVERRIDDEN: estimator.readings.state.overridden,
        Reason.IGNORES_COMMANDS: activity.ignoring_until_s >= now_s,
        Reason.NO_SENSOR: ~estimator.can_be_guarded(now_s),
        Reason.COOLING: cools,
        Reason.HANDED_BACK: ~ranking.commanded,
        Reason.NO_SUPPLY: activity.unsupplied,
        Reason.HOME_LIMIT: ranking.over_grid_limit,
        Reason.HOME_FUSE: ranking.over_fuse,
        Reason.MINIMUM_RUN: ranking.held_on,
        Reason.MINIMUM_REST: ranking.held_off,
        Reason.HOME_PEAK: ranking.over_cap,
        Reason.DISINFECTING: bids.water.must & bids.disinfecting,
        Reason.BOOST: must_heat & estimator.households.boosted(now_s),
        Reason.WATER_LOW: bids.water.must,
        Reason.ROOM_LOW: bids.space.must,
        Reason.GROUP_LIMIT: ranking.over_group_limit,
        Reason.AWAY: ~ranking.free & estimator.households.away(now_s),
        Reason.FULL: ~ranking.free,
    }
    reasons[:] = Reason.WAITING
    for reason, applies in reversed(applies_to.items()):
        reasons[applies] = reason
