"""A shard's worker: the same `Shard` that a single process has, with a state database of its own."""

from pathlib import Path
from typing import TypeVar

from controller.core.fleet_status import FleetStatus
from controller.core.shard import FleetInterface
from controller.dispatch.exchange import BidRequest, Clearing
from controller.dispatch.stack import Curve
from controller.flexibility.cohorts import EnvelopeRequest
from controller.flexibility.envelope import Envelope
from controller.flexibility.response import Response
from controller.inputs.forecast import Forecast
from controller.mpc.horizon import Horizon
from controller.mpc.portfolio import DeviceProblems
from controller.settings import ControlSettings
from controller.storage.checkpointer import START_OVER_BEYOND_S, Checkpointer
from controller.storage.database import StateDatabase
from devices.common.columns import Array
from devices.wire.batches import CommandBatch
from devices.wire.inbox import Inbox


def shard_folder(directory: Path, number: int, shards: int) -> Path:
    return directory.resolve() / f"shard-{number + 1}-of-{shards}"


class Worker:
    """Offers a shard's `FleetInterface`, and saves the shard after each decision, before the commands leave."""

    def __init__(self, control: ControlSettings, folder: Path, fleet: str, snapshot_s: float) -> None:
        self._checkpointer = Checkpointer(StateDatabase(folder, fleet), control, snapshot_s, persistent=True)

    @property
    def shard(self) -> FleetInterface:
        return self._checkpointer.admin.devices

    def observe(self, inbox: Inbox, forecast: Forecast, now_s: float) -> FleetStatus:
        self._follow_clock(now_s)
        fleet_status = self.shard.observe(inbox, forecast, now_s)
        if inbox.descriptions or inbox.left:
            self._checkpointer.renew_opt_outs()
            self._save_whole()
        return fleet_status

    def envelope(self, request: EnvelopeRequest, now_s: float) -> Envelope:
        return self.shard.envelope(request, now_s)

    def group_kw(self, groups: tuple[str, ...], now_s: float) -> Array:
        return self.shard.group_kw(groups, now_s)

    def problems(self, horizon: Horizon, most: int, now_s: float) -> DeviceProblems:
        return self.shard.problems(horizon, most, now_s)

    def plan(self, horizon: Horizon, price: Array, now_s: float) -> Response:
        return self.shard.plan(horizon, price, now_s)

    def bid(self, bid_request: BidRequest, now_s: float) -> Curve:
        return self.shard.bid(bid_request, now_s)

    def command(self, clearing: Clearing, now_s: float) -> CommandBatch:
        commands = self.shard.command(clearing, now_s)
        self._checkpointer.save(sync=False)
        return commands

    def take_credits(self) -> dict[str, float]:
        return self.shard.take_credits()

    def take_departure_costs(self) -> dict[str, float]:
        costs = self.shard.take_departure_costs()
        if costs:
            self._checkpointer.save(sync=True)  # or a restart would bring them back, and they would be credited twice
        return costs

    def close(self) -> None:
        self._save_whole(sync=True)
        self._checkpointer.state_database.close()

    def _follow_clock(self, now_s: float) -> None:
        """Note the step's time. After a long jump back of the clock, the shard's timers are void."""
        last_step_s = self._checkpointer.service_state.time_s
        if last_step_s is not None and now_s < last_step_s - START_OVER_BEYOND_S:
            self._checkpointer.start_over(now_s)
        self._checkpointer.service_state.time_s = now_s

    def _save_whole(self, sync: bool = False) -> None:
        """Save every table, including the learned models."""
        self._checkpointer.snapshot_soon()
        self._checkpointer.save(sync)


ShardWorkerT = TypeVar("ShardWorkerT", bound=Worker)
