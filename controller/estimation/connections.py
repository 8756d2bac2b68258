"""What a home's connection to the grid means for each of its heaters: the price it pays, and the power it has.

Prices are in usual prices. Heaters of one home share its surplus sun, its cap, its fuse and a grid operator's limit.
"""

from dataclasses import dataclass

import numpy as np

from controller.estimation.beliefs import Beliefs
from controller.estimation.homes import hour_of_day
from controller.inputs.forecast import Forecast
from controller.inputs.tariff_prices import TariffPrices
from devices.common.columns import Array, Mask, Rows
from devices.common.schedule import QUARTER_S

# The least power that §14a EnWG leaves a home (BK6-22-300, at second hand).
DIMMED_KW = 4.2
LARGE_PUMP_FROM_KW = 11.0
LARGE_PUMP_SHARE = 0.4  # of its rating
SECOND_PUMP_FACTOR = 0.8  # on `DIMMED_KW`, for each pump but the first
FACTOR_FALL_PER_PUMP = 0.05
LEAST_FACTOR = 0.45

# Values without a reason beside them are assumptions.
LEAST_DRAW_KW = 0.1  # keeps a divisor above zero
USUAL_LOAD = 0.5  # of its top load, at which an inverter is taken to use surplus sun
SURE_SUN_SHARE = 0.4  # of the panels' forecast, which is counted on under a cap
LEAST_MEAN_SHARE = 1.0  # of its mean power, on which a room's heater plans under a cap even in a busy hour

# For cohorts, these differences are about equally telling.
SUN_STEP = 0.25  # of a heater's power
ROOM_STEP = 0.3


@dataclass(frozen=True, eq=False)
class HomeTerms:
    """What some heaters plan on, as (heaters, quarter hours)."""

    limit_kw: Array
    price_offset: Array  # their own price less the fleet's; without tariffs it has no columns


def home_terms(
    beliefs: Beliefs, rows: Rows, draw_kw: Array, forecast: Forecast, prices: TariffPrices | None
) -> HomeTerms:
    """Return it for the devices in `rows`, which draw `draw_kw` while they run."""
    homes = beliefs.homes
    no_offset = np.zeros((len(rows), 0))
    if not homes.in_use:
        return HomeTerms(np.full((len(rows), len(forecast)), np.inf), no_offset)
    home = homes.of_device[rows]
    hours = hour_of_day(forecast.week_s)
    share = _share_of_home(beliefs)[rows, None]
    use_kw = homes.state.use_kw[home][:, hours]
    pv_kw = homes.expected_pv_kw(home, forecast)
    surplus_kw = share * np.maximum(pv_kw - use_kw, 0.0)

    taken_kw = use_kw + beliefs.peaks.risk_kw(home, hours) - SURE_SUN_SHARE * pv_kw
    least_kw = np.where(beliefs.activity.is_pump[rows], LEAST_MEAN_SHARE, 0.0)
    least_kw *= beliefs.activity.state.mean_kw[rows]
    limit_kw = np.maximum(share * (beliefs.peaks.cap_kw[home, None] - taken_kw), least_kw[:, None])
    limit_kw = np.minimum(limit_kw, share * np.maximum(homes.usable_kw[home, None] - taken_kw, 0.0))
    starts_s = forecast.start_s + QUARTER_S * np.arange(len(forecast))
    limited = starts_s < beliefs.households.state.limit_until_s[rows, None]
    if limited.any():
        limit_kw = np.where(limited, np.minimum(limit_kw, share * grid_limit_kw(beliefs)[home, None]), limit_kw)
    if prices is None:
        return HomeTerms(limit_kw, no_offset)

    tariff = beliefs.peaks.tariff[home]
    sunny_share = np.minimum(surplus_kw / np.maximum(draw_kw, LEAST_DRAW_KW)[:, None], 1.0)
    price = prices.importing[tariff] - sunny_share * (prices.importing[tariff] - prices.exporting[tariff])
    return HomeTerms(limit_kw, price - prices.fleet_price)


def _share_of_home(beliefs: Beliefs) -> Array:
    """Return the part of its home's power that each device plans on. A small need gets more than its proportion."""
    weight = np.sqrt(np.maximum(beliefs.activity.state.mean_kw, LEAST_DRAW_KW))
    return weight / beliefs.homes.total(weight)[beliefs.homes.of_device]


def likeness(beliefs: Beliefs, rows: Rows, draw_kw: Array, now_s: float) -> tuple[list[Rows | Mask], list[Array]]:
    """Return the kinds and the features of these devices' homes, by which they may share a plan."""
    homes = beliefs.homes
    if not homes.in_use:
        return [], []
    home = homes.of_device[rows]
    per_draw_kw = _share_of_home(beliefs)[rows] / np.maximum(draw_kw, LEAST_DRAW_KW)
    surplus_kw = np.maximum((homes.state.mean_pv_kw - homes.state.use_kw).max(1), 0.0)
    room_kw = np.minimum(beliefs.peaks.cap_kw, homes.usable_kw) - homes.state.high_kw.mean(1)
    sunny_share = np.minimum(surplus_kw[home] * per_draw_kw, 1.0)
    kinds: list[Rows | Mask] = [beliefs.peaks.tariff[home], beliefs.households.limited(now_s)[rows], sunny_share > 0]
    return kinds, [sunny_share / SUN_STEP, np.minimum(room_kw[home] * per_draw_kw, 1.0) / ROOM_STEP]


def tank_draw_kw(beliefs: Beliefs) -> Array:
    return beliefs.activity.state.water_on_kw[beliefs.tanks.rows]


def room_draw_kw(beliefs: Beliefs) -> Array:
    return beliefs.top_kw() * np.maximum(beliefs.best_load(), USUAL_LOAD)


def present_offset(beliefs: Beliefs, prices: TariffPrices, rows: Rows, draw_kw: Array, now_s: float) -> Array:
    """Return these devices' own price less the fleet's, with the sun that their homes have left over right now."""
    homes = beliefs.homes
    activity = beliefs.activity.state
    home = homes.of_device[rows]
    running_kw = homes.total(np.where(activity.running, activity.power_kw, 0.0))[home]
    surplus_kw = homes.state.surplus_kw[home]
    # Those that run share the surplus, and one that would start gets what they leave.
    if_running = surplus_kw / np.maximum(running_kw, LEAST_DRAW_KW)
    if_starting = np.maximum(surplus_kw - running_kw, 0.0) / np.maximum(draw_kw, LEAST_DRAW_KW)
    sunny_share = np.minimum(np.where(activity.running[rows], if_running, if_starting), 1.0)
    place = prices.place(now_s)
    tariff = beliefs.peaks.tariff[home]
    importing = prices.importing[tariff, place]
    return importing - sunny_share * (importing - prices.exporting[tariff, place]) - prices.fleet_price[place]


def has_cap(beliefs: Beliefs) -> Mask | bool:
    """Return the devices whose homes pay for their peak."""
    return beliefs.homes.in_use and np.isfinite(beliefs.peaks.cap_kw)[beliefs.homes.of_device]


def is_cheap(beliefs: Beliefs, for_fleet: bool, now_s: float) -> Mask | bool:
    """Return, by tank, whether this is one of its home's cheapest quarter hours. Without tariffs, the fleet's count."""
    prices = beliefs.peaks.prices
    if prices is None:
        return for_fleet
    return prices.is_cheap[beliefs.peaks.tariff[beliefs.homes.of_device[beliefs.tanks.rows]], prices.place(now_s)]


def grid_limit_kw(beliefs: Beliefs) -> Array:
    """Return, by home, what a grid operator's limit lets its heaters take from the grid while it holds."""
    homes = beliefs.homes
    is_pump = beliefs.activity.is_pump
    further_pumps = np.maximum(homes.total(is_pump.astype(float)) - 1, 0.0)
    factor = np.maximum(SECOND_PUMP_FACTOR - FACTOR_FALL_PER_PUMP * (further_pumps - 1), LEAST_FACTOR)
    large_kw = homes.total(
        np.where(is_pump & (beliefs.meters.rating_kw > LARGE_PUMP_FROM_KW), beliefs.meters.rating_kw, 0.0)
    )
    guaranteed_kw = np.maximum(DIMMED_KW, LARGE_PUMP_SHARE * large_kw) + further_pumps * factor * DIMMED_KW
    stated_kw = np.full(len(homes.rows), np.nan)
    np.fmin.at(stated_kw, homes.of_device, beliefs.households.state.limit_kw)
    return np.where(np.isnan(stated_kw), guaranteed_kw, stated_kw)
