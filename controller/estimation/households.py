"""What the people in each device's home have asked for: to be left cool while they are away, or a boost."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from controller.estimation.readings import LONG_AGO_S
from controller.estimation.registry import Table
from devices.common.columns import Array, Columns
from devices.wire.batches import DescriptionBatch
from devices.wire.inbox import HouseholdRequest


@dataclass(frozen=True, eq=False)
class Wishes(Columns):
    away_until_s: Array  # when its household comes back; in the past while it is at home
    boost_until_s: Array  # when its boost ends


class Households(Table[Wishes]):
    """It has a row for every device."""

    def prior(self, devices: DescriptionBatch) -> Wishes:
        count = len(devices)
        return Wishes(away_until_s=np.full(count, LONG_AGO_S), boost_until_s=np.full(count, LONG_AGO_S))

    def take_in(self, requests: Sequence[HouseholdRequest]) -> None:
        """Note each request for the devices of its home. One for a home with no device here changes nothing."""
        for request in requests:
            in_home = self.devices.home == request.home
            if request.away_until_s is not None:
                self.state.away_until_s[in_home] = request.away_until_s
            if request.boost_until_s is not None:
                self.state.boost_until_s[in_home] = request.boost_until_s
