"""The devices that have described themselves, and the tables that keep one row for each."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Sequence
from dataclasses import fields, replace
from itertools import repeat
from typing import Any, Generic, TypeVar
from zlib import crc32

import numpy as np
from numpy.typing import NDArray

from controller.estimation.kernels import TEXT_COLUMNS
from devices.common.columns import Array, Columns, Mask, Rows
from devices.common.schedule import DAYS_PER_WEEK
from devices.wire.batches import DescriptionBatch, Ids, Kind

NO_ROW = -1
# Senders that never reuse an array of ids would otherwise make the cache of look-ups grow without end.
MOST_CACHED_LOOKUPS = 4096
MOST_CACHED_IDS_PER_DEVICE = 2
HASH_RANGE = 2**32
HASH_MULTIPLIER = 2_654_435_761  # near the range over the golden ratio, which spreads like hashes evenly

State = TypeVar("State", bound=Columns)
Subsets = dict[bytes, tuple[Rows, DescriptionBatch]]  # by the mask that picks them: some devices' rows and descriptions


class Registry:
    """The description of every device. A device's row here is its row in every array "by device"."""

    _row_of: dict[str, int]
    _home_share: Array | None
    _cached_ids: int

    def __init__(self, devices: DescriptionBatch | None = None) -> None:
        self._set_devices(no_devices() if devices is None else devices)

    def update(self, described: Sequence[DescriptionBatch], left: Sequence[str]) -> Rows:
        """Take in descriptions and departures. Return each device's former row, or `NO_ROW` for new hardware."""
        before = self.devices
        former_row_of = self._row_of
        merged = DescriptionBatch.concat([before, *map(_without_unheated_rooms, described)])
        newest_row_of = dict(zip(merged.ids, range(len(merged)), strict=True))
        for device_id in left:
            newest_row_of.pop(device_id, None)
        count = len(newest_row_of)
        self._set_devices(merged.take(np.fromiter(newest_row_of.values(), np.intp, count)))

        former = np.fromiter((former_row_of.get(device_id, NO_ROW) for device_id in newest_row_of), np.intp, count)
        known = np.flatnonzero(former != NO_ROW)
        replaced = ~_same_hardware(before.take(former[known]), self.devices.take(known))
        former[known[replaced]] = NO_ROW
        return former

    def row(self, device_id: str) -> int | None:
        return self._row_of.get(device_id)

    def rows(self, ids: Ids) -> Rows:
        """Return the row of each id, or `NO_ROW` for one that is not described.

        A sender that reports the same devices again passes the same array, so the look-up is cached by its identity.
        """
        cached = self._lookups.get(id(ids))
        if cached is not None and cached[0] is ids:
            return cached[1]
        too_many_ids = self._cached_ids > MOST_CACHED_IDS_PER_DEVICE * len(self.devices)
        if too_many_ids or len(self._lookups) >= MOST_CACHED_LOOKUPS:
            self._lookups.clear()
            self._cached_ids = 0
        rows = np.fromiter(map(self._row_of.get, ids, repeat(NO_ROW)), np.intp, len(ids))
        self._lookups[id(ids)] = (ids, rows)
        self._cached_ids += len(ids)
        return rows

    @property
    def home_share(self) -> Array:
        """One over the number of devices in each device's home, so that a sum counts homes."""
        if self._home_share is None:
            counts = Counter(self.devices.home)
            self._home_share = 1 / np.fromiter(map(counts.get, self.devices.home), float, len(self.devices))
        return self._home_share

    def _set_devices(self, devices: DescriptionBatch) -> None:
        self.devices = devices
        self._home_share = None
        self._row_of = dict(zip(devices.ids, range(len(devices)), strict=True))
        self._lookups: dict[int, tuple[Ids, Rows]] = {}  # holds each array, so that its `id` is not used again
        self._cached_ids = 0


def _without_unheated_rooms(devices: DescriptionBatch) -> DescriptionBatch:
    """Drop the room that a water heater may describe. It stands in that room, but does not heat it."""
    return replace(devices, room_min_c=np.where(devices.kind == Kind.WATER_HEATER, np.nan, devices.room_min_c))


def _same_hardware(old: DescriptionBatch, new: DescriptionBatch) -> Mask:
    return (
        (old.kind == new.kind)
        & (heats_room(old) == heats_room(new))
        & np.isclose(old.rated_power_kw, new.rated_power_kw, equal_nan=True)
        & np.isclose(old.water_volume_l, new.water_volume_l, equal_nan=True)
        & np.isclose(old.core_capacity_kwh, new.core_capacity_kwh, equal_nan=True)
    )


class Table(ABC, Generic[State]):
    """State for the devices of one sort, such as those with a tank. It outlives changes to the registry."""

    def __init__(self) -> None:
        self.rows: Rows = np.zeros(0, np.intp)  # where each of its devices is in the registry
        self.devices = no_devices()
        self.state: State = self.prior(self.devices)
        self.derive()

    def applies(self, devices: DescriptionBatch) -> Mask:
        """Return the devices that have a row in this table."""
        return np.ones(len(devices), bool)

    @abstractmethod
    def prior(self, devices: DescriptionBatch) -> State:
        """Return what is believed of devices that have only described themselves."""

    def derive(self) -> None:
        """Work out what follows from `devices` alone."""

    def follow(self, devices: DescriptionBatch, former: Rows, subsets: Subsets | None = None) -> None:
        """Match the registry after an update that returned `former`. New devices start from their priors.

        Tables that are given the same `subsets` share one copy of their descriptions, if they apply to the same ones.
        """
        applies = self.applies(devices)
        subsets = {} if subsets is None else subsets
        key = applies.tobytes()
        if key not in subsets:
            subsets[key] = np.flatnonzero(applies), devices if applies.all() else devices.take(applies)
        rows, self.devices = subsets[key]
        state = self.prior(self.devices)
        kept = np.flatnonzero(former[rows] != NO_ROW)
        former_positions = np.searchsorted(self.rows, former[rows[kept]])
        former_columns = self.state.columns()
        for name, column in state.columns().items():
            column[kept] = former_columns[name][former_positions]
        self.rows = rows
        self.state = state
        self.derive()

    def position(self, row: int) -> int | None:
        """Return where a registry row is in this table, if it is."""
        position = int(np.searchsorted(self.rows, row))
        return position if position < len(self.rows) and self.rows[position] == row else None


def with_rooms_lowered(devices: DescriptionBatch, by_k: Array) -> DescriptionBatch:
    """Return these descriptions with `min_c` and the default setpoint of each room lowered, or else raised."""
    by_k = np.maximum(by_k, (devices.room_default_setpoint_c - devices.room_max_c).clip(max=0))
    lowered_c = devices.room_default_setpoint_c - by_k
    return replace(devices, room_min_c=devices.room_min_c - by_k, room_default_setpoint_c=lowered_c)


def has_tank(devices: DescriptionBatch) -> Mask:
    return ~np.isnan(devices.water_volume_l)


def heats_room(devices: DescriptionBatch) -> Mask:
    return ~np.isnan(devices.room_min_c)


def no_devices() -> DescriptionBatch:
    columns: dict[str, NDArray[Any]] = {field.name: np.zeros(0) for field in fields(DescriptionBatch)}
    columns |= {name: np.zeros(0, object) for name in TEXT_COLUMNS}
    columns["kind"] = np.zeros(0, np.int8)
    columns["sensor_heights"] = np.zeros((0, 1))
    columns["comfort_slots"] = np.zeros((0, DAYS_PER_WEEK), np.uint64)
    columns["supply_slots"] = np.zeros((0, DAYS_PER_WEEK), np.uint64)
    return DescriptionBatch(**columns)


def scatter(names: Ids) -> Array:
    """Return a fixed number from 0 to 1 for each name, to keep devices from acting at the same moment."""
    hashes = np.fromiter((crc32(name.encode()) for name in names), np.uint64, len(names))
    return (hashes * np.uint64(HASH_MULTIPLIER) % np.uint64(HASH_RANGE)) / HASH_RANGE
