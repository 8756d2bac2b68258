"""The safety filter's verdict on each tank, room and core: whether it must heat, and whether it can.

It overrides the bids. `water_guard` and `space_guard` make it. Most of their limits lie a little further out while a
device is heating, so that one at a limit does not switch on and off in every step.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from devices.common.columns import Mask, Rows


@dataclass(frozen=True, eq=False)
class HeatDemand:
    """Whether each device must, and whether it can, heat one sort of store. Without such a store, it does neither."""

    must: Mask
    can: Mask

    @classmethod
    def by_device(cls, count: int, rows: Rows, must: Mask, can: Mask) -> Self:
        """Return it for all devices from arrays for those in `rows`. A store that cannot heat is never made to."""
        demand = cls(np.zeros(count, bool), np.zeros(count, bool))
        demand.must[rows] = must & can
        demand.can[rows] = can
        return demand
