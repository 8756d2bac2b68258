"""Reading a tariff's hours, days, seasons and holidays from text. A mistake raises a ValueError that names the fix.

Months are written by name, since 01-04 is in January for some readers and in April for others.
"""

import re
from calendar import monthrange
from collections.abc import Sequence
from datetime import date, timedelta

import numpy as np

from controller.tariffs.clock import DAYS_PER_LEAP_YEAR, LEAP_YEAR, Holidays, day_of_year
from devices.common.columns import Mask
from devices.common.schedule import (
    DAYS_PER_WEEK,
    MINUTE_S,
    MINUTES_PER_HOUR,
    QUARTER_S,
    QUARTERS_PER_DAY,
    QUARTERS_PER_HOUR,
)

DAY_NAMES = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday", "holiday")
SUNDAY = DAY_NAMES.index("Sunday")
HOLIDAY = DAY_NAMES.index("holiday")
MONTH_NAMES = (
    *("January", "February", "March", "April", "May", "June"),
    *("July", "August", "September", "October", "November", "December"),
)

_QUARTER_MINUTES = QUARTER_S // MINUTE_S
_SHORTEST_NAME = 3  # letters of a day's or a month's name
_MAX_QUOTED_CHARS = 60
_LEAP_DAY = day_of_year(date(LEAP_YEAR, 2, 29))
_DAY_GROUPS = {"weekdays": "mon-fri", "weekend": "sat-sun", "weekends": "sat-sun", "holidays": "holiday"}

_TO = re.compile(r"[-–—−]|\bto\b")
_TIME = re.compile(r"([0-9]{1,2})(?::([0-5][0-9]))?")
_DAY_AND_MONTH = re.compile(r"(?:(?P<before>[0-9]{1,2})\.? ?)?(?P<month>[a-z]+)\.?(?: ?(?P<after>[0-9]{1,2}))?")
_EASTER = re.compile(r"easter(?:([-+][0-9]{1,2}))?")


def quarters_of_day(spans: Sequence[str]) -> Mask:
    """Return the quarter hours that spans such as "22:00-06:00" hold. A span's end is not part of it."""
    held = np.zeros(QUARTERS_PER_DAY, bool)
    for span in spans:
        ends = _ends(span)
        times = [match for end in ends if (match := _TIME.fullmatch(end))]
        if len(ends) != 2 or len(times) != 2:
            raise ValueError(f'{_quoted(span)} is not a span of hours. Write it like "06:00-22:00"')
        first, end = (_quarter_at(time, span) for time in times)
        if first == end or (first, end) == (QUARTERS_PER_DAY, 0):
            raise ValueError(f'{_quoted(span)} ends when it begins. For the whole day, write "00:00-24:00"')
        _hold(held, first, end - 1)
    return held


def _quarter_at(time: re.Match[str], span: str) -> int:
    minutes = int(time[1]) * MINUTES_PER_HOUR + int(time[2] or 0)
    quarter, beyond = divmod(minutes, _QUARTER_MINUTES)
    if beyond:
        raise ValueError(f"{_quoted(span)} must begin and end on a quarter hour. Write 22:00, not 21:59")
    if quarter > QUARTERS_PER_DAY:
        raise ValueError(f'{_quoted(span)} goes beyond 24:00. Write a span over midnight like "22:00-06:00"')
    return quarter


def kinds_of_day(spans: Sequence[str]) -> Mask:
    """Return which of `DAY_NAMES` are named by texts such as "Mon-Fri", "Sunday" and "holiday"."""
    held = np.zeros(len(DAY_NAMES), bool)
    for span in spans:
        ends = _ends(_DAY_GROUPS.get(span.strip().casefold(), span))
        days = [day for end in ends if (day := _place_of(end, DAY_NAMES)) is not None]
        if len(ends) == 1 and days == [HOLIDAY]:
            held[HOLIDAY] = True
        elif len(days) == len(ends) <= 2 and HOLIDAY not in days:
            _hold(held[:DAYS_PER_WEEK], days[0], days[-1])
        else:
            raise ValueError(f'{_quoted(span)} names no days. Write them like ["Mon-Fri"] or ["Sun", "holiday"]')
    return held


def days_of_year(spans: Sequence[str]) -> Mask:
    """Return the days that seasons such as "Oct-Mar" and "15 Nov - 15 Mar" hold. Both ends are part of a season."""
    held = np.zeros(DAYS_PER_LEAP_YEAR, bool)
    for span in spans:
        ends = _ends(span)
        days = [found for end in ends if (found := _first_and_last_day(end))]
        if not len(days) == len(ends) <= 2:
            raise ValueError(f'{_quoted(span)} is not a season. Write it like "Oct-Mar" or "15 Nov - 15 Mar"')
        first, last = days[0][0], days[-1][1]
        ends_with_february = len(days) == 2 and last == _LEAP_DAY - 1
        _hold(held, first, _LEAP_DAY if ends_with_february else last)
    return held


def read_holidays(texts: Sequence[str]) -> Holidays:
    """Read days such as "25 Dec", "Easter+1" and "2026-05-04"."""
    yearly, from_easter, once = set(), set(), set()
    for text in texts:
        folded = " ".join(text.casefold().split())
        days = _first_and_last_day(folded)
        if days and days[0] == days[1]:
            yearly.add(days[0])
        elif easter := _EASTER.fullmatch(folded.replace(" ", "")):
            from_easter.add(int(easter[1] or 0))
        else:
            once.add(_single_date(text))
    return Holidays(frozenset(yearly), frozenset(from_easter), frozenset(once))


def _single_date(text: str) -> date:
    try:
        return date.fromisoformat(text.strip())
    except ValueError:
        raise ValueError(f'{_quoted(text)} is not a day. Write it like "25 Dec", "Easter+1" or "2026-05-04"') from None


def _first_and_last_day(text: str) -> tuple[int, int] | None:
    """Return the days of the year at both ends of a month, or the same day twice for a date."""
    match = _DAY_AND_MONTH.fullmatch(text)
    place = _place_of(match["month"], MONTH_NAMES) if match else None
    if match is None or place is None or (match["before"] and match["after"]):
        return None
    first = day_of_year(date(LEAP_YEAR, place + 1, 1))
    _, days = monthrange(LEAP_YEAR, place + 1)
    stated = match["before"] or match["after"]
    if stated is None:
        return first, first + days - 1
    day = first + int(stated) - 1
    return (day, day) if 1 <= int(stated) <= days else None


def _ends(span: str) -> list[str]:
    return [" ".join(end.split()) for end in _TO.split(span.casefold())]


def _place_of(word: str, names: Sequence[str]) -> int | None:
    """Return the place of the name that a word gives in full or in short."""
    places = [place for place, name in enumerate(names) if name.casefold().startswith(word)]
    return places[0] if places and len(word) >= _SHORTEST_NAME else None


def _hold(cycle: Mask, first: int, last: int) -> None:
    """Mark the places from the first to the last, going round the end of the day, week or year if need be."""
    count = (last - first) % len(cycle) + 1
    cycle[(first + np.arange(count)) % len(cycle)] = True


def _quoted(text: str) -> str:
    return repr(text[:_MAX_QUOTED_CHARS])


def clock_text(quarter_of_day: int) -> str:
    hour, quarters = divmod(quarter_of_day, QUARTERS_PER_HOUR)
    return f"{hour:02}:{quarters * _QUARTER_MINUTES:02}"


def date_text(number: int) -> str:
    """Return a day of the year in words, such as "1 April"."""
    day = date(LEAP_YEAR, 1, 1) + timedelta(days=number)
    return f"{day.day} {MONTH_NAMES[day.month - 1]}"
