"""Commands that do not act as they were meant to: through a bare relay, an inverted one, or a slow cloud service."""

from dataclasses import replace

import numpy as np

from devices.common.columns import Rows
from devices.wire.batches import CommandBatch
from simulator.fleet.commands import UNKNOWN_ROW, deliver
from simulator.fleet.homes import Homes
from simulator.fleet.layout import Layout
from simulator.fleet.quirks.kinds import Quirk
from simulator.fleet.quirks.placement import Placement

DELAY_S = (240.0, 1200.0)  # the range over homes


class Relays:
    def __init__(self, placement: Placement, layout: Layout) -> None:
        self._takes_no_setpoint = np.isin(placement.of_device, (Quirk.NO_SENSOR, Quirk.SILENT_PROBE))
        self._inverted = placement.of_device == Quirk.INVERTED_RELAY
        delay_s = placement.rng(Quirk.LATE_COMMANDS).uniform(*DELAY_S, layout.homes)[layout.home_index]
        self._delay_s = np.where(placement.of_device == Quirk.LATE_COMMANDS, delay_s, 0.0)
        self._waiting: CommandBatch | None = None  # in the order of sending; `time_s` is when each arrives
        self._waiting_rows: Rows = np.zeros(0, np.intp)

    def deliver(self, homes: Homes, layout: Layout, commands: CommandBatch, rows: Rows, time_s: float) -> None:
        """Pass commands on as the devices take them. A late one lasts as long as it would have."""
        commands = replace(
            commands,
            enable=commands.enable ^ self._inverted[rows],
            water_setpoint_c=np.where(self._takes_no_setpoint[rows], np.nan, commands.water_setpoint_c),
        )
        is_late = (self._delay_s[rows] > 0) & (rows != UNKNOWN_ROW)
        deliver(homes, layout, commands, np.where(is_late, UNKNOWN_ROW, rows))
        if is_late.any():
            delay_s = self._delay_s[rows[is_late]]
            late = commands.take(is_late)
            late = replace(late, time_s=time_s + delay_s, valid_until_s=late.valid_until_s + delay_s)
            self._waiting = late if self._waiting is None else CommandBatch.concat([self._waiting, late])
            self._waiting_rows = np.concatenate([self._waiting_rows, rows[is_late]])

    def release(self, homes: Homes, layout: Layout, time_s: float) -> None:
        """Deliver the late commands that are due."""
        if self._waiting is None:
            return
        due = self._waiting.time_s <= time_s
        if due.any():
            deliver(homes, layout, self._waiting.take(due), self._waiting_rows[due])
            self._waiting = self._waiting.take(~due)
            self._waiting_rows = self._waiting_rows[~due]
