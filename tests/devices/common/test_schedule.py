"""The local clock and the weekly schedules."""

from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np

from devices.common.schedule import in_comfort_at, week_seconds


def test_a_schedule_is_read_at_its_half_hour_in_any_week():
    slots = np.zeros((2, 7), np.uint64)
    slots[0, 0] = 1  # Monday from 00:00
    slots[1, 6] = 1 << 47  # Sunday from 23:30
    for weeks_s in (-604_800, 0, 604_800):
        found = [in_comfort_at(slots, weeks_s + time_s).tolist() for time_s in (-1801.0, -1.0, 0.0, 1799.0, 1800.0)]
        assert found == [[False, False], [False, True], [True, False], [True, False], [False, False]]


def test_each_zone_has_its_own_clock_across_a_change_to_summer_time():
    times_s = datetime(2024, 3, 31, tzinfo=UTC).timestamp() + np.array([0.0, 3600.0])  # a Sunday
    for zone, hours in (("Europe/Brussels", [1, 3]), ("Europe/London", [0, 2]), ("UTC", [0, 1])):
        assert (week_seconds(times_s, ZoneInfo(zone)) / 3600 - 6 * 24).tolist() == hours
