"""Who lives in each home: when they are up and about, the hot water that they tap and the heat that they give off.

A value with no source beside it is an assumption. Times of day are hours on the local clock.
"""

from dataclasses import dataclass
from datetime import date, datetime, time
from zoneinfo import ZoneInfo

import numpy as np
from numba import njit
from numpy.typing import NDArray

from devices.common.columns import Array, Columns, Mask, Rows
from devices.common.schedule import DAYS_PER_WEEK, HOUR_S, MINUTE_S, SLOT_S, in_comfort_hours, week_seconds
from simulator.fleet.chance import Purpose, scatter, stream
from simulator.fleet.measurements import ReplayedDraws

# Households of 1 to 5 people (Patteeuw 2016, Table 3.1).
HOUSEHOLD_SHARES = (0.32, 0.32, 0.16, 0.12, 0.08)
DAILY_L_AT_50_C = np.array([62.5, 125, 162, 200, 237])
DAILY_L = DAILY_L_AT_50_C * 4 / 3  # the same heat at 40 °C, with mains at 10 °C
DAILY_L_SPREAD = 0.2

# These two keep a day's draws within its date, on the days of a clock change too.
EARLIEST_DRAW_H = 1.0
LATEST_DRAW_H = 23.7
LONGEST_DRAW_S = 900.0


@dataclass(frozen=True)
class _TimeOfDay:
    """A normal distribution of times over the homes, cut off at both ends."""

    mean_h: float
    deviation_h: float
    earliest_h: float
    latest_h: float

    def draw(self, rng: np.random.Generator, homes: int) -> Array:
        return rng.normal(self.mean_h, self.deviation_h, homes).clip(self.earliest_h, self.latest_h)


# The daily routine.
WORKDAYS_PER_WEEK = 5
WORKDAY_WAKING = _TimeOfDay(mean_h=6.75, deviation_h=0.7, earliest_h=5.0, latest_h=8.5)
HOMECOMING = _TimeOfDay(mean_h=17.25, deviation_h=0.9, earliest_h=15.0, latest_h=19.5)
BEDTIME = _TimeOfDay(mean_h=22.75, deviation_h=0.6, earliest_h=21.5, latest_h=LATEST_DRAW_H)
WEEKEND_LIE_IN_RANGE_H = (0.5, 2.0)
WAKING_TO_LEAVING_RANGE_H = (1.0, 2.0)
AWAY_ON_WORKDAYS_SHARE = 0.6


@dataclass(frozen=True)
class _DrawKind:
    share: float  # of the daily volume
    litres: float
    l_per_min: float
    spread: float = 0.3  # of the litres, between draws


# DHWcalc's four kinds of draw, with its 1-litre draws taken two at a time. The spreads are assumptions.
RINSE = _DrawKind(share=0.14, litres=2, l_per_min=2)
BASIN = _DrawKind(share=0.36, litres=6, l_per_min=6)
BATH = _DrawKind(share=0.10, litres=140, l_per_min=14, spread=0.15)
SHOWER = _DrawKind(share=0.40, litres=40, l_per_min=8)

# When small draws come. The rest are spread over the waking day, or over the evening if nobody is in.
MORNING_DRAW_SHARE = 0.25
EVENING_DRAW_SHARE = 0.3
MORNING_H = 1.25  # from waking

# Each person's usual shower time lies in a window after waking or before bed, and varies from day to day.
MORNING_SHOWER_SHARE = 0.6
SHOWER_AFTER_WAKING_H = 0.1
MORNING_SHOWER_WINDOW_H = 1.0
MORNING_SHOWER_DEVIATION_H = 0.3
SHOWER_BEFORE_BED_H = 0.5
EVENING_SHOWER_WINDOW_H = 3.0
EVENING_SHOWER_DEVIATION_H = 0.6

# Internal gains, as multiples of the usual mean. A household of the mean size has about 1.
BASE_GAINS = 0.77
GAINS_PER_PERSON = 0.1
ACTIVE_GAINS_FACTOR = 1.35  # while people are at home and awake
INACTIVE_GAINS_FACTOR = 0.65
GAINS_SPREAD = 0.3  # between half hours

SLOTS_PER_HOUR = HOUR_S // SLOT_S
NOON_H = 12


@dataclass(frozen=True, eq=False)
class Draws(Columns):
    """Draws of hot water, with a row for each."""

    home: Rows
    start_s: Array
    duration_s: Array
    litres: Array


class Occupants:
    """The households of a fleet.

    What they do is a function of the seed and the time, so the future can be read without changing it. With
    `metered_days`, they replay that record of draws, as much earlier or later than usual as they get up.
    """

    def __init__(self, homes: int, seed: int, zone: ZoneInfo, metered_days: Array | None = None) -> None:
        rng = stream(seed, Purpose.OCCUPANTS)
        self._seed = seed
        self._zone = zone
        self.people = 1 + rng.choice(len(HOUSEHOLD_SHARES), homes, p=HOUSEHOLD_SHARES)
        self.daily_l = DAILY_L[self.people - 1] * scatter(rng, DAILY_L_SPREAD, homes)

        self._workday_wake_h = WORKDAY_WAKING.draw(rng, homes)
        self._weekend_wake_h = self._workday_wake_h + rng.uniform(*WEEKEND_LIE_IN_RANGE_H, homes)
        self._leave_h = self._workday_wake_h + rng.uniform(*WAKING_TO_LEAVING_RANGE_H, homes)
        self.homecoming_h = HOMECOMING.draw(rng, homes)
        self._bed_h = BEDTIME.draw(rng, homes)
        self._away_on_workdays = rng.random(homes) < AWAY_ON_WORKDAYS_SHARE
        self.active_slots = self._active_slots()

        self._home_of_person = np.repeat(np.arange(homes), self.people)
        persons = len(self._home_of_person)
        self._showers_in_morning = rng.random(persons) < MORNING_SHOWER_SHARE
        self._place_in_shower_window = rng.random(persons)  # from 0 to 1
        self._recent_days: dict[date, Draws] = {}
        self._replayed = None
        if metered_days is not None:
            shift_s = (self._workday_wake_h - WORKDAY_WAKING.mean_h) * HOUR_S
            self._replayed = ReplayedDraws(metered_days, rng, self.daily_l, shift_s, zone)

    def draws_l(self, start_s: float, end_s: float) -> Array:
        """Return the litres, mixed to 40 °C, that each home taps between two times."""
        if self._replayed:
            return self._replayed.draws_l(start_s, end_s)
        litres = np.zeros(len(self.people))
        span_s = (float(start_s), float(end_s))
        first_day = datetime.fromtimestamp(start_s, self._zone).toordinal()
        last_day = datetime.fromtimestamp(end_s, self._zone).toordinal()
        for ordinal in range(first_day, last_day + 1):
            draws = self._draws_on(date.fromordinal(ordinal))
            _add_tapped(litres, draws.home, draws.start_s, draws.duration_s, draws.litres, *span_s)
        return litres

    def gains_factor(self, time_s: float) -> Array:
        """Return each home's internal gains in this half hour, as a multiple of the usual mean for its floor area."""
        slot = time_s // SLOT_S
        active = self.are_active(slot * SLOT_S)
        household_factor = BASE_GAINS + GAINS_PER_PERSON * self.people
        activity_factor = np.where(active, ACTIVE_GAINS_FACTOR, INACTIVE_GAINS_FACTOR)
        random_factor = scatter(stream(self._seed, Purpose.GAINS, slot), GAINS_SPREAD, len(active))
        return household_factor * activity_factor * random_factor

    def are_active(self, time_s: float) -> Mask:
        """Return the homes in which someone is in and awake."""
        return in_comfort_hours(self.active_slots, week_seconds(np.array([time_s]), self._zone))[0]

    def active_hour(self, rng: np.random.Generator, home: Rows, day: date) -> Array:
        """Return a random hour of the day for each of these homes, at which someone is in and awake."""
        is_workday = day.weekday() < WORKDAYS_PER_WEEK
        wake_h = (self._workday_wake_h if is_workday else self._weekend_wake_h)[home]
        goes_out = self._away_on_workdays[home] & is_workday
        out_h = np.where(goes_out, self.homecoming_h[home] - self._leave_h[home], 0.0)
        hour = rng.uniform(wake_h, self._bed_h[home] - out_h)
        return np.where(hour > self._leave_h[home], hour + out_h, hour)

    def _active_slots(self) -> NDArray[np.uint64]:
        """Return (homes, days of the week), with a bit for each half hour in which someone is in and awake."""
        awake = slots_between(self._workday_wake_h, self._bed_h)
        at_work = slots_between(self._leave_h, self.homecoming_h)
        workday = np.where(self._away_on_workdays, awake & ~at_work, awake)
        weekend_day = slots_between(self._weekend_wake_h, self._bed_h)
        week = [workday] * WORKDAYS_PER_WEEK + [weekend_day] * (DAYS_PER_WEEK - WORKDAYS_PER_WEEK)
        return np.stack(week, axis=1)

    def _draws_on(self, day: date) -> Draws:
        """Return a day's draws in the order of their start. Two days are kept, as a step may span midnight."""
        draws = self._recent_days.get(day)
        if draws is None:
            draws = self._generate_draws(day)
            newest = list(self._recent_days.items())[-1:]
            self._recent_days = dict([*newest, (day, draws)])
        return draws

    def _generate_draws(self, day: date) -> Draws:
        rng = stream(self._seed, Purpose.DRAWS, day.toordinal())
        is_workday = day.weekday() < WORKDAYS_PER_WEEK
        wake_h = self._workday_wake_h if is_workday else self._weekend_wake_h
        homes_and_hours = {
            RINSE: self._small_draws(rng, RINSE, wake_h, is_workday),
            BASIN: self._small_draws(rng, BASIN, wake_h, is_workday),
            SHOWER: self._showers(rng, wake_h),
            BATH: self._baths(rng),
        }
        midnight_s = clock_midnight_s(day, self._zone)
        by_kind = []
        for kind, (home, hour) in homes_and_hours.items():
            litres = kind.litres * scatter(rng, kind.spread, len(home))
            start_s = midnight_s + hour.clip(EARLIEST_DRAW_H, LATEST_DRAW_H) * HOUR_S
            duration_s = np.minimum(MINUTE_S * litres / kind.l_per_min, LONGEST_DRAW_S)
            by_kind.append(Draws(home, start_s, duration_s, litres))
        draws = Draws.concat(by_kind)
        return draws.take(np.argsort(draws.start_s))

    def _draws_per_day(self, kind: _DrawKind) -> Array:
        return self.daily_l * kind.share / kind.litres

    def _small_draws(
        self, rng: np.random.Generator, kind: _DrawKind, wake_h: Array, is_workday: bool
    ) -> tuple[Rows, Array]:
        """Return the home and the hour of each of a day's small draws."""
        home = np.repeat(np.arange(len(self.people)), rng.poisson(self._draws_per_day(kind)))
        lot = rng.random(len(home))
        nobody_in_by_day = self._away_on_workdays[home] & is_workday
        in_morning = lot < MORNING_DRAW_SHARE
        in_evening = ~in_morning & ((lot > 1 - EVENING_DRAW_SHARE) | nobody_in_by_day)
        earliest_h = np.where(in_evening, self.homecoming_h[home], wake_h[home])
        latest_h = np.where(in_morning, earliest_h + MORNING_H, self._bed_h[home])
        return home, rng.uniform(earliest_h, latest_h)

    def _showers(self, rng: np.random.Generator, wake_h: Array) -> tuple[Rows, Array]:
        """Return the home and the hour of each of a day's showers."""
        home = self._home_of_person
        place = self._place_in_shower_window
        morning_h = wake_h[home] + SHOWER_AFTER_WAKING_H + MORNING_SHOWER_WINDOW_H * place
        evening_h = self._bed_h[home] - SHOWER_BEFORE_BED_H - EVENING_SHOWER_WINDOW_H * place
        usual_h = np.where(self._showers_in_morning, morning_h, evening_h)

        mean_showers = (self._draws_per_day(SHOWER) / self.people)[home]
        showers = (mean_showers + rng.random(len(home))).astype(np.intp)  # rounded at random, which keeps the mean
        person = np.repeat(np.arange(len(home)), showers)
        deviation_h = np.where(self._showers_in_morning[person], MORNING_SHOWER_DEVIATION_H, EVENING_SHOWER_DEVIATION_H)
        return home[person], rng.normal(usual_h[person], deviation_h)

    def _baths(self, rng: np.random.Generator) -> tuple[Rows, Array]:
        """Return the home and the hour of each of a day's baths. A home has at most one, in the evening."""
        home = np.flatnonzero(rng.random(len(self.people)) < self._draws_per_day(BATH))
        return home, rng.uniform(self.homecoming_h[home], self._bed_h[home])


@njit(cache=True)
def _add_tapped(
    tapped_l: Array, home: Rows, began_s: Array, duration_s: Array, litres: Array, start_s: float, end_s: float
) -> None:
    """Add to each home what its draws, which are in the order of their start, take between two times."""
    for row in range(np.searchsorted(began_s, start_s - LONGEST_DRAW_S), np.searchsorted(began_s, end_s)):
        overlap_s = min(end_s - began_s[row], duration_s[row]) - max(start_s - began_s[row], 0.0)
        tapped_l[home[row]] += litres[row] * max(overlap_s, 0.0) / duration_s[row]


def clock_midnight_s(day: date, zone: ZoneInfo) -> float:
    """Return when a day's hours count from. Counting back from noon keeps the waking hours right at a clock change."""
    return datetime.combine(day, time(NOON_H), zone).timestamp() - NOON_H * HOUR_S


def slots_between(start_h: Array, end_h: Array) -> NDArray[np.uint64]:
    """Return a day's half hours as bits, of which those between the two times are set."""
    start_slot = np.round(SLOTS_PER_HOUR * start_h)
    end_slot = np.round(SLOTS_PER_HOUR * end_h)
    return (2**end_slot - 2**start_slot).astype(np.uint64)
