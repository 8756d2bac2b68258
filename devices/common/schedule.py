"""Lengths of time, local time, and the weekly comfort schedules that follow the local clock."""

from datetime import datetime, time, timedelta
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from devices.common.columns import Array, Mask

MINUTE_S = 60
QUARTER_S = 900
HOUR_S = 3600
DAY_S = 86_400
WEEK_S = 7 * DAY_S
QUARTER_H = QUARTER_S / HOUR_S
MINUTES_PER_HOUR = 60
HOURS_PER_DAY = 24
DAYS_PER_WEEK = 7
QUARTERS_PER_HOUR = 4
QUARTERS_PER_DAY = 96
DAYS_PER_YEAR = 365

# A comfort schedule has one integer for each day of the week. Its bit k is set if the day's k-th slot asks for comfort.
SLOT_S = 1800
SLOTS_PER_HOUR = HOUR_S // SLOT_S
SLOTS_PER_DAY = DAY_S // SLOT_S
ALL_DAY = np.uint64(2**SLOTS_PER_DAY - 1)

_EPOCH_WEEKDAY = 3  # 1 January 1970 was a Thursday, and Monday is 0
_KEPT_OFFSETS = DAYS_PER_WEEK * QUARTERS_PER_DAY  # each forecast asks for nearly the same times as the last


def week_seconds(times_s: Array, zone: ZoneInfo) -> Array:
    """Return the time on the local clock, in seconds since Monday 00:00."""
    local_s = times_s + np.array([_utc_offset_s(time_s, zone) for time_s in times_s.tolist()])
    return (local_s + _EPOCH_WEEKDAY * DAY_S) % WEEK_S


@lru_cache(maxsize=_KEPT_OFFSETS)
def _utc_offset_s(time_s: float, zone: ZoneInfo) -> float:
    offset = datetime.fromtimestamp(time_s, zone).utcoffset()
    return offset.total_seconds() if offset else 0.0


def in_comfort_hours(comfort_slots: NDArray[np.uint64], week_s: Array) -> Mask:
    """Return (times, devices): whether each device's schedule asks for comfort at each time of the week."""
    slot_of_week = (week_s // SLOT_S).astype(np.intp) % (DAYS_PER_WEEK * SLOTS_PER_DAY)
    day, slot = np.divmod(slot_of_week, SLOTS_PER_DAY)
    bit_number = slot.astype(np.uint64)[:, None]
    return ((comfort_slots.T[day] >> bit_number) & np.uint64(1)).astype(bool)


def in_comfort_at(comfort_slots: NDArray[np.uint64], week_s: float) -> Mask:
    """Return whether each device's schedule asks for comfort at one time of the week."""
    day, slot = divmod(int(week_s // SLOT_S), SLOTS_PER_DAY)
    return (comfort_slots[:, day % DAYS_PER_WEEK] & np.uint64(1 << slot)).astype(bool)


def quarter(time_s: float) -> int:
    """Return the number of the quarter hour that holds a time, counted from the epoch."""
    return int(time_s // QUARTER_S)


def local_time_s(time_s: float, zone: ZoneInfo, days_later: int = 0, hour: float = 0.0) -> float:
    """Return when the local clock shows `hour`, on the day that holds `time_s` or some days later."""
    local_date = datetime.fromtimestamp(time_s, zone).date()
    midnight = datetime.combine(local_date, time(), zone)
    return (midnight + timedelta(days=days_later, hours=hour)).timestamp()
