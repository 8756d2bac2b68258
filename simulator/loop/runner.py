"""A whole run: the closed loop and its twin, from the start to the end."""

from collections.abc import Callable
from math import ceil

import numpy as np

from controller.core.outputs import Outbox
from controller.storage.telemetry import Store
from devices.common.columns import Array
from devices.wire.inbox import Inbox
from devices.wire.messages import Activation, Delivery, Offer
from simulator.loop.closed_loop import ClosedLoop
from simulator.loop.operator import Operator
from simulator.loop.record import Record, TwinActivation
from simulator.loop.transport import Transport

Progress = Callable[[float], None]  # is called with the share that is done


def run_loop(
    loop: ClosedLoop,
    transport: Transport | None = None,
    store: Store | None = None,
    progress: Progress | None = None,
    operator: Operator | None = None,
) -> Record:
    """Run the loop and its uncontrolled twin to the end of their world, and return what happened."""
    record = Record.empty(loop)
    operator = operator or Operator(loop.world)
    steps = len(record.price)
    for step in range(steps):
        now_s = loop.time_s
        requests = operator.requests(now_s)
        for request in requests:
            if isinstance(request, Activation):
                record.activations[request.id] = _run_twin_without(request, loop, step, steps)
        outbox = loop.step(requests, transport)
        record.uncontrolled.fleet.advance(loop.step_s)
        record.add(step, outbox)
        offers = [message for message in outbox.messages if isinstance(message, Offer)]
        if offers:
            operator.offer = offers[0]
        if store:
            _store_step(store, loop, outbox, now_s)
        if progress:
            progress((step + 1) / steps)
    # The last step is metered only by the readings that follow it.
    loop.controller.observe(Inbox(telemetry=[loop.fleet.telemetry()]), loop.time_s)
    record.settlements |= {settlement.id: settlement for settlement in loop.controller.settle_open_activations()}
    record.add_credits(loop.controller.take_departure_credits(), loop.time_s - 1)
    return record


def _run_twin_without(activation: Activation, loop: ClosedLoop, step: int, run_steps: int) -> TwinActivation:
    """Find what the homes would draw without an activation that is about to be sent."""
    activation_steps = ceil((activation.end.timestamp() - loop.time_s) / loop.step_s)
    twin_kw = run_for_power_kw(loop.copy(), min(activation_steps, run_steps - step))
    return TwinActivation(step, activation.kw, twin_kw)


def run_for_power_kw(loop: ClosedLoop, steps: int) -> Array:
    """Run a loop on, and return its true power by step."""
    drawn_kw = np.zeros(steps)
    for step in range(steps):
        loop.step()
        drawn_kw[step] = loop.fleet.power_kw.sum()
    return drawn_kw


def _store_step(store: Store, loop: ClosedLoop, outbox: Outbox, now_s: float) -> None:
    store.write_fleet(now_s, loop.controller.status().figures(now_s))
    for batch in loop.telemetry:
        store.write_telemetry(batch, now_s)
    store.write_commands(outbox.commands)
    for message in outbox.messages:
        if isinstance(message, Delivery):
            store.write_delivery(message)
