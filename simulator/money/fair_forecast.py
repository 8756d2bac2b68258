"""What a careful buyer would nominate for homes on their own thermostats.

It knows what the controller knows: each kind of device's load since the warm-up began, the weather so far, and the same
weather forecasts. It nominates at the same gate, and re-nominates every quarter hour with the same lead time.

A quarter hour's load is that of the same time on recent like days, scaled by how much colder it will be.
A re-nomination also adds what the latest errors have been seen to imply. The constants are tuned for the least error.
"""

from dataclasses import replace
from itertools import accumulate
from math import ceil
from zoneinfo import ZoneInfo

import numpy as np

from controller.inputs.forecast import DEFAULT_OUTDOOR_C, Inputs, OutdoorBias, by_quarter, issue_forecast
from devices.common.columns import Array, Rows
from devices.common.schedule import (
    DAY_S,
    MINUTE_S,
    QUARTER_H,
    QUARTER_S,
    QUARTERS_PER_DAY,
    local_time_s,
    quarter,
    week_seconds,
)
from devices.common.units import W_PER_KW
from simulator.fleet.occupants import WORKDAYS_PER_WEEK

DAYS_BACK = np.arange(1, 29)
NEIGHBOURS = np.arange(-3, 4)  # the quarter hours around the same time of day

# Each of these has a value for tanks, heat pumps and storage heaters, in the order of `Kind`.
WEIGHT_KEPT_PER_DAY = np.array([0.98, 0.85, 0.7])
UNLIKE_DAY_WEIGHT = np.array([0.02, 0.05, 0.3])  # a working day for a weekend day, or the reverse
NEIGHBOUR_DEVIATION = np.array([0.8, 1.3, 0.3])  # in quarter hours, of the bell that weighs them
WEATHER_MEMORY_H = np.array([1.0, 2.0, 10.0])
SUN_K_PER_KW_M2 = np.array([0.0, 8.0, 22.0])
HEATING_BELOW_C = np.array([-np.inf, 14.0, 19.0])  # a tank's load does not follow the weather
LOAD_WITHOUT_HEATING_K = np.array([1.0, 3.0, 3.0])  # as the cold that would cause as much
_NEARNESS_WEIGHTS = np.exp(-((NEIGHBOURS[:, None] / NEIGHBOUR_DEVIATION) ** 2) / 2)
_PLACE_WEIGHTS = WEIGHT_KEPT_PER_DAY ** DAYS_BACK[:, None, None] * _NEARNESS_WEIGHTS  # (days back, neighbours, kinds)

# A re-nomination regresses its error on the mean errors of so many last quarter hours.
ERROR_WINDOWS = (1, 4, 16)
USUAL_ERROR_SHARES = np.array([0.1, 0.2, 0.2])  # what it takes of each, until it has seen better
USUAL_SHARES_WEIGHT = 48  # in quarter hours of evidence
LEAST_ERROR_KW = 1e-3  # keeps the regression solvable for a kind that draws nothing


class FairForecast:
    """`kind_kw` is (quarter hours from `first_s`, kinds). A forecast reads only the rows before its own issue."""

    def __init__(self, first_s: float, kind_kw: Array, inputs: Inputs, zone: ZoneInfo) -> None:
        count = len(kind_kw)
        self._first_s = first_s
        self._kind_kw = kind_kw
        self._inputs = replace(inputs, price=None)
        self._zone = zone
        week_s = week_seconds(first_s + QUARTER_S * np.arange(count, dtype=float), zone)
        self._quarter_of_day = (week_s % DAY_S // QUARTER_S).astype(np.intp)
        self._is_workday = week_s < WORKDAYS_PER_WEEK * DAY_S
        self._outdoor_c = by_quarter(inputs.outdoor_c, first_s, count, DEFAULT_OUTDOOR_C)
        sun_kw_m2 = np.maximum(by_quarter(inputs.irradiance_w_m2, first_s, count, 0.0), 0.0) / W_PER_KW
        self._felt_c = _felt_c(self._outdoor_c[0], self._outdoor_c, sun_kw_m2)
        self._need_k = _need_k(self._felt_c)

    def day_ahead_kw(self, start_s: float, gate_hour: float) -> Array:
        """Return the load from `start_s` on, as forecast at the gate of the day before, or else at `start_s`.

        It is NaN where there is no earlier day to go by.
        """
        days_kw = []
        day_s = start_s
        while (first := self._row(day_s)) < len(self._kind_kw):
            gate_s = max(local_time_s(day_s, self._zone, days_later=-1, hour=gate_hour), start_s)
            day_s = local_time_s(day_s, self._zone, days_later=1)
            rows = np.arange(first, min(self._row(day_s), len(self._kind_kw)))
            days_kw.append(self._issue(self._row(gate_s), rows).sum(axis=1))
        return np.concatenate(days_kw)

    def renominated_kw(self, start_s: float, lead_minutes: float) -> Array:
        """Return the load from `start_s` on, as forecast this long before each quarter hour, or else at `start_s`."""
        lead = ceil(lead_minutes * MINUTE_S / QUARTER_S)
        first = self._row(start_s)
        rows = range(first, len(self._kind_kw))
        forecast_kw = np.concatenate([self._issue(max(row - lead, first), np.array([row])) for row in rows])
        errors_kw = np.nan_to_num(self._kind_kw[first:] - forecast_kw)
        expected_kw = np.column_stack([_expected_errors_kw(of_kind, lead) for of_kind in errors_kw.T])
        return np.maximum(forecast_kw + expected_kw, 0.0).sum(axis=1)

    def _row(self, time_s: float) -> int:
        return quarter(time_s - self._first_s)

    def _issue(self, now: int, rows: Rows) -> Array:
        """Return (rows, kinds), as forecast at the start of the row `now`."""
        forecast_kw = np.full((len(rows), self._kind_kw.shape[1]), np.nan)
        if not now:
            return forecast_kw
        earlier = self._same_time_on_earlier_days(rows)[:, :, None] + NEIGHBOURS
        is_known = (earlier >= 0) & (earlier < now)
        earlier = earlier.clip(0, now - 1)
        is_alike = self._is_workday[earlier] == self._is_workday[rows, None, None]
        weights = is_known[..., None] * np.where(is_alike[..., None], 1.0, UNLIKE_DAY_WEIGHT) * _PLACE_WEIGHTS
        load_kw = (weights * self._kind_kw[earlier]).sum(axis=(1, 2))
        need_k = (weights * self._need_k[earlier]).sum(axis=(1, 2))
        return np.divide(load_kw * self._coming_need_k(now, rows), need_k, out=forecast_kw, where=need_k > 0)

    def _same_time_on_earlier_days(self, rows: Rows) -> Rows:
        """Return (rows, days back). A change of the clocks in between is made up for."""
        earlier = rows[:, None] - QUARTERS_PER_DAY * DAYS_BACK
        shift = self._quarter_of_day[rows, None] - self._quarter_of_day[np.maximum(earlier, 0)]
        half_day = QUARTERS_PER_DAY // 2
        return np.where(earlier < 0, earlier, earlier + (shift + half_day) % QUARTERS_PER_DAY - half_day)

    def _coming_need_k(self, now: int, rows: Rows) -> Array:
        """Return the need for heat by the weather forecast, which the last measured temperature corrects."""
        last = now - 1
        quarters = int(rows[-1]) - last + 1
        forecast = issue_forecast(self._inputs, self._first_s + last * QUARTER_S, quarters, self._zone)
        bias = OutdoorBias(now_k=self._outdoor_c[last] - forecast.outdoor_c[0])
        outdoor_c = forecast.outdoor_c + bias.ahead_k(quarters)
        felt_c = _felt_c(self._felt_c[last], outdoor_c[1:], forecast.sun_kw_m2[1:])
        return _need_k(felt_c[rows - now])


def _felt_c(before_c: Array | float, outdoor_c: Array, sun_kw_m2: Array) -> Array:
    """Return (quarter hours, kinds): the temperature that the load follows, which lags and counts the sun."""
    driving_c = outdoor_c[:, None] + sun_kw_m2[:, None] * SUN_K_PER_KW_M2
    share = QUARTER_H / WEATHER_MEMORY_H
    return np.array(list(accumulate(driving_c, lambda felt, new: felt + share * (new - felt), initial=before_c))[1:])


def _need_k(felt_c: Array) -> Array:
    return np.maximum(HEATING_BELOW_C - felt_c, 0.0) + LOAD_WITHOUT_HEATING_K


def _expected_errors_kw(errors_kw: Array, lead: int) -> Array:
    """Return each quarter hour's error, as predicted from the errors that were known `lead` quarter hours before."""
    count = len(errors_kw)

    def as_known(values: Array) -> Array:
        return np.concatenate([np.zeros((lead + 1, *values.shape[1:])), values])[:count]

    means_kw = [np.convolve(errors_kw, np.ones(window) / window)[:count] for window in ERROR_WINDOWS]
    latest_kw = as_known(np.column_stack(means_kw))
    # Each quarter hour has a ridge regression of its own, on the pairs that were complete by then.
    squares = as_known(np.cumsum(latest_kw[:, :, None] * latest_kw[:, None, :], axis=0))
    products = as_known(np.cumsum(latest_kw * errors_kw[:, None], axis=0))
    mean_square = as_known(np.cumsum(errors_kw**2) / np.arange(1, count + 1))
    ridge = USUAL_SHARES_WEIGHT * mean_square + LEAST_ERROR_KW**2
    matrices = squares + ridge[:, None, None] * np.eye(len(ERROR_WINDOWS))
    targets = products + ridge[:, None] * USUAL_ERROR_SHARES
    shares = np.linalg.solve(matrices, targets[..., None])[..., 0]
    return (shares * latest_kw).sum(axis=1)
