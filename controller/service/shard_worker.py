"""A shard's worker in `serve`: it receives its own devices' messages, stores them and sends their commands."""

from dataclasses import dataclass
from pathlib import Path

from controller.cluster.shards import NO_COMMANDS
from controller.cluster.split_homes import HomeIndex, HomePart
from controller.cluster.worker import Worker, shard_folder
from controller.core.fleet_status import FleetStatus
from controller.dispatch.exchange import Clearing
from controller.inputs.forecast import Forecast
from controller.service.settings import Config
from controller.service.shard_ports import ShardPort
from controller.storage.device_admin import DeviceAdmin
from controller.storage.device_faults import unknown_tariffs_among
from controller.storage.telemetry import StoreError, open_store
from devices.common.columns import Array
from devices.wire.address import BrokerAddress
from devices.wire.inbox import HouseholdRequest

FIRST_CONNECTION_S = 3.0  # without a broker by then, the shard starts anyway and reports the problem


@dataclass(frozen=True)
class DeviceSurvey:
    """What a shard tells the coordinator of its devices when it starts, and whenever they have changed."""

    home_hashes: Array
    unknown_tariffs: dict[str, str]  # by device id


@dataclass(frozen=True)
class ShardObservation:
    """What a shard tells the coordinator after it has taken in a step's messages."""

    fleet_status: FleetStatus
    report_count: int
    refusals: list[str]  # the reason for each message that was refused
    missing_messages: int  # announced by a tick in lockstep, and never received
    home_by_device: dict[str, str]  # of the devices that have just described themselves
    problem: str | None  # with the shard's broker connection, state database or telemetry store
    survey: DeviceSurvey | None


class LiveWorker(Worker):
    def __init__(
        self, config: Config, directory: Path, broker: BrokerAddress, tariff_names: tuple[str, ...], number: int
    ) -> None:
        fleet = config.service.fleet
        shards = config.cluster.shards
        folder = shard_folder(directory, number, shards)
        super().__init__(config.control, folder, fleet, config.service.snapshot_s)
        self.store = open_store(config.influx, folder, fleet, config.store)
        self._unsent_commands = NO_COMMANDS
        self._tariff_names = tariff_names
        self._home_index: HomeIndex | None = None  # as of the last survey
        self._port = ShardPort(broker, fleet, number, shards)
        self._port.subscribed.wait(FIRST_CONNECTION_S)

    @property
    def admin(self) -> DeviceAdmin:
        return self._checkpointer.admin

    def receive_and_observe(
        self,
        tick_s: float | None,
        forecast: Forecast,
        now_s: float,
        opted_out: set[str] | None,
        households: list[HouseholdRequest],
    ) -> ShardObservation:
        """Take in what the broker has delivered. `tick_s` is the time of the plant's tick, in lockstep only.

        `opted_out` holds all of the fleet's opted-out devices, or is None if they have not changed.
        `households` holds the requests that the coordinator has accepted.
        """
        inbox = self._port.take(tick_s)
        inbox.households = households
        if opted_out is not None:
            self._replace_opt_outs(opted_out)
        fleet_status = self.observe(inbox, forecast, now_s)
        for batch in inbox.telemetry:
            self.store.write_telemetry(self.admin.described(batch), now_s)
        home_by_device: dict[str, str] = {}
        for descriptions in inbox.descriptions:
            home_by_device.update(zip(descriptions.ids, descriptions.home, strict=True))
        return ShardObservation(
            fleet_status=fleet_status,
            report_count=sum(map(len, inbox.telemetry)),
            refusals=inbox.problems,
            missing_messages=inbox.missing,
            home_by_device=home_by_device,
            problem=self._port.link.problem or self._checkpointer.problem or self.store.problem,
            survey=self._survey_if_changed(),
        )

    def _survey_if_changed(self) -> DeviceSurvey | None:
        descriptions = self.admin.descriptions
        if self._home_index and self._home_index.devices is descriptions:
            return None
        self._home_index = HomeIndex(descriptions)
        return DeviceSurvey(self._home_index.hashes(), unknown_tariffs_among(descriptions, self._tariff_names))

    def home_parts(self, hashes: Array) -> dict[str, HomePart]:
        return self._home_index.parts(hashes) if self._home_index else {}

    def restrict(self, opted_out: set[str] | None, limits: list[HouseholdRequest]) -> None:
        """Before this step's bids, take the opt-outs and this shard's parts of the limits that split homes call for."""
        if opted_out is not None:
            self._replace_opt_outs(opted_out)
        self.admin.replace_limits(limits)

    def decide_commands(self, clearing: Clearing, now_s: float) -> int:
        """Decide and save this step's commands, and return their number. They wait for `send_commands`."""
        self._unsent_commands = self.command(clearing, now_s)
        return len(self._unsent_commands)

    def send_commands(self) -> int:
        """Publish and store the commands that wait, and return the number of messages."""
        commands = self._unsent_commands
        self._unsent_commands = NO_COMMANDS
        message_count = self._port.send_commands(commands)
        self.store.write_commands(commands)
        return message_count

    def forget(self, device_ids: list[str]) -> None:
        """Erase these devices from the shard and from its state database."""
        checkpointer = self._checkpointer
        self.admin.forget(device_ids)
        checkpointer.service_state.opted_out -= set(device_ids)
        self._save_whole(sync=True)
        if checkpointer.problem:
            raise StoreError(checkpointer.problem)
        # A shard keeps no records by home. This call is needed to clear the old pages from the database's log.
        checkpointer.state_database.erase(home="", devices=device_ids)

    def close(self) -> None:
        self._port.close()
        self.store.close()
        super().close()

    def _replace_opt_outs(self, opted_out: set[str]) -> None:
        service_state = self._checkpointer.service_state
        for device_id in service_state.opted_out.symmetric_difference(opted_out):
            self.admin.opt_out(device_id, device_id in opted_out)
        service_state.opted_out = opted_out
