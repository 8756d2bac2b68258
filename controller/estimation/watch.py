"""The net beneath all models: it weighs the harm that control does each home, whatever the cause.

Each kind of *harm* is counted in units of what a home should bear in a day, less what it has on its own thermostat.
A little makes control *cautious*: the home's limits move up to its thermostat's, and then slowly back. A whole unit is
a *strike*: the device is handed back to its thermostat, for longer each time, and then tried again cautiously.
"""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from controller.estimation.readings import LONG_AGO_S
from controller.estimation.registry import Table
from controller.estimation.troubles import Trouble
from devices.common.columns import Array, Columns, Mask, Rows
from devices.common.schedule import DAY_S, HOUR_S
from devices.wire.batches import DescriptionBatch


class Harm(IntEnum):
    COLD_ROOM = 0  # in K·h under `min_c`
    HOT_ROOM = 1  # in K·h over `max_c`
    COLD_WATER = 2  # times that it ran out, and hours that it then went unheated
    BACKUP_HEAT = 3  # in kWh
    SHORT_CYCLES = 4  # runs and rests under their minimum
    MISHAPS = 5  # times that it ran against a command, or gave no heat under one


# These values are assumptions.
BEARABLE_PER_DAY = np.array([1.5, 4.0, 2.5, 5.0, 8.0, 2.5], np.float32)  # by `Harm`
HARM_MEMORY_S = DAY_S
OWN_MEMORY_S = 3 * DAY_S  # of what it has on its own thermostat
LEAST_OWN_S = 12 * HOUR_S  # a shorter time on its thermostat is weighed as if the rest had been without harm
RECOVERY_S = 3 * HOUR_S  # after its last command, harm is still control's doing
LET_GO_S = 1200.0  # in which a device that gets no more commands is back on its thermostat, and shows it

CAUTIOUS_FROM = 0.15  # of a unit of harm
CAUTION_FADES_S = 5 * DAY_S  # and as long again for each strike
STRICTER_PER_STRIKE = 1.0  # after one strike, half a unit is the next
FIRST_HAND_BACK_S = DAY_S  # it doubles with each strike
LONGEST_HAND_BACK_S = 16 * DAY_S
STRIKE_FADES_S = 30 * DAY_S


@dataclass(frozen=True, eq=False)
class WatchState(Columns):
    trouble: Rows  # its present `Trouble`
    troubled_s: Array  # when that began
    warm_s: Array  # when it last had a warm room and hot water
    chilled_k: Array  # how cold its room would have been on its thermostat too, when it turned cold; NaN while warm
    withheld_s: Array  # when its tank was last held off while its own thermostat would have heated
    ran_out: Mask  # its hot water has run out, and is not yet back
    short_cycles: Array  # the count in `activity`, as of the last look
    harm: Array  # (devices, harms): what control has lately done
    own_per_s: Array  # (devices, harms): what it has on its own thermostat
    own_s: Array  # the time behind that mean
    commanded_s: Array  # when it was last under a command
    caution: Array  # from 0 for the usual limits to 1 for its thermostat's
    strikes: Array  # slowly forgotten
    handed_back_until_s: Array


class Watch(Table[WatchState]):
    """It has a row for every device."""

    def prior(self, devices: DescriptionBatch) -> WatchState:
        count = len(devices)
        return WatchState(
            trouble=np.zeros(count, np.int8),
            troubled_s=np.full(count, LONG_AGO_S),
            warm_s=np.full(count, LONG_AGO_S),
            chilled_k=np.full(count, np.nan, np.float32),
            withheld_s=np.full(count, LONG_AGO_S),
            ran_out=np.zeros(count, bool),
            short_cycles=np.zeros(count, np.float32),
            harm=np.zeros((count, len(Harm)), np.float32),
            own_per_s=np.zeros((count, len(Harm)), np.float32),
            own_s=np.zeros(count, np.float32),
            commanded_s=np.full(count, LONG_AGO_S),
            caution=np.zeros(count, np.float32),
            strikes=np.zeros(count, np.float32),
            handed_back_until_s=np.full(count, LONG_AGO_S),
        )

    def handed_back(self, now_s: float) -> Mask:
        return self.state.handed_back_until_s > now_s

    def name(self, troubles: dict[Trouble, Mask], now_s: float) -> None:
        """Give each device the first of these troubles that it has."""
        state = self.state
        trouble = np.zeros_like(state.trouble)
        for kind, has_it in reversed(troubles.items()):
            trouble[has_it] = kind
        changed = np.flatnonzero(trouble != state.trouble)
        if not len(changed):
            return
        heats_once_let_go = (state.trouble[changed] == Trouble.NO_HEAT) & (trouble[changed] == Trouble.NONE)
        heats_once_let_go &= now_s - state.troubled_s[changed] < LET_GO_S
        state.harm[changed[heats_once_let_go], Harm.MISHAPS] += 1  # so it was the commands that kept it cold
        state.troubled_s[changed] = now_s
        state.trouble[changed] = trouble[changed]
        mishap = changed[(trouble[changed] == Trouble.IGNORES_COMMANDS) | (trouble[changed] == Trouble.NO_HEAT)]
        state.harm[mishap, Harm.MISHAPS] += 1 / BEARABLE_PER_DAY[Harm.MISHAPS]

    def weigh(self, suffered: Array, commanded: Mask, now_s: float, since_s: float) -> None:
        """Take in what each home has `suffered` over the last `since_s`, as (devices, harms) in their own units."""
        state = self.state
        units = suffered / BEARABLE_PER_DAY
        state.commanded_s[commanded] = now_s
        self._learn_own(np.flatnonzero(now_s - state.commanded_s > RECOVERY_S), units, since_s)

        units -= since_s * state.own_per_s
        units[~commanded] = 0.0
        state.harm[:] = (state.harm * (1 - since_s / HARM_MEMORY_S) + units).clip(0)
        harm = state.harm.sum(1)

        state.strikes[:] = (state.strikes - since_s / STRIKE_FADES_S).clip(0)
        handed_back = self.handed_back(now_s)
        faded = state.caution - since_s / (CAUTION_FADES_S * (1 + state.strikes))
        discomfort = state.harm[:, Harm.COLD_ROOM] + state.harm[:, Harm.COLD_WATER]
        state.caution[:] = np.where(handed_back | (discomfort > CAUTIOUS_FROM), 1.0, faded.clip(0))
        self._hand_back(np.flatnonzero(harm * (1 + STRICTER_PER_STRIKE * state.strikes) >= 1), now_s)

    def _learn_own(self, rows: Rows, units: Array, since_s: float) -> None:
        """Learn what these devices' homes suffer on their own thermostats."""
        if not len(rows):
            return
        state = self.state
        state.own_s[rows] = np.minimum(state.own_s[rows] + since_s, OWN_MEMORY_S)
        own_s = np.maximum(state.own_s[rows], LEAST_OWN_S)[:, None]
        state.own_per_s[rows] += (units[rows] - since_s * state.own_per_s[rows]) / own_s

    def _hand_back(self, rows: Rows, now_s: float) -> None:
        if not len(rows):
            return
        state = self.state
        for_s = np.minimum(FIRST_HAND_BACK_S * 2.0 ** np.ceil(state.strikes[rows]), LONGEST_HAND_BACK_S)
        state.handed_back_until_s[rows] = now_s + for_s
        state.strikes[rows] += 1
        state.caution[rows] = 1.0
        state.harm[rows] = 0.0
