"""Homes whose devices lie in several shards, and how they are kept safe.

A home's devices share its peak, its fuse and a grid operator's limit, which only one shard can see to. In `serve`,
each shard picks its devices by their gateway or group, so a home whose devices differ in those may be *split*.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from controller.estimation.registry import scatter
from devices.common.columns import Array
from devices.common.schedule import MINUTE_S
from devices.wire.batches import DescriptionBatch
from devices.wire.inbox import HouseholdRequest

TURN_S = 30 * MINUTE_S  # for which one part of a home has its whole limit; assumed to be a useful run for a compressor


class HomePart(NamedTuple):
    """The devices that a home has in one shard."""

    ids: list[str]
    rated_kw: float
    states_connection: bool  # one of them names a tariff or a fuse


class HomeIndex:
    """A shard's homes by the hashes of their names, which are cheap to send and to compare."""

    def __init__(self, devices: DescriptionBatch) -> None:
        self.devices = devices
        self._hash_by_device = scatter(devices.home)

    def hashes(self) -> Array:
        return np.unique(self._hash_by_device)

    def parts(self, hashes: Array) -> dict[str, HomePart]:
        """Return this shard's part of each home that has one of these hashes."""
        devices = self.devices.take(np.isin(self._hash_by_device, hashes))
        states_connection = (devices.tariff != "") | ~np.isnan(devices.fuse_kw)
        rows_by_home = defaultdict(list)
        for row, home in enumerate(devices.home):
            rows_by_home[home].append(row)
        return {
            home: HomePart(
                ids=devices.ids[rows].tolist(),
                rated_kw=float(devices.rated_power_kw[rows].sum()),
                states_connection=bool(states_connection[rows].any()),
            )
            for home, rows in rows_by_home.items()
        }


class SplitHomes:
    """The coordinator's list of split homes. A shard that is lost counts with what it last told."""

    def __init__(self, fleet_has_tariff: bool) -> None:
        self.parts: dict[str, dict[int, HomePart]] = {}  # by home and shard
        self._fleet_has_tariff = fleet_has_tariff
        self._hashes_by_shard: dict[int, Array] = {}

    def shared_hashes(self, new_hashes_by_shard: Mapping[int, Array]) -> Array:
        """Take in some shards' hashes, and return those that several shards have. Two homes may share one by chance."""
        self._hashes_by_shard.update(new_hashes_by_shard)
        hashes = np.sort(np.concatenate(list(self._hashes_by_shard.values())))
        return np.unique(hashes[1:][hashes[1:] == hashes[:-1]])

    def renew(self, parts_by_shard: Mapping[int, dict[str, HomePart]]) -> None:
        """Take in these shards' parts of the homes with shared hashes."""
        found: defaultdict[str, dict[int, HomePart]] = defaultdict(dict)
        for home, parts in self.parts.items():
            found[home] = {number: part for number, part in parts.items() if number not in parts_by_shard}
        for number, part_by_home in parts_by_shard.items():
            for home, part in part_by_home.items():
                found[home][number] = part
        self.parts = {home: parts for home, parts in sorted(found.items()) if len(parts) > 1}

    def forget(self, device_ids: set[str]) -> None:
        """Drop the homes of these devices."""
        self.parts = {home: parts for home, parts in self.parts.items() if device_ids.isdisjoint(_ids_of(parts))}

    def device_ids(self) -> Iterator[str]:
        for parts in self.parts.values():
            yield from _ids_of(parts)

    def left_to_thermostats(self, limited_homes: Collection[str]) -> set[str]:
        """Return the devices that are not controlled, since no shard can guard their home's bill or fuse.

        While a home is limited, they are controlled all the same, or they would not keep to the limit.
        """
        device_ids: set[str] = set()
        for home, parts in self.parts.items():
            needs_one_shard = self._fleet_has_tariff or any(part.states_connection for part in parts.values())
            if needs_one_shard and home not in limited_homes:
                device_ids.update(_ids_of(parts))
        return device_ids

    def shared_out(self, limit: HouseholdRequest, now_s: float) -> dict[int, HouseholdRequest]:
        """Return each shard's part of a split home's limit. Together, they never exceed it.

        Unless all of the devices fit, the shards take turns with the whole limit. A share could be too small for any
        heater to run.
        """
        parts = self.parts[limit.home]
        rated_kw = sum(part.rated_kw for part in parts.values())
        if limit.limit_kw is not None and limit.limit_kw >= rated_kw:
            per_rated_kw = limit.limit_kw / rated_kw
            return {number: replace(limit, limit_kw=per_rated_kw * part.rated_kw) for number, part in parts.items()}
        whose_turn = sorted(parts)[int(now_s // TURN_S) % len(parts)]
        return {number: limit if number == whose_turn else replace(limit, limit_kw=0.0) for number in parts}


def _ids_of(parts: dict[int, HomePart]) -> Iterator[str]:
    for part in parts.values():
        yield from part.ids
