"""What households draw besides their heaters: a base load, lights and screens, and the runs of appliances.

Every value is an assumption. Together they are tuned to two Flemish figures, and to nothing else: 3,500 kWh a year, and
a highest quarter hour of about 4.2 kW in a month.
"""

from dataclasses import dataclass
from datetime import date, datetime
from functools import lru_cache
from math import cos, tau
from zoneinfo import ZoneInfo

import numpy as np

from devices.common.columns import Array, Columns, Rows
from devices.common.schedule import DAYS_PER_YEAR, HOUR_S, MINUTE_S, SLOT_S
from simulator.fleet.chance import Purpose, scatter, stream
from simulator.fleet.occupants import Occupants, clock_midnight_s

TUNED_TO_KWH = 3500.0  # a year, in the mean home

# A household's use, as a multiple of the mean. A household of the mean size has about 1.
BASE_USE = 0.5
USE_PER_PERSON = 0.215
USE_SPREAD = 0.3

BASE_KW = 0.155  # the fridge, the freezer and all that stands by
BASE_SPREAD = 0.3
ACTIVE_KW = 0.27  # lights and screens, while someone is in and awake
ACTIVE_SPREAD = 0.4  # between half hours

# Use swings over the year by these shares, and is highest in the middle of January.
DARKEST_DAY = 15
ACTIVE_SWING = 0.35
APPLIANCE_SWING = 0.15

RATING_SPREAD = 0.15  # between homes
RUN_LENGTH_SPREAD = 0.25  # between runs
LONGEST_PHASE_S = 3 * HOUR_S


@dataclass(frozen=True)
class _Appliance:
    owned_share: float
    runs_per_day: float  # that a mean household which owns one would like
    phases: tuple[tuple[float, float], ...]  # the minutes and the kW of each
    dinner_share: float  # of its runs; the others begin at any time at which someone is in and awake
    after_homecoming_h: tuple[float, float] = (0.25, 1.25)  # when a run at dinner begins
    most_runs_per_day: int = 1  # so that a long run does not overlap another of the same appliance


APPLIANCES = {
    "kettle or microwave": _Appliance(1.0, 3.5, ((3, 1.9),), dinner_share=0.2, most_runs_per_day=20),
    "hob": _Appliance(0.8, 1.6, ((8, 2.2), (24, 1.0)), dinner_share=0.75),
    "oven": _Appliance(0.95, 0.5, ((10, 2.4), (35, 0.9)), dinner_share=0.75),
    "dishwasher": _Appliance(0.7, 1.0, ((18, 2.0), (45, 0.1), (15, 2.0)), 0.6, after_homecoming_h=(1.5, 4.0)),
    "washing machine": _Appliance(0.95, 0.9, ((20, 2.0), (80, 0.15)), dinner_share=0.1),
    "dryer": _Appliance(0.6, 0.6, ((100, 1.2),), dinner_share=0.1),
    "iron or vacuum cleaner": _Appliance(1.0, 0.8, ((20, 1.0),), dinner_share=0.0),
}


@dataclass(frozen=True, eq=False)
class _Phases(Columns):
    """Spans in which an appliance draws a steady power. Minutes count from the epoch."""

    home: Rows
    first_minute: Rows
    end_minute: Rows
    kw: Array


class OtherLoad:
    """It is a function of the seed and the minute, so control and the length of a step cannot change it."""

    def __init__(self, occupants: Occupants, yearly_kwh: float, seed: int, zone: ZoneInfo) -> None:
        rng = stream(seed, Purpose.APPLIANCES)
        homes = len(occupants.people)
        self._occupants = occupants
        self._seed = seed
        self._zone = zone
        by_size = BASE_USE + USE_PER_PERSON * occupants.people
        self._use = yearly_kwh / TUNED_TO_KWH * by_size * scatter(rng, USE_SPREAD, homes)
        self.base_kw = BASE_KW * self._use * scatter(rng, BASE_SPREAD, homes)
        self._owns = {name: rng.random(homes) < appliance.owned_share for name, appliance in APPLIANCES.items()}
        self._rating_factor = {name: scatter(rng, RATING_SPREAD, homes) for name in APPLIANCES}
        self._phases_on = lru_cache(maxsize=3)(self._generate_phases)  # a span may meet the runs of three days

    def by_minute_kw(self, first_minute: int, minutes: int) -> Array:
        """Return (minutes, homes): the mean power in each minute."""
        slots, slot_of_minute = np.unique((first_minute + np.arange(minutes)) * MINUTE_S // SLOT_S, return_inverse=True)
        steady_kw = np.array([self.base_kw + self._active_kw(slot) for slot in slots.tolist()])
        return steady_kw[slot_of_minute] + self._appliances_kw(first_minute, minutes)

    def _active_kw(self, slot: int) -> Array:
        time_s = slot * SLOT_S
        season = 1 + ACTIVE_SWING * _darkness(self._date(time_s))
        chance = scatter(stream(self._seed, Purpose.LIGHTS, slot), ACTIVE_SPREAD, len(self._use))
        return ACTIVE_KW * season * self._use * chance * self._occupants.are_active(time_s)

    def _appliances_kw(self, first_minute: int, minutes: int) -> Array:
        end_minute = first_minute + minutes
        changes_kw = np.zeros((minutes + 1, len(self._use)))
        day_before = self._date(first_minute * MINUTE_S).toordinal() - 1  # a late run goes on past midnight
        for ordinal in range(day_before, self._date(end_minute * MINUTE_S).toordinal() + 1):
            phases = self._phases_on(date.fromordinal(ordinal))
            earliest_minute = first_minute - LONGEST_PHASE_S // MINUTE_S
            near = phases.take(slice(*phases.first_minute.searchsorted((earliest_minute, end_minute))))
            running = near.take(near.end_minute > first_minute)
            np.add.at(changes_kw, (np.maximum(running.first_minute - first_minute, 0), running.home), running.kw)
            np.add.at(changes_kw, (np.minimum(running.end_minute - first_minute, minutes), running.home), -running.kw)
        return np.maximum(changes_kw[:-1].cumsum(axis=0), 0.0)  # rounding may leave a trace below 0

    def _generate_phases(self, day: date) -> _Phases:
        """Return the phases of the runs that begin on a day, in the order of their start."""
        rng = stream(self._seed, Purpose.APPLIANCE_RUNS, day.toordinal())
        use = self._use * (1 + APPLIANCE_SWING * _darkness(day))
        midnight_s = clock_midnight_s(day, self._zone)
        parts = []
        for name, appliance in APPLIANCES.items():
            runs = rng.poisson(appliance.runs_per_day * use * self._owns[name])
            home = np.repeat(np.arange(len(use)), np.minimum(runs, appliance.most_runs_per_day))
            dinner_h = self._occupants.homecoming_h[home] + rng.uniform(*appliance.after_homecoming_h, len(home))
            at_dinner = rng.random(len(home)) < appliance.dinner_share
            hour = np.where(at_dinner, dinner_h, self._occupants.active_hour(rng, home, day))
            minute = ((midnight_s + hour * HOUR_S) // MINUTE_S).astype(np.intp)
            length_factor = scatter(rng, RUN_LENGTH_SPREAD, len(home))
            for usual_minutes, kw in appliance.phases:
                length = np.rint(usual_minutes * length_factor).clip(1, LONGEST_PHASE_S // MINUTE_S).astype(np.intp)
                parts.append(_Phases(home, minute, minute + length, kw * self._rating_factor[name][home]))
                minute = minute + length
        phases = _Phases.concat(parts)
        return phases.take(np.argsort(phases.first_minute, kind="stable"))

    def _date(self, time_s: float) -> date:
        return datetime.fromtimestamp(time_s, self._zone).date()


def _darkness(day: date) -> float:
    """Return 1 in the depth of the northern winter, and -1 half a year later."""
    return cos(tau * (day.timetuple().tm_yday - DARKEST_DAY) / DAYS_PER_YEAR)
