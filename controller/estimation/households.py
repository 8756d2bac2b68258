"""What has been asked for each device's home: an absence or a boost by its people, or a limit by its grid operator."""

from collections.abc import Sequence
from dataclasses import dataclass
from zlib import crc32

import numpy as np
from numpy.typing import NDArray

from controller.estimation.readings import LONG_AGO_S
from controller.estimation.registry import NO_ROW, Subsets, Table
from devices.common.columns import Array, Columns, Mask, Rows
from devices.common.schedule import DAY_S, HOUR_S
from devices.wire.batches import DescriptionBatch
from devices.wire.inbox import HouseholdRequest

# These values are assumptions.
TANK_PREPARED_S = DAY_S  # before the return; so a tank that has only a night's supply is in time too
AWAY_SETBACK_K = 4.0  # deeper saves little more, and risks damp walls
WARM_BEFORE_RETURN_S = 3 * HOUR_S
BOOST_SETBACK_K = -0.5


@dataclass(frozen=True, eq=False)
class Wishes(Columns):
    away_until_s: Array  # when its household comes back; in the past while it is at home
    boost_until_s: Array  # when its boost ends
    rested_s: Array  # when its tank was last left cool for an absence
    limit_until_s: Array  # when a grid operator's limit on its home ends
    limit_kw: Array  # that limit; NaN for the least that the law leaves


class Households(Table[Wishes]):
    """It has a row for every device."""

    def prior(self, devices: DescriptionBatch) -> Wishes:
        count = len(devices)
        return Wishes(
            away_until_s=np.full(count, LONG_AGO_S),
            boost_until_s=np.full(count, LONG_AGO_S),
            rested_s=np.full(count, LONG_AGO_S),
            limit_until_s=np.full(count, LONG_AGO_S),
            limit_kw=np.full(count, np.nan, np.float32),
        )

    def away(self, now_s: float) -> Mask:
        return self.state.away_until_s > now_s

    def boosted(self, now_s: float) -> Mask:
        return self.state.boost_until_s > now_s

    def limited(self, now_s: float) -> Mask:
        return self.state.limit_until_s > now_s

    def tank_rests(self, now_s: float) -> Mask:
        """Return the devices whose tank is left cool, since nobody will use it for a day or more."""
        return self.away(now_s + TANK_PREPARED_S) & ~self.boosted(now_s)

    def room_setback_k(self, rows: Rows, recovery_k_per_h: Array, now_s: float) -> Array:
        """Return how far these devices' rooms may be below their usual limits, and still be warm on the return."""
        left_h = (self.state.away_until_s[rows] - WARM_BEFORE_RETURN_S - now_s) / HOUR_S
        setback_k = (left_h * recovery_k_per_h).clip(0, AWAY_SETBACK_K)
        return np.where(self.boosted(now_s)[rows], BOOST_SETBACK_K, setback_k)

    def take_in(self, requests: Sequence[HouseholdRequest]) -> None:
        """Note each request for the devices of its home. One for a home with no device here changes nothing."""
        for request in requests:
            in_home = self._rows_of(request.home)
            if request.away_until_s is not None:
                self.state.away_until_s[in_home] = request.away_until_s
            if request.boost_until_s is not None:
                self.state.boost_until_s[in_home] = request.boost_until_s
            if request.limit_until_s is not None:
                self.state.limit_until_s[in_home] = request.limit_until_s
                self.state.limit_kw[in_home] = np.nan if request.limit_kw is None else request.limit_kw

    def follow(self, devices: DescriptionBatch, former: Rows, subsets: Subsets | None = None) -> None:
        """Match the registry. A device that has moved to another home leaves its old household's wishes behind."""
        known = np.flatnonzero(former != NO_ROW)
        moved = known[devices.home[known] != self.devices.home[former[known]]]
        former = former.copy()
        former[moved] = NO_ROW
        super().follow(devices, former, subsets)

    def derive(self) -> None:
        self._by_home_hash: tuple[NDArray[np.uint32], Rows] | None = None  # made when the next request comes

    def _rows_of(self, home: str) -> Rows:
        """Return a home's devices, by a binary search among the hashes of all homes' names."""
        if self._by_home_hash is None:
            hashes = np.fromiter(map(_hash, self.devices.home), np.uint32, len(self.devices))
            rows = np.argsort(hashes)
            self._by_home_hash = hashes[rows], rows
        hashes, rows = self._by_home_hash
        wanted = np.uint32(_hash(home))
        alike = rows[hashes.searchsorted(wanted) : hashes.searchsorted(wanted, "right")]
        return alike[self.devices.home[alike] == home]


def _hash(name: str) -> int:
    """Return a hash that, unlike Python's own, is the same in every process."""
    return crc32(name.encode())
