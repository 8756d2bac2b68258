"""Quarter hours as a tariff's local clock and calendar show them."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from devices.common.columns import Mask, Rows
from devices.common.schedule import HOUR_S, MINUTE_S, QUARTER_S

LEAP_YEAR = 2000  # the days of every year are numbered as in a leap year, so that a date keeps its number
DAYS_PER_LEAP_YEAR = 366
MONTHS_PER_YEAR = 12


@dataclass(frozen=True)
class Holidays:
    yearly: frozenset[int] = frozenset()  # as days of the year
    from_easter: frozenset[int] = frozenset()  # in days after Easter Sunday
    once: frozenset[date] = frozenset()

    def __contains__(self, day: date) -> bool:
        if day in self.once or day_of_year(day) in self.yearly:
            return True
        return (day - easter_sunday(day.year)).days in self.from_easter


@dataclass(frozen=True, eq=False)
class LocalQuarters:
    """Where each of some quarter hours lies in the local year, week and day. All count from 0."""

    day_of_year: Rows
    weekday: Rows  # Monday is 0
    holiday: Mask
    quarter_of_day: Rows  # by the clock's face, so four of them come twice on the day that summer time ends


def local_quarters(start_s: float, quarters: int, zone: ZoneInfo, holidays: Holidays) -> LocalQuarters:
    moments = [datetime.fromtimestamp(start_s + QUARTER_S * number, zone) for number in range(quarters)]
    days = [moment.date() for moment in moments]
    number_of = {day: day_of_year(day) for day in set(days)}
    days_off = {day for day in number_of if day in holidays}
    return LocalQuarters(
        day_of_year=_rows([number_of[day] for day in days]),
        weekday=_rows([day.weekday() for day in days]),
        holiday=np.array([day in days_off for day in days], bool),
        quarter_of_day=_rows([moment.hour * HOUR_S + moment.minute * MINUTE_S for moment in moments]) // QUARTER_S,
    )


def _rows(numbers: Sequence[int]) -> Rows:
    return np.array(numbers, np.intp)


def day_of_year(day: date) -> int:
    return (day.replace(year=LEAP_YEAR) - date(LEAP_YEAR, 1, 1)).days


def midnight_s(day: date, zone: ZoneInfo) -> float:
    """Return when a local day begins."""
    return datetime.combine(day, time(), zone).timestamp()


def quarters_in(day: date, zone: ZoneInfo) -> float:
    """Return the length of a local day in quarter hours: 96, or else 92 or 100 when the clocks change."""
    return (midnight_s(day + timedelta(days=1), zone) - midnight_s(day, zone)) / QUARTER_S


def easter_sunday(year: int) -> date:
    """Return the Western Easter Sunday, by Gauss's rule in Lichtenberg's form."""
    century = year // 100
    skipped_leap_days = (3 * century + 3) // 4
    moon_shift = 15 + skipped_leap_days - (8 * century + 13) // 25
    lunar_year = year % 19
    moon_seed = (19 * lunar_year + moon_shift) % 30
    full_moon_in_march = 21 + moon_seed - (moon_seed + lunar_year // 11) // 29
    full_moon = date(year, 3, 1) + timedelta(days=full_moon_in_march - 1)
    return full_moon + timedelta(days=7 - full_moon.isoweekday() % 7)  # the first Sunday after it
