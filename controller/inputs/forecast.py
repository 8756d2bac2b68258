"""Forecasts of prices and weather, by the quarter hour."""

from dataclasses import dataclass
from itertools import accumulate
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import BaseModel

from controller.inputs.price_forecast import forecast_price
from controller.inputs.series import Series
from controller.tariffs import Tariffs
from devices.common.columns import Array
from devices.common.schedule import DAY_S, HOUR_S, QUARTER_H, QUARTER_S, quarter, week_seconds
from devices.common.units import W_PER_KW

# All values here are assumptions.
DEFAULT_OUTDOOR_C = 8.0  # stands in for a weather file until a device reports the outdoor temperature

# How the fleet's outdoor sensors correct the forecast.
BIAS_MEMORY_S = 3 * DAY_S  # the lasting bias is a mean over about this long
BIAS_FADE_H = 8.0  # the time constant with which the present bias gives way to the lasting one

# How a simulated forecast errs from the recorded weather. The sizes are standard deviations.
ISSUED_EVERY_S = 6 * HOUR_S  # each issue has errors of its own
ERROR_MEMORY_H = 12.0  # the time constant over which errors are correlated
INITIAL_ERROR_K = 0.5
ERROR_GROWTH_H_PER_K = 48  # the error grows by 1 K over this lead time
SUN_ERROR_SHARE = 0.25


@dataclass(frozen=True, eq=False)
class Inputs:
    """The series from which forecasts are made: prices per MWh, and the weather.

    In a simulation, the weather is what will really happen, and `error_seed` gives its forecasts random errors.
    """

    price: Series | None = None
    outdoor_c: Series | None = None
    irradiance_w_m2: Series | None = None
    error_seed: int | None = None
    tariffs: Tariffs | None = None  # what the households pay

    def has_prices(self, start_s: float, end_s: float) -> bool:
        return self.price is not None and self.price.covers(start_s, end_s)


@dataclass(frozen=True, eq=False)
class Forecast:
    """The weather and prices of the coming quarter hours, starting with the present one."""

    start_s: float
    week_s: Array  # the local time at each start, in seconds since Monday 00:00
    outdoor_c: Array
    sun_kw_m2: Array
    price: Array  # per MWh

    def __len__(self) -> int:
        return len(self.week_s)

    def week_s_at(self, time_s: float) -> float:
        """Return the local time of a moment in the first quarter hour, in seconds since Monday 00:00."""
        return self.week_s[0] + time_s - self.start_s


class OutdoorBias(BaseModel):
    """How far the fleet's own outdoor sensors read above the forecast."""

    now_k: float = 0.0  # at the latest reading
    lasting_k: float = 0.0  # the running mean
    watched_s: float = 0.0  # the time that the running mean spans

    def observe(self, offset_k: float, step_s: float) -> None:
        self.watched_s = min(self.watched_s + step_s, BIAS_MEMORY_S)
        self.now_k = offset_k
        self.lasting_k += (offset_k - self.lasting_k) * step_s / self.watched_s

    def ahead_k(self, quarters: int) -> Array:
        """Return the bias to expect in each coming quarter hour."""
        lead_h = np.arange(quarters) * QUARTER_H
        fade = np.exp(-lead_h / BIAS_FADE_H)
        return self.lasting_k + (self.now_k - self.lasting_k) * fade


def by_quarter(series: Series | None, start_s: float, quarters: int, default: float) -> Array:
    """Return quarter-hour means. Outside the series, its first or last day repeats."""
    if series is None:
        return np.full(quarters, default)
    times_s = start_s + QUARTER_S * np.arange(quarters, dtype=float)
    if series.end_s - series.start_s >= DAY_S:
        days_after_end = np.ceil(np.maximum(times_s + QUARTER_S - series.end_s, 0) / DAY_S)
        times_s -= DAY_S * days_after_end
        days_before_start = np.ceil(np.maximum(series.start_s - times_s, 0) / DAY_S)
        times_s += DAY_S * days_before_start
    earliest_s = times_s.min()
    position = np.rint((times_s - earliest_s) / QUARTER_S).astype(np.intp)
    means = series.means(earliest_s, QUARTER_S, position.max() + 1)
    return means[position]


def issue_forecast(inputs: Inputs, now_s: float, quarters: int, zone: ZoneInfo) -> Forecast:
    """Return the forecast as issued, before the fleet's own sensors correct it."""
    start_s = float(quarter(now_s) * QUARTER_S)
    outdoor_c = by_quarter(inputs.outdoor_c, start_s, quarters, default=DEFAULT_OUTDOOR_C)
    irradiance_w_m2 = by_quarter(inputs.irradiance_w_m2, start_s, quarters, default=0.0)
    sun_kw_m2 = np.maximum(irradiance_w_m2, 0) / W_PER_KW
    if inputs.error_seed is not None:
        error_k, sun_error_share = forecast_errors(inputs.error_seed, start_s, quarters)
        outdoor_c = outdoor_c + error_k
        sun_kw_m2 = sun_kw_m2 * np.maximum(1 + sun_error_share, 0)
    return Forecast(
        start_s=start_s,
        week_s=week_seconds(start_s + QUARTER_S * np.arange(quarters), zone),
        outdoor_c=outdoor_c,
        sun_kw_m2=sun_kw_m2,
        price=_price_by_quarter(inputs.price, start_s, quarters, zone),
    )


def _price_by_quarter(series: Series | None, start_s: float, quarters: int, zone: ZoneInfo) -> Array:
    """Return the series' own prices, and beyond its end a forecast of them."""
    price = by_quarter(series, start_s, quarters, default=0.0)
    if series is not None and series.end_s - series.start_s >= DAY_S:
        times_s = start_s + QUARTER_S * np.arange(quarters)
        unknown = times_s + QUARTER_S > series.end_s
        if unknown.any():
            price[unknown] = forecast_price(series, times_s[unknown], zone)
    return price


def forecast_errors(seed: int, start_s: float, quarters: int) -> tuple[Array, Array]:
    """Return the latest issue's errors from `start_s` on: in the temperature in K, and in the sunshine as a share."""
    issue, age_s = divmod(int(start_s), ISSUED_EVERY_S)
    quarters_from_issue = age_s // QUARTER_S + quarters
    random = np.random.default_rng([seed, issue % 2**32])  # a seed may not be negative, as an issue before 1970 is
    temperature_noise, sun_noise = _correlated_noise(random, quarters_from_issue).T
    lead_h = np.arange(quarters_from_issue) * QUARTER_H
    error_k = temperature_noise * (INITIAL_ERROR_K + lead_h / ERROR_GROWTH_H_PER_K)
    return error_k[-quarters:], SUN_ERROR_SHARE * sun_noise[-quarters:]


def _correlated_noise(random: np.random.Generator, quarters: int) -> Array:
    """Return two columns of first-order autoregressive noise with unit variance."""
    shocks = random.standard_normal((quarters, 2))
    correlation = float(np.exp(-QUARTER_H / ERROR_MEMORY_H))
    shocks[1:] *= np.sqrt(1 - correlation**2)
    # scipy.signal.lfilter does the same, but importing it would delay every command by over a second.
    columns = [accumulate(column, lambda last, shock: correlation * last + shock) for column in shocks.T.tolist()]
    return np.array([list(column) for column in columns]).T
