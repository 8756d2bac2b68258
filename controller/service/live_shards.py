"""The shards of `serve` in a control step: what the coordinator sends them, and what it learns of their devices."""

from collections.abc import Callable, Collection

from controller.cluster.pool import Answer, WorkerPool
from controller.cluster.shards import NO_COMMANDS, Shards
from controller.cluster.split_homes import SplitHomes
from controller.core.fleet_status import FleetStatus
from controller.dispatch.exchange import Clearing
from controller.inputs.forecast import Forecast
from controller.service.shard_worker import DeviceSurvey, LiveWorker, ShardObservation
from controller.settings import ControlSettings
from controller.storage.checkpointer import Checkpointer
from controller.storage.telemetry import StoreError
from devices.wire.batches import CommandBatch
from devices.wire.inbox import HouseholdRequest, Inbox


class LiveShards(Shards[LiveWorker]):
    """Shards that each talk to the broker, so that no device's telemetry or command passes through the coordinator."""

    def __init__(
        self, pool: WorkerPool[LiveWorker], settings: ControlSettings, checkpointer: Checkpointer, has_tariff: bool
    ) -> None:
        super().__init__(pool, settings)
        self.problem: str | None = None
        # The service's metrics set this, since the coordinator does not see the messages that they count.
        self.count_messages: Callable[[int, int], None] = lambda reports, commands: None
        self._checkpointer = checkpointer
        self._sent_opt_outs: set[str] = set()
        self.split_homes = SplitHomes(has_tariff)
        self.held_out: set[str] = set()  # the devices of split homes that the shards treat as opted out
        self.unknown_tariffs: dict[int, dict[str, str]] = {}  # by shard and device id

    def command(self, clearing: Clearing, now_s: float) -> CommandBatch:
        """Let each shard decide its commands. It keeps them until `send_commands`, so none are returned."""
        command_counts = self._map_in_step(lambda worker: worker.decide_commands(clearing, now_s))
        self.count_messages(0, sum(command_counts.values()))
        return NO_COMMANDS

    def send_commands(self) -> int:
        """Let each shard publish its commands, and return the number of messages."""
        message_counts = self._map_in_step(lambda worker: worker.send_commands())
        return sum(message_counts.values())

    def map_all_or_fail(self, task: Callable[[LiveWorker], Answer]) -> list[Answer]:
        """Run a task that must not leave a shard out, such as an erasure."""
        answers = self.pool.map(task)
        if len(answers) < self.pool.size:
            raise StoreError("A shard is restarting. Try again in a minute.")
        return list(answers.values())

    def _observe_shards(self, inbox: Inbox, forecast: Forecast, now_s: float) -> dict[int, FleetStatus]:
        tick_s = inbox.time_s
        opted_out = self._checkpointer.service_state.opted_out | self.held_out
        news_by_shard = {
            number: (opt_outs, self._households_to_send(number, inbox))
            for number, opt_outs in self._opt_outs_to_send(opted_out).items()
        }
        observations = self.pool.map_each(
            lambda worker, news: worker.receive_and_observe(tick_s, forecast, now_s, *news), news_by_shard
        )
        self._sent_opt_outs = opted_out
        for observation in observations.values():
            inbox.problems += observation.refusals
            inbox.missing = max(inbox.missing, observation.missing_messages)
            self._checkpointer.pending.homes |= observation.home_by_device
            self._checkpointer.wishes.note_described(observation.home_by_device.values())
            self.count_messages(observation.report_count, 0)
        self.problem = self._describe_problems(observations)
        self._take_surveys({number: each.survey for number, each in observations.items() if each.survey}, observations)
        self._restrict_split_homes(observations, now_s)
        return {number: observation.fleet_status for number, observation in observations.items()}

    def _take_surveys(self, surveys: dict[int, DeviceSurvey], shards: Collection[int]) -> None:
        if not surveys:
            return
        self.unknown_tariffs |= {number: survey.unknown_tariffs for number, survey in surveys.items()}
        split_homes = self.split_homes
        split_before = set(split_homes.parts)
        hashes = split_homes.shared_hashes({number: survey.home_hashes for number, survey in surveys.items()})
        split_homes.renew(self.pool.map(lambda worker: worker.home_parts(hashes), shards))
        # A home that is whole again must get its whole limit back.
        self._checkpointer.wishes.note_described(split_before.difference(split_homes.parts))

    def _restrict_split_homes(self, shards: Collection[int], now_s: float) -> None:
        """Share out split homes' limits, and have the shards leave alone those homes that need to be in one."""
        limits = self._checkpointer.wishes.limits_on(self.split_homes.parts, now_s)
        held_out = self.split_homes.left_to_thermostats({limit.home for limit in limits})
        opted_out = None
        if held_out != self.held_out:
            self.held_out = held_out
            opted_out = self._checkpointer.service_state.opted_out | held_out
            self._sent_opt_outs = opted_out
        elif not limits:
            return
        shares = [self.split_homes.shared_out(limit, now_s) for limit in limits]
        limits_by_shard = {number: [share[number] for share in shares if number in share] for number in shards}
        self.pool.map_each(lambda worker, own_limits: worker.restrict(opted_out, own_limits), limits_by_shard)

    def _opt_outs_to_send(self, opted_out: set[str]) -> dict[int, set[str] | None]:
        """Return the opt-outs for each shard that is ready, or None for one that has them from the last step."""
        up_to_date = self._in_step if opted_out == self._sent_opt_outs else []
        return {number: None if number in up_to_date else opted_out for number in self.pool.ready()}

    def _households_to_send(self, number: int, inbox: Inbox) -> list[HouseholdRequest]:
        """Return this step's requests, or every wish for a shard that missed a step. A home may lie in any shards."""
        return inbox.households if number in self._in_step else self._checkpointer.wishes.all_requests()

    def _describe_problems(self, observations: dict[int, ShardObservation]) -> str | None:
        sentences = []
        for number in range(self.pool.size):
            if number not in observations:
                sentences.append(f"Shard {number + 1}: It is restarting, and the others cover for it.")
            elif observations[number].problem:
                sentences.append(f"Shard {number + 1}: {observations[number].problem}")
        return " ".join(sentences) or None
