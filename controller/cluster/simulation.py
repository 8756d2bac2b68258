"""Shards for `run`. The emulated homes live in the coordinator's process, so it passes their messages to the shards."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from itertools import repeat
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from controller.cluster.pool import WorkerPool
from controller.cluster.runtime import open_pool
from controller.cluster.settings import ClusterSettings, shard_of
from controller.cluster.shards import NO_COMMANDS, Shards
from controller.cluster.worker import Worker, shard_folder
from controller.core.fleet_status import FleetStatus
from controller.core.shard import FleetInterface
from controller.dispatch.exchange import Clearing
from controller.inputs.forecast import Forecast
from controller.settings import ControlSettings
from devices.common.columns import Rows
from devices.wire.batches import CommandBatch, DescriptionBatch, Ids, TelemetryBatch
from devices.wire.inbox import Inbox

SNAPSHOT_S = 900.0  # between saves of the learned models; the same as the service's default
NO_SHARD = -1  # for a device that has not described itself


class SimulationShards(Shards[FleetInterface]):
    def __init__(self, pool: WorkerPool[FleetInterface], settings: ControlSettings) -> None:
        super().__init__(pool, settings)
        self._shard_by_device: dict[str, int] = {}
        self._home_by_device: dict[str, str] = {}
        # A shard's inbox is emptied once it has answered, so all but telemetry waits for one that is lost.
        self._inboxes = [Inbox() for _ in range(pool.size)]

    def command(self, clearing: Clearing, now_s: float) -> CommandBatch:
        commands = self._map_in_step(lambda shard: shard.command(clearing, now_s))
        return CommandBatch.concat([NO_COMMANDS, *commands.values()])

    def _observe_shards(self, inbox: Inbox, forecast: Forecast, now_s: float) -> dict[int, FleetStatus]:
        shard_by_home = self._place_homes(inbox) if inbox.descriptions else {}
        for batch in inbox.descriptions:
            self._route_descriptions(batch, shard_by_home)
        self._route_departures(inbox.left)
        self._route_telemetry(inbox.telemetry)
        for shard_inbox in self._inboxes:  # a shard ignores the requests of others' homes
            shard_inbox.households += inbox.households
        statuses = self.pool.map_each(
            lambda shard, own_inbox: shard.observe(own_inbox, forecast, now_s),
            {number: self._inboxes[number] for number in self.pool.ready()},
        )
        for number in statuses:
            self._inboxes[number] = Inbox()
        return statuses

    def _place_homes(self, inbox: Inbox) -> dict[str, int]:
        """Return each home's shard. All of its devices are in one, since they share its peak, its fuse and its limit.

        A home stays where it has a device that this inbox does not describe. Any other goes to the shard of the first
        group that its devices name, or else to that of its own name.
        """
        changing_ids = set(inbox.left).union(*(batch.ids for batch in inbox.descriptions))
        shard_by_home = {
            self._home_by_device[device_id]: number
            for device_id, number in self._shard_by_device.items()
            if device_id not in changing_ids
        }
        group_by_home: dict[str, str] = {}
        for batch in inbox.descriptions:
            for home, group in zip(batch.home, batch.group, strict=True):
                group_by_home[home] = group_by_home.get(home) or group
        return {home: shard_of(group or home, self.pool.size) for home, group in group_by_home.items()} | shard_by_home

    def _route_descriptions(self, batch: DescriptionBatch, shard_by_home: dict[str, int]) -> None:
        """Assign each device to its home's shard. One that moves leaves its old shard."""
        old_shard = self._shards_of(batch.ids)
        new_shard = np.array([shard_by_home[home] for home in batch.home])
        self._home_by_device.update(zip(batch.ids, batch.home, strict=True))
        self._shard_by_device.update(zip(batch.ids, new_shard.tolist(), strict=True))
        for number, inbox in enumerate(self._inboxes):
            inbox.descriptions.append(batch.take(new_shard == number))
            moved_away = (old_shard == number) & (new_shard != number)
            inbox.left.extend(batch.ids[moved_away])

    def _route_departures(self, device_ids: list[str]) -> None:
        for device_id in device_ids:
            if device_id in self._shard_by_device:
                number = self._shard_by_device.pop(device_id)
                del self._home_by_device[device_id]
                self._inboxes[number].left.append(device_id)
        # A departure that still waits is void if the device has come back to that shard.
        for number, inbox in enumerate(self._inboxes):
            inbox.left = [device_id for device_id in inbox.left if self._shard_by_device.get(device_id) != number]

    def _route_telemetry(self, batches: list[TelemetryBatch]) -> None:
        """Give each shard its devices' reports, in place of any that it has missed."""
        shards_by_batch = [self._shards_of(batch.ids) for batch in batches]
        for number, inbox in enumerate(self._inboxes):
            parts = (batch.take(shards == number) for batch, shards in zip(batches, shards_by_batch, strict=True))
            inbox.telemetry = [part for part in parts if len(part)]

    def _shards_of(self, ids: Ids) -> Rows:
        numbers = map(self._shard_by_device.get, ids.tolist(), repeat(NO_SHARD))
        return np.fromiter(numbers, np.intp, len(ids))


@contextmanager
def open_simulation_shards(
    cluster: ClusterSettings, control: ControlSettings, directory: Path
) -> Iterator[SimulationShards]:
    """Start the shards. They keep their state in a temporary folder within `directory`."""
    with TemporaryDirectory(prefix="shards-", dir=directory) as state_folder:
        folders = [shard_folder(Path(state_folder), number, cluster.shards) for number in range(cluster.shards)]
        factories = [partial(Worker, control, folder, "run", SNAPSHOT_S) for folder in folders]
        with open_pool(cluster, factories) as pool:
            yield SimulationShards(pool, control)
