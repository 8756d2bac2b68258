"""Emulated homes behind a broker, in lockstep with the controller or on the wall clock."""

import math
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress

import numpy as np

from devices.common.errors import InputError
from devices.common.schedule import HOUR_S
from devices.wire.address import BrokerAddress
from devices.wire.batches import CommandBatch, TelemetryBatch
from devices.wire.broker import EmbeddedBroker
from devices.wire.clocks import WallClock
from devices.wire.plant_port import PlantPort
from simulator.fleet import Faults, Fleet
from simulator.live.faults import Garbler, Outage
from simulator.live.weather import weather_of
from simulator.measured import scenario_fleet
from simulator.scenario import Scenario

# In lockstep, in real time.
WAIT_FOR_CONTROLLER_S = 0.2  # short, so that a request to stop is noticed soon
TICK_AGAIN_S = 2.0  # after a tick without an answer

# On the wall clock, the homes look for commands at the longer of these two intervals.
POLL_FLEET_S = 1.0  # of the fleet's time
POLL_REAL_S = 0.02  # of real time, so that a fast clock does not keep a processor busy

NO_COMMANDS = CommandBatch(
    ids=np.zeros(0, object),
    time_s=np.zeros(0),
    valid_until_s=np.zeros(0),
    enable=np.zeros(0, bool),
    water_setpoint_c=np.zeros(0),
    room_setpoint_c=np.zeros(0),
    charge_setpoint=np.zeros(0),
)


class Outages:
    """Stops the embedded broker when an outage is due, and starts it again after some real time."""

    def __init__(self, outages: tuple[Outage, ...], broker: EmbeddedBroker | None) -> None:
        self._waiting = sorted(outages, key=lambda outage: -outage.start_h)  # the next one is last
        self._broker = broker
        self._restart: threading.Timer | None = None

    def begin_if_due(self, hours: float) -> None:
        """Begin the next outage if it is due so many hours after the start."""
        is_due = self._waiting and self._waiting[-1].start_h <= hours
        if self._broker and is_due:
            outage = self._waiting.pop()
            self.close()
            self._broker.stop()
            self._restart = threading.Timer(outage.real_s, self._broker.start)
            self._restart.start()

    def close(self) -> None:
        """Cancel a restart that is still to come."""
        if self._restart:
            self._restart.cancel()
            self._restart.join()


class Emulator:
    """Connects a fleet to a broker. Call `tick` for each step of lockstep, or `follow` for each on the wall clock."""

    def __init__(self, scenario: Scenario, fleet: Fleet, port: PlantPort, outages: Outages, step_s: float) -> None:
        self.fleet = fleet
        self.port = port
        self.step_s = step_s
        self.faults = Faults(scenario.faults, scenario.seed, fleet.time_s, fleet.ids)
        self.garbler = Garbler(scenario.wire_faults, scenario.seed, fleet.time_s, fleet.ids)
        self._outages = outages
        self._start_s = fleet.time_s
        self._reported_s = fleet.time_s
        self._households_heard_s = -math.inf
        port.describe(fleet.describe(step_s))

    def tick(self, stopped: Callable[[], bool]) -> None:
        """Run one step of lockstep. Report and tick again until a controller answers, as it may have restarted."""
        now_s = self.fleet.time_s
        reports = self._reports()
        while not stopped():
            if not self.port.wait_until_online(WAIT_FOR_CONTROLLER_S):
                continue
            self._send_households()
            self.port.tick(now_s, self._send(reports))
            with suppress(TimeoutError):
                self._obey(self.port.wait_for_done(now_s, TICK_AGAIN_S))
                self._advance_to(now_s + self.step_s)
                return

    def follow(self, clock: WallClock, stop: threading.Event) -> None:
        """Report, and then obey commands as they come until the next report is due on the wall clock."""
        self._send_households()
        self._send(self._reports())
        self._obey([])
        next_report_s = (self.fleet.time_s // self.step_s + 1) * self.step_s
        poll_s = max(POLL_FLEET_S, POLL_REAL_S * clock.speed)
        while self.fleet.time_s < next_report_s:
            wake_s = min(clock.now_s() + poll_s, next_report_s)
            if not clock.wait_until(wake_s, stop):
                return
            now_s = min(clock.now_s(), next_report_s)
            commands = self.port.drain_commands()
            if commands or now_s == next_report_s:
                self._advance_to(now_s)
                self._obey(commands)

    def _reports(self) -> list[TelemetryBatch]:
        """Return the telemetry that is due, whose power is the mean since the last report."""
        fleet = self.fleet
        self._outages.begin_if_due((fleet.time_s - self._start_s) / HOUR_S)
        self._reported_s = fleet.time_s
        return self.faults.telemetry(fleet.telemetry(), fleet.time_s)

    def _send(self, reports: list[TelemetryBatch]) -> int:
        """Publish telemetry, and return the number of messages that it took."""
        message_count = 0
        for batch in reports:
            sound, garbled = self.garbler.split(batch, self.fleet.time_s)
            message_count += self.port.send_telemetry(sound)
            for device_id, body in garbled:
                message_count += self.port.send_raw(device_id, body)
        return message_count

    def _send_households(self) -> None:
        """Publish the households' new requests. If one does not go out, all are sent again the next time."""
        now_s = self.fleet.time_s
        requests = self.fleet.household_requests(self._households_heard_s)
        if all(self.port.send_household(request, now_s) for request in requests):
            self._households_heard_s = now_s

    def _obey(self, commands: list[CommandBatch]) -> None:
        # Even an empty batch is passed on, as that releases the commands which a fault has held back.
        for batch in commands or [NO_COMMANDS]:
            for arrived in self.faults.commands(batch, self.fleet.time_s):
                self.fleet.apply(arrived)

    def _advance_to(self, time_s: float) -> None:
        step_s = time_s - self.fleet.time_s
        if step_s > 0:
            self.fleet.advance(step_s, same_report=self.fleet.time_s > self._reported_s)


@contextmanager
def open_emulator(
    scenario: Scenario, start_s: float, gateway_size: int = 0, step_s: float = 60.0
) -> Iterator[tuple[Emulator, str]]:
    """Give the emulator and its broker's URL. With no broker in the scenario, it runs an embedded one."""
    if scenario.broker and scenario.wire_faults.broker_outages:
        raise InputError("wire_faults.broker_outages can stop only the emulator's own broker. Leave out --broker.")
    if gateway_size and scenario.wire_faults.garbles:
        raise InputError("wire_faults garbles the devices' own messages. Leave out --gateway-size.")
    fleet = scenario_fleet(scenario, start_s - step_s, weather_of(scenario))
    fleet.advance(step_s)  # so that the first report has a step to cover
    fleet.reset_meters()
    with ExitStack() as stack:
        broker = None if scenario.broker else stack.enter_context(EmbeddedBroker())
        address = broker.address if broker else BrokerAddress.parse(scenario.broker or "")
        outages = stack.enter_context(closing(Outages(scenario.wire_faults.broker_outages, broker)))
        outages.begin_if_due(0.0)
        port = stack.enter_context(PlantPort(address, scenario.service.fleet, gateway_size))
        yield Emulator(scenario, fleet, port, outages, step_s), str(address)
