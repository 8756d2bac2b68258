"""The priority stack. A shard ranks its devices and sends up a curve; the coordinator sends back a threshold.

Each device gets a *level* from its surplus, and runs if that level is below the threshold. From first to last, the
stack has four tiers: compressors that bid above the slow price, relays, the other compressors, and heat that is hardly
needed. So relays make up each minute's error, and a compressor is switched only when they cannot.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from devices.common.columns import Array, Mask, Rows, between

# The relays' tier is twice as wide as the others, since their surpluses lie on both sides of zero.
TIER_LEVELS = 2048
RELAYS_FROM = TIER_LEVELS
NEUTRAL = 2 * TIER_LEVELS  # the threshold at which those relays run that bid more than the price which they planned on
RELAYS_UNTIL = 3 * TIER_LEVELS
WASTE_FROM = 4 * TIER_LEVELS
LEVELS = 5 * TIER_LEVELS

# These values are assumptions. Surpluses are in usual prices.
WASTEFUL_SURPLUS = -0.5  # heat with a lower one is hardly needed
HALF_TIER_SURPLUS = 0.2  # moves a device by half of `TIER_LEVELS`
SWITCH_COST_SHARE = 0.7  # of a device's power: it switches only if that brings the fleet clearly nearer to its goal


def levels(surplus: Array, compressor: Mask, slow_price: float) -> Rows:
    """Return each device's level. Within a tier, the highest surplus comes first.

    Each tier has an origin: a device with `origin_surplus` gets `origin_level`, and a higher surplus a lower level.
    """
    compressor_origin_level = np.where(surplus > slow_price, RELAYS_FROM, RELAYS_UNTIL)
    origin_level = np.where(compressor, compressor_origin_level, NEUTRAL)
    origin_surplus = np.where(compressor, slow_price, 0.0)
    wasteful = surplus < WASTEFUL_SURPLUS
    origin_level[wasteful] = WASTE_FROM
    origin_surplus[wasteful] = WASTEFUL_SURPLUS
    level = origin_level - TIER_LEVELS * _squeezed(surplus - origin_surplus)
    return level.clip(0, LEVELS - 1).astype(np.intp)


def _squeezed(surplus: Array) -> Array:
    """Map any surplus to between -1 and 1, most finely near 0."""
    return surplus / (HALF_TIER_SURPLUS + np.abs(surplus))


def relay_level(surplus: float) -> int:
    """Return the level of a relay with this surplus."""
    return int(NEUTRAL - TIER_LEVELS * _squeezed(np.array(surplus)))


def relay_surplus(threshold: int) -> float:
    """Return the surplus at which a threshold among the relays clears."""
    squeezed = (NEUTRAL - between(threshold, RELAYS_FROM + 1, RELAYS_UNTIL - 1)) / TIER_LEVELS
    return HALF_TIER_SURPLUS * squeezed / (1 - abs(squeezed))


def within_group_limits(
    willing: Mask, level: Rows, on_kw: Array, fixed_kw: Array, group: Rows, limit_kw: Array
) -> Mask:
    """Return the willing devices that fit under their group's limit, in order of level. Group 0 has no limit."""
    limited = np.flatnonzero(willing & (group > 0))
    queue = limited[np.lexsort((level[limited], group[limited]))]  # by group, and within a group by level
    spare_kw = limit_kw - np.bincount(group, fixed_kw, len(limit_kw))
    # One running sum serves all groups, so each group's allowance includes all that the groups before it ask for.
    asked_kw = np.bincount(group[queue], on_kw[queue], len(limit_kw))
    allowance_kw = spare_kw + np.cumsum(asked_kw) - asked_kw
    fits = willing.copy()
    fits[queue] = np.cumsum(on_kw[queue]) <= allowance_kw[group[queue]]
    return fits


def power_by_level(level: Rows, on_kw: Array, included: Mask) -> Array:
    return np.bincount(level, np.where(included, on_kw, 0.0), LEVELS).astype(float)


@dataclass(frozen=True, eq=False)
class Curve:
    """The power that a set of devices would draw at each threshold. The curves of shards add up."""

    fixed_kw: float  # drawn at any threshold
    idle_kw: Array  # by level: of the devices that would have to start
    running_kw: Array  # by level: of those that would go on

    def __add__(self, other: Self) -> "Curve":
        return Curve(self.fixed_kw + other.fixed_kw, self.idle_kw + other.idle_kw, self.running_kw + other.running_kw)

    @property
    def most_kw(self) -> float:
        return self.power_kw(LEVELS)

    def power_kw(self, threshold: int) -> float:
        return self.fixed_kw + float(self.idle_kw[:threshold].sum() + self.running_kw[:threshold].sum())

    def has_relays(self) -> bool:
        return self.power_kw(RELAYS_FROM) < self.power_kw(RELAYS_UNTIL)

    def threshold_under_cap(self, cap_kw: float) -> int:
        """Return the highest threshold that keeps under a cap, as far as any does."""
        spare_kw = max(cap_kw - self.fixed_kw, 0)
        return int(np.searchsorted(np.cumsum(self.idle_kw + self.running_kw), spare_kw, "right"))

    def threshold(self, goal_kw: float, cap_kw: float = np.inf, near: int = NEUTRAL) -> int:
        """Return the threshold that best meets a goal. Of those that give the same power, it is the nearest to `near`.

        The power stays under the cap, unless `fixed_kw` alone is above it.
        """
        started_kw = np.concatenate([[0.0], np.cumsum(self.idle_kw)])  # by threshold
        kept_kw = np.concatenate([[0.0], np.cumsum(self.running_kw)])
        power_kw = self.fixed_kw + started_kw + kept_kw
        # Starts and stops both cost. The power stopped is a constant less `kept_kw`, and the constant can be left out.
        cost_kw = np.abs(power_kw - goal_kw) + SWITCH_COST_SHARE * (started_kw - kept_kw)
        allowed = power_kw <= max(cap_kw, self.fixed_kw)
        best_kw = power_kw[np.where(allowed, cost_kw, np.inf).argmin()]
        lowest = int(np.searchsorted(power_kw, best_kw))
        highest = int(np.searchsorted(power_kw, best_kw, "right")) - 1
        return between(near, lowest, highest)

    def gentle_threshold(self, goal_kw: float, leeway_kw: float, near: int) -> int:
        """Return a threshold that wastes no heat, and switches compressors only to get within the goal's leeway."""
        highest_kw = goal_kw + leeway_kw
        lowest_kw = goal_kw - leeway_kw
        if self.power_kw(RELAYS_FROM) > highest_kw:  # too much, even with every relay off
            return min(self.threshold(highest_kw, near=RELAYS_FROM), RELAYS_FROM)
        if self.power_kw(RELAYS_UNTIL) < lowest_kw:  # too little, even with every relay on
            return between(self.threshold(lowest_kw, near=RELAYS_UNTIL), RELAYS_UNTIL, WASTE_FROM)
        return between(self.threshold(goal_kw, near=near), RELAYS_FROM, RELAYS_UNTIL)
