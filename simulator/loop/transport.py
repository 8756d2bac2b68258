"""The two ways in which a step's messages reach the controller. Both give the same result."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Protocol
from uuid import uuid4

from controller.core.controller import Controller
from controller.core.outputs import Outbox
from devices.common.errors import InputError
from devices.wire.batches import CommandBatch
from devices.wire.broker import EmbeddedBroker
from devices.wire.controller_port import ControllerPort
from devices.wire.inbox import Inbox
from devices.wire.plant_port import PlantPort

GATEWAY_SIZE = 2000  # devices in one message; a message for each device would make the broker the slowest part
CONNECT_S = 10.0  # of real time, after which a broker counts as absent
STEP_TIMEOUT_S = 120.0  # of real time; generous, so that only a lost broker ends a run


class Transport(Protocol):
    def exchange(self, controller: Controller, sent: Inbox, now_s: float) -> tuple[list[CommandBatch], Outbox]:
        """Return the commands that reached the homes, and the controller's whole output."""


class Direct:
    """Hands the messages over in memory."""

    def exchange(self, controller: Controller, sent: Inbox, now_s: float) -> tuple[list[CommandBatch], Outbox]:
        outbox = controller.step(sent, now_s)
        return [outbox.commands], outbox


class Lockstep:
    """Sends the messages through a broker. Each side waits until the other has finished the step."""

    def __init__(self, plant_port: PlantPort, controller_port: ControllerPort) -> None:
        self._plant_port = plant_port
        self._controller_port = controller_port
        self.described: list[str] = []  # the devices whose descriptions the broker retains

    def exchange(self, controller: Controller, sent: Inbox, now_s: float) -> tuple[list[CommandBatch], Outbox]:
        self._send_from_plant(sent, now_s)
        outbox = self._step_controller(controller, now_s)
        return self._plant_port.wait_for_done(now_s, STEP_TIMEOUT_S), outbox

    def _send_from_plant(self, sent: Inbox, now_s: float) -> None:
        port = self._plant_port
        for batch in sent.descriptions:
            port.describe(batch)
            self.described.extend(batch.ids)
        for request in sent.requests:
            port.send(request)
        for household_request in sent.households:
            port.send_household(household_request, now_s)
        message_count = sum(port.send_telemetry(batch) for batch in sent.telemetry)
        port.tick(now_s, message_count)

    def _step_controller(self, controller: Controller, now_s: float) -> Outbox:
        port = self._controller_port
        inbox = port.wait_for_tick(STEP_TIMEOUT_S)
        if inbox is None:
            raise ConnectionError(f"The broker stopped passing messages on. {port.problem or ''}".strip())
        outbox = controller.step(inbox, now_s)
        for message in outbox.messages:
            port.publish(message)
        message_count = port.send_commands(outbox.commands)
        port.done(now_s, message_count)
        return outbox


@contextmanager
def over_mqtt(broker_url: str | None) -> Iterator[Transport]:
    """Give a transport through this broker, or through an embedded one."""
    fleet_name = f"run-{uuid4().hex[:8]}"  # a name of its own, so that a run cannot disturb a live fleet
    with ExitStack() as stack:
        url = broker_url or stack.enter_context(EmbeddedBroker()).url
        controller_port = stack.enter_context(ControllerPort(url, fleet_name))
        # The devices must reach the controller in the order in which they would directly.
        plant_port = stack.enter_context(PlantPort(url, fleet_name, GATEWAY_SIZE, whole_homes=False))
        if not plant_port.wait_until_online(CONNECT_S):
            problem = controller_port.problem or plant_port.problem
            reason = problem or "The broker does not pass this fleet's messages on."
            raise InputError(f"{reason} Check --broker, or leave it out to use the embedded broker.")
        lockstep = Lockstep(plant_port, controller_port)
        try:
            yield lockstep
        finally:
            plant_port.leave(lockstep.described)
