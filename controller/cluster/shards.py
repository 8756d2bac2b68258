"""Many shards behind the `FleetInterface` of one. Their answers add up, and a lost shard counts as silent devices."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import replace
from math import ceil
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from controller.cluster.pool import Answer, Argument, WorkerPool
from controller.core.fleet_status import FleetStatus
from controller.core.shard import FleetInterface, Shard
from controller.dispatch.exchange import BidRequest, Clearing
from controller.dispatch.stack import LEVELS, Curve
from controller.flexibility.cohorts import EnvelopeRequest
from controller.flexibility.envelope import Envelope
from controller.flexibility.response import Response
from controller.inputs.forecast import Forecast
from controller.mpc.horizon import Horizon
from controller.mpc.portfolio import DeviceProblems
from controller.settings import ControlSettings
from devices.common.columns import Array
from devices.wire.batches import CommandBatch
from devices.wire.inbox import Inbox

# This is added to a group's size in each shard, so that no share of its limit is 0. A share of an infinite limit then
# stays infinite, and the limit of a group of unknown size is shared evenly.
NEGLIGIBLE_KW = 1e-9
NO_COMMANDS = CommandBatch(
    ids=np.zeros(0, object),
    time_s=np.zeros(0),
    valid_until_s=np.zeros(0),
    enable=np.zeros(0, bool),
    water_setpoint_c=np.zeros(0),
    room_setpoint_c=np.zeros(0),
    charge_setpoint=np.zeros(0),
)

ShardT = TypeVar("ShardT", bound=FleetInterface)


class _LastStatus(NamedTuple):
    status: FleetStatus
    time_s: float


class Shards(ABC, Generic[ShardT]):
    """The whole fleet, as the sum of its shards.

    A control step goes on with the shards that answered its `observe`, less any that are lost on the way. A shard
    that has restarted joins at the next step.
    """

    def __init__(self, pool: WorkerPool[ShardT], settings: ControlSettings) -> None:
        self.pool = pool
        self._settings = settings
        self._in_step: list[int] = []  # the shards that take part in this step
        # What each shard last reported is kept, to stand in for it while it is lost.
        self._last_status: dict[int, _LastStatus] = {}
        self._home_counts: dict[int, float] = {}
        self._group_kw: dict[tuple[int, str], float] = {}  # rated power, by shard and group

    @abstractmethod
    def _observe_shards(self, inbox: Inbox, forecast: Forecast, now_s: float) -> dict[int, FleetStatus]:
        """Let every shard that is ready take in its devices' messages, and return the status of each."""

    @abstractmethod
    def command(self, clearing: Clearing, now_s: float) -> CommandBatch: ...

    @property
    def lost(self) -> list[int]:
        return [number for number in range(self.pool.size) if number not in self._in_step]

    def observe(self, inbox: Inbox, forecast: Forecast, now_s: float) -> FleetStatus:
        statuses = self._observe_shards(inbox, forecast, now_s)
        self._in_step = list(statuses)
        for number, status in statuses.items():
            self._last_status[number] = _LastStatus(status, now_s)
        total = FleetStatus()
        for number in sorted(self._last_status):
            total += statuses.get(number) or self._status_while_lost(number, now_s)
        return total

    def envelope(self, request: EnvelopeRequest, now_s: float) -> Envelope:
        envelopes = self._map_in_step(lambda shard: shard.envelope(request, now_s))
        for number, envelope in envelopes.items():
            self._home_counts[number] = envelope.homes
        parts = list(envelopes.values()) or [self._empty_shard().envelope(request, now_s)]
        total = Envelope.total(parts)
        fixed_kw = total.fixed_kw.astype(float)
        fixed_kw[:, 0] += self._lost_mean_kw()  # column 0 holds the devices that are in no limited group
        return replace(total, fixed_kw=fixed_kw, homes=sum(self._home_counts.values()))

    def group_kw(self, groups: tuple[str, ...], now_s: float) -> Array:
        if not groups:
            return np.zeros(0)
        sizes_kw = self._map_in_step(lambda shard: shard.group_kw(groups, now_s))
        for number, shard_sizes_kw in sizes_kw.items():
            for group, size_kw in zip(groups, shard_sizes_kw, strict=True):
                self._group_kw[number, group] = size_kw
        return sum(sizes_kw.values(), np.zeros(len(groups)))

    def problems(self, horizon: Horizon, most: int, now_s: float) -> DeviceProblems:
        most_per_shard = ceil(most / self.pool.size)
        problems = self._map_each_in_step(
            lambda shard, own_horizon: shard.problems(own_horizon, most_per_shard, now_s),
            self._horizons_by_shard(horizon, now_s),
        )
        parts = list(problems.values()) or [self._empty_shard().problems(horizon, most, now_s)]
        total = DeviceProblems.total(parts)
        return replace(total, fixed_kw=total.fixed_kw + self._lost_mean_kw())

    def plan(self, horizon: Horizon, price: Array, now_s: float) -> Response:
        responses = self._map_each_in_step(
            lambda shard, own_horizon: shard.plan(own_horizon, price, now_s),
            self._horizons_by_shard(horizon, now_s),
        )
        total = sum(responses.values(), Response.none(len(horizon)))
        return total.with_fixed_load(self._lost_mean_kw())

    def bid(self, bid_request: BidRequest, now_s: float) -> Curve:
        requests = {}
        for number in self._in_step:
            limit_kw = bid_request.limit_kw * self._limit_shares(number, bid_request.groups)
            requests[number] = replace(bid_request, limit_kw=limit_kw)
        curves = self._map_each_in_step(lambda shard, own_request: shard.bid(own_request, now_s), requests)
        # A shard that was lost since it observed is still in this step's fleet status, and its commands still stand.
        just_lost = [number for number in requests if number not in curves]
        fixed_kw = sum(self._last_expected_kw(number, bid_request.activation_runs) for number in just_lost)
        return sum(curves.values(), Curve(fixed_kw, np.zeros(LEVELS), np.zeros(LEVELS)))

    def take_credits(self) -> dict[str, float]:
        return self._sum_by_home(lambda shard: shard.take_credits())

    def take_departure_costs(self) -> dict[str, float]:
        return self._sum_by_home(lambda shard: shard.take_departure_costs())

    def _sum_by_home(self, take: Callable[[ShardT], dict[str, float]]) -> dict[str, float]:
        """Add up what the shards of this step hand over. A lost shard keeps its own until it is next asked."""
        total: dict[str, float] = {}
        for by_home in self.pool.map(take, self._in_step).values():
            for home, amount in by_home.items():
                total[home] = total.get(home, 0.0) + amount
        return total

    def _map_in_step(self, task: Callable[[ShardT], Answer]) -> dict[int, Answer]:
        """Run a task on the shards of this step. One that gives no answer leaves the step."""
        answers = self.pool.map(task, self._in_step)
        self._in_step = list(answers)
        return answers

    def _map_each_in_step(
        self, task: Callable[[ShardT, Argument], Answer], argument_by_shard: Mapping[int, Argument]
    ) -> dict[int, Answer]:
        """Do as `_map_in_step` does, with an argument of its own for each shard."""
        answers = self.pool.map_each(task, argument_by_shard)
        self._in_step = list(answers)
        return answers

    def _horizons_by_shard(self, horizon: Horizon, now_s: float) -> dict[int, Horizon]:
        """Return a horizon for each shard of this step, with that shard's share of each group's power limit."""
        self.group_kw(horizon.groups, now_s)  # renews the sizes from which the shares follow
        horizons = {}
        for number in self._in_step:
            limit_kw = horizon.limit_kw * self._limit_shares(number, horizon.groups)
            horizons[number] = replace(horizon, limit_kw=limit_kw)
        return horizons

    def _limit_shares(self, number: int, groups: tuple[str, ...]) -> Array:
        """Return a shard's share of the fleet's power limit, which is 1, and then of each group's.

        A group that lies in several shards has its limit shared out between them by rated power.
        """
        shares = np.ones(1 + len(groups))
        for column, group in enumerate(groups, 1):
            sizes_kw = [self._group_kw.get((shard, group), 0.0) + NEGLIGIBLE_KW for shard in range(self.pool.size)]
            shares[column] = sizes_kw[number] / sum(sizes_kw)
        return shares

    def _empty_shard(self) -> Shard:
        """Return a shard with no devices, whose answers have the right shape when every real shard is lost."""
        return Shard(self._settings)

    def _lost_mean_kw(self) -> float:
        """Return the mean power of the lost shards' devices, which plans take as a fixed load."""
        return sum(self._last_status[number].status.mean_kw for number in self.lost if number in self._last_status)

    def _last_expected_kw(self, number: int, metered_only: bool) -> float:
        """Return what a shard last expected its devices to draw under the commands that they had."""
        status = self._last_status[number].status
        if metered_only:
            return status.believed_kw
        return status.believed_kw + status.estimated_kw

    def _status_while_lost(self, number: int, now_s: float) -> FleetStatus:
        """Return a status in which all of a lost shard's devices are silent.

        They draw what they last did until their commands expire, and their mean power after that. In an activation,
        they are taken to deliver nothing.
        """
        last, last_s = self._last_status[number]
        commands_stand = now_s - last_s <= self._settings.command_valid_s
        return FleetStatus(
            devices=last.devices,
            present=last.present,
            rated_kw=last.rated_kw,
            mean_kw=last.mean_kw,
            control_group_kw=last.control_group_kw,
            unmetered_mean_kw=last.mean_kw,
            silent_mean_kw=last.fleet_kw if commands_stand else last.mean_kw,
        )
