"""The hours in which each device's circuit is live: as described, and as learned.

A device *refuses* when it clearly needs heat, may heat, and draws nothing. Refusals count as hours without supply once
it heats again within the day, since a dead element never does. A relay that is fed from the dead circuit falls silent
instead. Once a device has such hours, it is counted on only in half hours in which it was seen to draw, or between two
of them. In all others it stays enabled, so that a wrong belief costs no comfort and is soon put right.

A set of half hours is a *mask*, as in a comfort schedule. Learned ones have a column for weekdays and one for weekends.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from controller.estimation.registry import Table
from devices.common.columns import Array, Columns, Mask, Rows
from devices.common.schedule import (
    ALL_DAY,
    DAY_S,
    DAYS_PER_WEEK,
    HOUR_S,
    SLOT_S,
    SLOTS_PER_DAY,
    WEEK_S,
    in_comfort_at,
    in_comfort_hours,
)
from devices.wire.batches import DescriptionBatch

Masks = NDArray[np.uint64]

# These values are assumptions.
SLOT_SETTLES_S = 300  # a meter may still show the half hour before
SHORTEST_OUTAGE_S = 2100.0  # of refusing; less may be a unit's own rest
LONGEST_OUTAGE_S = 22 * HOUR_S  # a longer one was a fault
SHORTEST_SILENT_OUTAGE_S = 4 * HOUR_S  # a shorter silence is more likely the network's
LONG_OUTAGE_SLOTS = 10  # five hours; a tank is filled before one this long

KIND_OF_DAY = np.array([0, 0, 0, 0, 0, 1, 1])  # from Monday: the column of a learned mask
_BITS = np.uint64(1) << np.arange(SLOTS_PER_DAY, dtype=np.uint64)


@dataclass(frozen=True, eq=False)
class SupplyState(Columns):
    drew: Masks  # (devices, 2): the half hours in which it was last seen to draw
    refused: Masks  # (devices, 2): those in which it last refused
    fell_silent: Masks  # those of its last long silence, in which it has not reported since
    spell: Masks  # those of the present spell of refusing or of silence
    spell_began_s: Array  # NaN outside a spell
    refusing_s: Array  # for how much of the spell it has refused
    silent_s: Array  # and been silent


class Supply(Table[SupplyState]):
    """It has a row for every device. Only the `limited` ones, which lack supply in some hours, cost much work."""

    def prior(self, devices: DescriptionBatch) -> SupplyState:
        count = len(devices)
        return SupplyState(
            drew=np.zeros((count, 2), np.uint64),
            refused=np.zeros((count, 2), np.uint64),
            fell_silent=np.zeros(count, np.uint64),
            spell=np.zeros(count, np.uint64),
            spell_began_s=np.full(count, np.nan),
            refusing_s=np.zeros(count, np.float32),
            silent_s=np.zeros(count, np.float32),
        )

    def derive(self) -> None:
        self.live = np.ones(len(self.devices), bool)  # its circuit is believed or seen to be live at present
        self.limited: Rows = np.zeros(0, np.intp)
        self._masks: Masks = np.zeros((0, DAYS_PER_WEEK), np.uint64)  # by limited device: when it is believed live
        self._slot = -1  # the half hour of the week for which that was worked out

    def follow_clock(self, drawing: Mask, week_s: float) -> None:
        """Work out whose circuit is live at this local time."""
        slot = int(week_s // SLOT_S)
        if slot != self._slot:
            self._slot = slot
            self._believe()
        rows = self.limited
        if len(rows):
            self.live[rows] = in_comfort_at(self._masks, week_s) | drawing[rows]

    def observe(self, drawing: Mask, refusing: Mask, silent: Mask, week_s: float, now_s: float, since_s: float) -> None:
        """Learn from what the devices have done over the last `since_s`."""
        if week_s % SLOT_S < SLOT_SETTLES_S:
            week_s = (week_s - SLOT_SETTLES_S) % WEEK_S
        state = self.state
        day = int(week_s // DAY_S) % DAYS_PER_WEEK
        kind_of_day = KIND_OF_DAY[day]
        bit = _BITS[int(week_s % DAY_S // SLOT_S)]

        came_back = ~silent & (state.silent_s > 0)
        self._end_spells(np.flatnonzero((drawing | came_back) & ~np.isnan(state.spell_began_s)), kind_of_day, now_s)
        refusing = refusing & (self.devices.supply_slots[:, day] & bit > 0)  # described hours teach nothing new
        in_spell = np.flatnonzero(refusing | silent)
        if len(in_spell):
            state.spell[in_spell] |= bit
            state.spell_began_s[in_spell] = np.fmin(state.spell_began_s[in_spell], now_s)
            state.refusing_s[refusing] += since_s
            state.silent_s[silent] += since_s

        drawn_bit = drawing * bit
        state.drew[:, kind_of_day] |= drawn_bit
        state.refused[:, kind_of_day] &= ~drawn_bit
        heard_again = np.flatnonzero(~silent & (state.fell_silent & bit > 0))
        if len(heard_again):
            state.fell_silent[heard_again] &= ~bit
            self._slot = -1

    def _end_spells(self, rows: Rows, kind_of_day: int, now_s: float) -> None:
        if not len(rows):
            return
        state = self.state
        within_the_day = now_s - state.spell_began_s[rows] < LONGEST_OUTAGE_S
        was_silent = state.silent_s[rows] >= SHORTEST_SILENT_OUTAGE_S
        silent = rows[within_the_day & was_silent]
        refused = rows[within_the_day & ~was_silent & (state.refusing_s[rows] >= SHORTEST_OUTAGE_S)]
        state.fell_silent[silent] |= state.spell[silent]
        state.refused[refused, kind_of_day] |= state.spell[refused]
        state.drew[refused, kind_of_day] &= ~state.spell[refused]
        state.spell[rows] = 0
        state.spell_began_s[rows] = np.nan
        state.refusing_s[rows] = 0.0
        state.silent_s[rows] = 0.0
        if len(silent) or len(refused):
            self._slot = -1

    def _believe(self) -> None:
        state = self.state
        described = self.devices.supply_slots
        has_learned = (state.refused[:, 0] | state.refused[:, 1] | state.fell_silent) > 0
        rows = np.flatnonzero(has_learned | (described != ALL_DAY).any(1))
        self.limited = rows
        self.live[:] = True
        if not len(rows):
            self._masks = described[rows]
            return
        drew = state.drew[rows]
        refused = state.refused[rows]
        # What is not known of one kind of day is taken from the other.
        unknown = ~(drew | refused)
        learned = _between_draws(drew | (drew[:, ::-1] & unknown), refused | (refused[:, ::-1] & unknown))
        self._masks = described[rows] & learned[:, KIND_OF_DAY] & ~state.fell_silent[rows, None]

    def live_at(self, week_s: Array, rows: Rows) -> Mask:
        """Return (times, rows): whether these devices' circuits are believed to be live at some local times."""
        live = np.ones((len(week_s), len(rows)), bool)
        places, is_limited = self._places(rows)
        live[:, is_limited] = in_comfort_hours(self._masks[places], week_s)
        return live

    def pattern(self, rows: Rows) -> Rows:
        """Return a number for each of these devices, which is the same for those with the same hours, and else not."""
        pattern = np.zeros(len(rows), np.intp)
        places, is_limited = self._places(rows)
        _, numbers = np.unique(self._masks[places], axis=0, return_inverse=True)
        pattern[is_limited] = 1 + numbers.ravel()
        return pattern

    def _places(self, rows: Rows) -> tuple[Rows, Mask]:
        """Return which of these devices are limited, and where those are among `limited`."""
        limited = np.zeros(len(self.devices), bool)
        limited[self.limited] = True
        is_limited = limited[rows]
        return np.searchsorted(self.limited, rows[is_limited]), is_limited

    def left_before_long_outage_s(self, week_s: float) -> Array:
        """Return, by limited device, how much supply it has until its next long outage; infinity for none today."""
        ahead_s = SLOT_S * np.arange(SLOTS_PER_DAY + LONG_OUTAGE_SLOTS)
        live_slots = np.cumsum(in_comfort_hours(self._masks, week_s + ahead_s), 0)
        outage_follows = live_slots[LONG_OUTAGE_SLOTS:] == live_slots[:-LONG_OUTAGE_SLOTS]
        left_slots = np.where(outage_follows, live_slots[:-LONG_OUTAGE_SLOTS], np.inf).min(0)
        return SLOT_S * left_slots - week_s % SLOT_S

    def ends_within(self, week_s: float, span_s: Array) -> Mask:
        """Return the devices whose live circuit goes dead within their `span_s`, which is at most half an hour."""
        ends = np.zeros(len(self.devices), bool)
        rows = self.limited
        dead_next = ~in_comfort_at(self._masks, week_s + SLOT_S)
        ends[rows] = self.live[rows] & dead_next & (SLOT_S - week_s % SLOT_S < span_s[rows])
        return ends


def _between_draws(drew: Masks, refused: Masks) -> Masks:
    """Return the half hours with no refusal nearer than a draw, on either side."""
    refusals = (refused[..., None] & _BITS) > 0
    known = refusals | ((drew[..., None] & _BITS) > 0)

    def follows_refusal(refusals: Mask, known: Mask) -> Mask:
        two_days = np.arange(2 * SLOTS_PER_DAY)
        last_known = np.maximum.accumulate(np.where(np.tile(known, 2), two_days, 0), -1)[..., SLOTS_PER_DAY:]
        return np.take_along_axis(refusals, last_known % SLOTS_PER_DAY, -1)

    dead = follows_refusal(refusals, known) | follows_refusal(refusals[..., ::-1], known[..., ::-1])[..., ::-1]
    return np.where(dead, np.uint64(0), _BITS).sum(-1, dtype=np.uint64)
