"""Shards for `serve`. They stand behind the same device admin, telemetry store and port that one process has."""

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, cast

from controller.cluster.pool import Answer
from controller.cluster.runtime import open_pool
from controller.core.shard import FleetInterface, Snapshot
from controller.service.core import Service
from controller.service.live_shards import LiveShards
from controller.service.settings import Config
from controller.service.shard_ports import CoordinatorPort
from controller.service.shard_worker import LiveWorker
from controller.service.sources import Sources
from controller.service.webhook import Webhook
from controller.storage.checkpointer import Checkpointer
from controller.storage.device_admin import DeviceAdmin
from controller.storage.device_faults import DeviceFault, split_home_fault, unknown_tariff_fault
from controller.storage.telemetry import Store
from controller.storage.telemetry.points import Row
from devices.common.errors import InputError
from devices.wire.address import BrokerAddress
from devices.wire.limits import LATEST_TIME_S


class ShardedAdmin(DeviceAdmin):
    """A device admin that asks every shard's. The devices of a shard that is restarting are not listed."""

    def __init__(self, shards: LiveShards) -> None:
        self._shards = shards
        self._pool = shards.pool

    @property
    def devices(self) -> FleetInterface:
        return self._shards

    @property
    def problem(self) -> str | None:
        return self._shards.problem

    def faults(self, tariff_names: Sequence[str]) -> dict[str, DeviceFault]:
        unknown = dict(pair for found in self._shards.unknown_tariffs.values() for pair in found.items())
        return {
            "unknown_tariff": unknown_tariff_fault(unknown, tariff_names),
            "split_home": split_home_fault(self._shards.split_homes.device_ids()),
        }

    def snapshot(self, whole: bool) -> Snapshot:
        """Return no arrays, since each shard saves its own devices."""
        return {}

    def forget_times(self) -> None:
        """Do nothing, since each shard sees for itself that the clock went back."""

    def opt_out(self, device_id: str, out: bool) -> bool:
        out = out or device_id in self._shards.held_out
        known_by_shard = self._pool.map(lambda worker: worker.admin.opt_out(device_id, out))
        # An unknown device may belong to a shard that is restarting, which is sent the opt-outs when it is back.
        a_shard_is_lost = len(known_by_shard) < self._pool.size
        return any(known_by_shard.values()) or a_shard_is_lost

    def forget(self, device_ids: Sequence[str]) -> None:
        names = list(device_ids)
        self._shards.map_all_or_fail(lambda worker: worker.forget(names))
        # The shards' next surveys come only with a step, and until then no alarm may name these devices again.
        self._shards.split_homes.forget(set(names))
        for name_by_device in self._shards.unknown_tariffs.values():
            for device_id in names:
                name_by_device.pop(device_id, None)

    def reasons(self) -> dict[str, int]:
        total: Counter[str] = Counter()
        for counts in self._pool.map(lambda worker: worker.admin.reasons()).values():
            total.update(counts)
        return dict(total)

    def search(self, text: str, reasons: Collection[str], page: slice) -> tuple[int, list[dict[str, Any]]]:
        """Count each shard's matches, and then fetch from each its part of the page. Matches are in shard order."""
        counted = self._pool.map(lambda worker: worker.admin.search(text, reasons, slice(0)))
        total = 0
        page_by_shard = {}
        for number, (count, _) in counted.items():
            page_by_shard[number] = slice(max(page.start - total, 0), max(page.stop - total, 0))
            total += count
        found = self._pool.map_each(
            lambda worker, own_page: worker.admin.search(text, reasons, own_page), page_by_shard
        )
        return total, [summary for _, summaries in found.values() for summary in summaries]

    def detail(self, device_id: str) -> dict[str, Any] | None:
        details = self._pool.map(lambda worker: worker.admin.detail(device_id))
        return next((detail for detail in details.values() if detail), None)


class ShardedStore:
    """The coordinator's telemetry store, which also reads and erases devices' rows in the shards' stores.

    `shared` says that all write to one InfluxDB, so that the coordinator can read every row by itself.
    """

    def __init__(self, store: Store, shards: LiveShards, shared: bool) -> None:
        self._store = store
        self._shards = shards
        self._shared = shared

    def __getattr__(self, name: str) -> Any:
        """Leave the rest of `Store`'s interface to the coordinator's own store."""
        return getattr(self._store, name)

    def device_history(self, device_id: str, start_s: float = 0.0, end_s: float = LATEST_TIME_S) -> list[Row]:
        histories = self._read_every_store(lambda store: store.device_history(device_id, start_s, end_s))
        return _merge_by_time(histories)

    def export(self, device_ids: Iterable[str]) -> dict[str, dict[str, list[Row]]]:
        names = list(device_ids)
        exports = self._read_every_store(lambda store: store.export(names))
        merged = {}
        for name, tables in exports[0].items():
            merged[name] = {table: _merge_by_time(export[name][table] for export in exports) for table in tables}
        return merged

    def erase(self, device_ids: Iterable[str]) -> None:
        """Erase in the shards even if the database is shared, since rows may wait in their memory or spool."""
        names = list(device_ids)
        self._shards.map_all_or_fail(lambda worker: worker.store.erase(names))
        self._store.erase(names)

    def _read_every_store(self, read: Callable[[Store], Answer]) -> list[Answer]:
        answers = [read(self._store)]
        if not self._shared:
            answers += self._shards.map_all_or_fail(lambda worker: read(worker.store))
        return answers


def _merge_by_time(histories: Iterable[list[Row]]) -> list[Row]:
    rows = [row for history in histories for row in history]
    return sorted(rows, key=lambda row: row["time_s"])


@contextmanager
def open_sharded(
    config: Config, sources: Sources, checkpointer: Checkpointer, store: Store, webhook: Webhook, broker: BrokerAddress
) -> Iterator[Service]:
    """Start the shards and then the service, so that they have subscribed before it says that it is online."""
    if config.control.control_group_one_in:
        raise InputError("A control group's diary is kept by one process. Leave out --shards, or the control group.")
    directory = checkpointer.state_database.path.parent.resolve()
    start_worker = partial(LiveWorker, config, directory, broker, sources.tariff_names)
    factories = [partial(start_worker, number) for number in range(config.cluster.shards)]
    with open_pool(config.cluster, factories) as pool:
        shards = LiveShards(pool, config.control, checkpointer, has_tariff=bool(sources.tariff_names))
        checkpointer.admin = ShardedAdmin(shards)
        sharded_store = cast(Store, ShardedStore(store, shards, shared=bool(config.influx)))
        with CoordinatorPort(broker, config.service.fleet, shards.send_commands) as port:
            service = Service(config, sources, checkpointer, sharded_store, port, webhook)
            shards.count_messages = service.metrics.count_messages
            yield service


def stale_shard_folders(directory: Path, shards: int) -> list[Path]:
    """Return the shard folders that a run with another number of shards has left in the state folder."""
    return [folder for folder in sorted(directory.glob("shard-*-of-*")) if not folder.name.endswith(f"-of-{shards}")]
