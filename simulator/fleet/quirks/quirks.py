"""All the quirks of one fleet."""

from zoneinfo import ZoneInfo

import numpy as np

from devices.common.columns import Rows
from devices.common.schedule import DAY_S
from devices.physics.records import Records
from devices.wire.batches import DescriptionBatch
from simulator.fleet.homes import Homes
from simulator.fleet.layout import Layout
from simulator.fleet.meters import CLOCK_SLACK_S
from simulator.fleet.quirks.equipment import Equipment
from simulator.fleet.quirks.misreports import Misreports
from simulator.fleet.quirks.placement import place_quirks
from simulator.fleet.quirks.relays import Relays
from simulator.fleet.quirks.supply import Supply, cut_off
from simulator.fleet.quirks.wishes import Wishes
from simulator.fleet.settings import FleetSettings


class Quirks:
    """Making it changes the equipment in `homes`. A fleet without quirks has none of this."""

    def __init__(
        self, settings: FleetSettings, homes: Homes, layout: Layout, seed: int, start_s: float, zone: ZoneInfo
    ) -> None:
        earliest_day, latest_day = settings.quirk_onset_days
        onset_s = (start_s + earliest_day * DAY_S, start_s + latest_day * DAY_S)
        self.placement = place_quirks(settings, homes, layout, seed)
        self.equipment = Equipment(self.placement, homes, layout)
        self.supply = Supply(self.placement, layout, onset_s)
        self.misreports = Misreports(self.placement, layout)
        self.relays = Relays(self.placement, layout)
        self.wishes = Wishes(self.placement, onset_s, zone)
        self.supply_cut_breaks = np.zeros(layout.devices)

    def misdescribe(self, told: DescriptionBatch) -> None:
        """Turn true descriptions into those that the devices give."""
        self.equipment.misdescribe(told)
        self.misreports.misdescribe(told)
        self.supply.add_to(told)

    def cut_supply(self, homes: Homes, layout: Layout, cycles: Records, time_s: float, week_s: float) -> None:
        """Stop the heaters that have no power, once their thermostats have decided."""
        powerless = self.supply.powerless(time_s, week_s)
        self._count_cut_runs(cycles, powerless, time_s)
        cut_off(homes, layout, powerless)

    def _count_cut_runs(self, cycles: Records, powerless: Rows, time_s: float) -> None:
        stopped = powerless[cycles["on"][powerless]]
        run_s = time_s - cycles["switched_s"][stopped]
        self.supply_cut_breaks[stopped] += run_s < cycles["min_on_s"][stopped] - CLOCK_SLACK_S
