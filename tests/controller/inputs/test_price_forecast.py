from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from controller.inputs.forecast import Inputs, issue_forecast
from controller.inputs.price_forecast import cut_off, known_until_s
from controller.inputs.series import Series

BRUSSELS = ZoneInfo("Europe/Brussels")
PUBLISHED_HOUR = 12 + 55 / 60


def at(text):
    return datetime.fromisoformat(text).timestamp()


@pytest.mark.parametrize(
    ("now", "known_until"),
    [
        ("2025-01-15T11:54:59Z", "2025-01-15T23:00Z"),
        ("2025-01-15T11:55:00Z", "2025-01-16T23:00Z"),
        ("2025-07-15T10:54:59Z", "2025-07-15T22:00Z"),
        ("2025-07-15T10:55:00Z", "2025-07-16T22:00Z"),
        ("2025-03-29T12:00:00Z", "2025-03-30T22:00Z"),  # a day of 23 hours
        ("2025-01-15T23:30:00Z", "2025-01-16T23:00Z"),  # the market's day has turned before London's
    ],
)
def test_tomorrow_is_known_from_five_to_one_in_central_europe(now, known_until):
    assert known_until_s(at(now), PUBLISHED_HOUR) == at(known_until)


def test_a_series_is_cut_off_at_a_time():
    price = Series(3600.0, 3600, np.arange(5.0))
    assert cut_off(price, 3 * 3600).values.tolist() == [0, 1]
    assert cut_off(price, 3600) is None


def test_a_saturday_is_forecast_from_weekends_and_not_from_the_friday_before():
    working_day = 100 + 50 * np.sin(np.arange(24))
    week = np.concatenate([np.tile(working_day, 5), np.full(48, 20.0)])
    until_friday = Series(at("2025-01-06T00:00+01:00"), 3600, np.tile(week, 3)[: 19 * 24])
    forecast = issue_forecast(Inputs(until_friday), until_friday.end_s - 3600, 4 + 3 * 96, BRUSSELS)
    known, saturday, _, monday = np.split(forecast.price, [4, 100, 196])
    assert known == pytest.approx(working_day[-1])
    assert np.abs(saturday - 20).mean() < 0.5 * np.abs(working_day - 20).mean()
    assert monday[::4] == pytest.approx(working_day, abs=4)
