"""Which day-ahead prices are known at a given moment, and a forecast of those that are not."""

from dataclasses import replace
from zoneinfo import ZoneInfo

import numpy as np

from controller.inputs.series import Series
from devices.common.columns import Array
from devices.common.schedule import DAY_S, QUARTER_S, QUARTERS_PER_DAY, local_time_s, quarter, week_seconds

MARKET_ZONE = ZoneInfo("Europe/Brussels")  # Europe's day-ahead auction trades whole days of Central European time
WEEKEND_FROM_S = 5 * DAY_S

# These were tuned on Belgian prices of January to April 2024.
PRICE_DAYS_BACK = 14
KEPT_PER_DAY = 0.8  # the weight of a past day, against that of the day after it
UNLIKE_DAY_WEIGHT = 0.1  # of a working day in the forecast for a weekend, and the other way round
LAST_DAY_SHARE = 0.3  # of how far the last known day lay from the days like it; it halves again each day ahead


def publication_s(time_s: float, published_hour: float) -> float:
    """Return when the price of a moment becomes known, which is on the day before."""
    return local_time_s(time_s, MARKET_ZONE, days_later=-1, hour=published_hour)


def known_until_s(now_s: float, published_hour: float) -> float:
    """Return the end of the last day whose prices have been published."""
    tomorrow_is_known = now_s >= local_time_s(now_s, MARKET_ZONE, hour=published_hour)
    return local_time_s(now_s, MARKET_ZONE, days_later=2 if tomorrow_is_known else 1)


def cut_off(price: Series, end_s: float) -> Series | None:
    """Return the prices of the steps that begin before `end_s`, or None if there are none."""
    steps = int(np.ceil((end_s - price.start_s) / price.step_s))
    return replace(price, values=price.values[:steps]) if steps > 0 else None


def forecast_price(price: Series, times_s: Array, zone: ZoneInfo) -> Array:
    """Return the price of quarter hours after the end of a series, which holds a day or more.

    It is a mean over that time of the recent days, of which the later and the like ones weigh most.
    """
    end_s = quarter(price.end_s) * QUARTER_S
    days = min(max(int((end_s - price.start_s) // DAY_S), 1), PRICE_DAYS_BACK)
    past = price.means(end_s - days * DAY_S, QUARTER_S, days * QUARTERS_PER_DAY).reshape(days, QUARTERS_PER_DAY)
    days_ahead, quarter_of_day = np.divmod((times_s - end_s).astype(np.intp) // QUARTER_S, QUARTERS_PER_DAY)

    # Each day is known by its middle, and day 0 is the first after the series.
    wanted_days, wanted_day = np.unique(days_ahead, return_inverse=True)
    numbers = np.concatenate([np.arange(-days, 0), wanted_days])
    is_weekend = week_seconds(end_s + DAY_S * (numbers + 0.5), zone) >= WEEKEND_FROM_S
    weight = np.where(is_weekend[:, None] == is_weekend[:days], 1.0, UNLIKE_DAY_WEIGHT)
    weight *= KEPT_PER_DAY ** np.arange(days)[::-1]
    usual = weight @ past / weight.sum(1, keepdims=True)

    surprise = past[-1] - usual[days - 1]
    lasting_share = LAST_DAY_SHARE * 0.5**days_ahead
    return usual[days + wanted_day, quarter_of_day] + lasting_share * surprise[quarter_of_day]
