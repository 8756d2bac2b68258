"""Heaters that get no power: circuits that are live only in some hours, and dead elements.

Sensors, meters, controls and a storage heater's fan have a supply of their own, and go on working.
"""

import numpy as np
from numpy.typing import NDArray

from devices.common.columns import Rows
from devices.common.schedule import ALL_DAY, DAY_S, SLOT_S, SLOTS_PER_DAY
from devices.wire.batches import DescriptionBatch
from simulator.fleet.homes import Homes
from simulator.fleet.layout import Layout
from simulator.fleet.occupants import slots_between
from simulator.fleet.quirks.kinds import Quirk
from simulator.fleet.quirks.placement import Placement

# A night circuit. Each home picks one of each of these hours on the local clock.
NIGHT_FROM_H = (21.0, 21.5, 22.0, 22.5, 23.0)
NIGHT_UNTIL_H = (6.0, 6.5, 7.0, 7.5, 8.0)
TOP_UP_FROM_H = (12.0, 13.0, 14.0)
TOP_UP_H = (0.0, 0.0, 2.0)  # a third are also live in the afternoon

# The grid operator blocks a heat pump in the evening, and some at noon and in the morning too.
BLOCKS_FROM_H = ((16.5, 17.0, 17.5, 18.0), (11.0, 11.5, 12.0), (7.0, 7.5, 8.0))
BLOCKS_H = ((1.0, 1.5, 2.0), (0.0, 1.0, 1.5), (0.0, 0.0, 1.0))

MENDED_SHARE = 0.5  # of the dead elements
MENDED_AFTER_DAYS = (1.0, 4.0)

_NIGHT = (Quirk.NIGHT_SUPPLY, Quirk.NIGHT_SUPPLY_UNTOLD)
_BLOCKED = (Quirk.BLOCKED_HOURS, Quirk.BLOCKED_HOURS_UNTOLD)


class Supply:
    def __init__(self, placement: Placement, layout: Layout, onset_s: tuple[float, float]) -> None:
        live_slots = np.full(layout.homes, ALL_DAY)  # the same on every day
        night = placement.homes(*_NIGHT)
        blocked = placement.homes(*_BLOCKED)
        live_slots[night] = _night_slots(placement.rng(Quirk.NIGHT_SUPPLY), len(night))
        live_slots[blocked] = _unblocked_slots(placement.rng(Quirk.BLOCKED_HOURS), len(blocked))
        self._timed = placement.devices(*_NIGHT, *_BLOCKED)
        self._live_slots = live_slots[layout.home_index[self._timed]]
        self._told = np.isin(placement.of_device[self._timed], (Quirk.NIGHT_SUPPLY, Quirk.BLOCKED_HOURS))

        self.failing = placement.devices(Quirk.DEAD_ELEMENT)
        count = len(self.failing)
        rng = placement.rng(Quirk.DEAD_ELEMENT)
        self.dies_s = rng.uniform(*onset_s, count)
        mended_s = self.dies_s + rng.uniform(*MENDED_AFTER_DAYS, count) * DAY_S
        self.mended_s = np.where(rng.random(count) < MENDED_SHARE, mended_s, np.inf)

    def add_to(self, told: DescriptionBatch) -> None:
        told.supply_slots[self._timed[self._told]] = self._live_slots[self._told, None]

    def powerless(self, time_s: float, week_s: float) -> Rows:
        """Return the devices that cannot heat now."""
        slot = np.uint64(week_s // SLOT_S % SLOTS_PER_DAY)
        live = (self._live_slots >> slot) & np.uint64(1)
        dead = (self.dies_s <= time_s) & (time_s < self.mended_s)
        return np.concatenate([self._timed[live == 0], self.failing[dead]])


def cut_off(homes: Homes, layout: Layout, devices: Rows) -> None:
    """Overrule these devices' thermostats for one step. A compressor stops at once, however short its run was."""
    tanks = devices[devices < layout.tanks.stop]
    heaters = devices[devices >= layout.heaters.start] - layout.heaters.start
    pumps = tanks[tanks >= layout.pumps.start] - layout.pumps.start
    homes.water_thermostats["calling"][tanks] = False
    homes.charge_thermostats["calling"][heaters] = False
    homes.room_thermostats["calling"][pumps] = False
    homes.room_thermostats["enabled"][pumps] = False
    stopping = pumps[homes.pumps["running"][pumps]]
    homes.pumps["running"][stopping] = False
    homes.pumps["held_s"][stopping] = 0.0


def _night_slots(rng: np.random.Generator, count: int) -> NDArray[np.uint64]:
    from_h = rng.choice(NIGHT_FROM_H, count)
    until_h = rng.choice(NIGHT_UNTIL_H, count)
    top_up_from_h = rng.choice(TOP_UP_FROM_H, count)
    top_up = slots_between(top_up_from_h, top_up_from_h + rng.choice(TOP_UP_H, count))
    return (ALL_DAY & ~slots_between(until_h, from_h)) | top_up


def _unblocked_slots(rng: np.random.Generator, count: int) -> NDArray[np.uint64]:
    live_slots = np.full(count, ALL_DAY)
    for starts_h, lengths_h in zip(BLOCKS_FROM_H, BLOCKS_H, strict=True):
        from_h = rng.choice(starts_h, count)
        live_slots &= ~slots_between(from_h, from_h + rng.choice(lengths_h, count))
    return live_slots
