"""The dynamic program of a tank without a sensor, over what is believed of it, and the load that follows from it.

It has the form of `tank_program`, but a level stands for an expected deficit m (see `estimation.sensorless`), and no
draw is ever seen. So m grows steadily, and with it the chance that a draw comes cold. Only a cut-out takes the doubt
away, so a tank that starts to heat goes on until then. V is the cost while it waits, and R while it is *refilling*:

    V_t(m) = min( V_t+1(m + use) + cold cost(m),  R_t(m) )
    R_t(m) = price_t * electricity + cold cost + p * V_t+1(use) + (1 - p) * R_t+1(m' + use)

Here p is the chance that it cuts out in the quarter hour, m' its deficit if it does not, and `use` its draws and loss.
A tank cannot start until m is large enough to have closed its thermostat.
"""

import numpy as np

from controller.estimation.cold_chance import cold_chance
from controller.estimation.kernels import TableView, kernel, view
from controller.flexibility.response import AS_PLANNED, PRICE_OFFSETS, REFILLING_SURPLUS, URGENT_SURPLUS, Response
from controller.flexibility.stores import StoreKind
from controller.flexibility.values import KEPT_QUARTERS, TankValues
from controller.mpc.tank_program import (
    FULL_LEVEL,
    LEVELS,
    NEGLIGIBLE_CHANCE,
    TankProblems,
    TankView,
    add_at_level,
    at_level,
    solve_tanks,
    tank_prices,
    willing_share,
)
from devices.common.columns import Array
from devices.common.schedule import QUARTER_H

COLD_PRICE = 150.0  # of a kWh that is expected to come cold, in usual prices; tuned
CLOSED_FROM_SHARE = 0.9  # of its closing deficit, since a tank heats a little before it is held off; assumed
LEAST_DEFICIT_KWH = 0.01  # stands in for none, so that a full tank has a bid too

# The places in a heating step's outcome.
USED, GOES_ON, NEXT_LEVEL = range(3)


def solve_all_tanks(
    tanks: TankProblems, price: Array, activation_h: float, caution: float = 1.0, quarters: int | None = None
) -> tuple[TankValues, Response]:
    """Return the plans and the summed response of tanks with a sensor and without."""
    sensorless = tanks.lump_kwh > 0
    if not sensorless.any():
        return solve_tanks(tanks, price, activation_h, caution, quarters)
    sensed_values, sensed_response = solve_tanks(tanks.take(~sensorless), price, activation_h, caution, quarters)
    values, response = solve_sensorless(tanks.take(sensorless), price, activation_h, caution)
    surplus = np.empty((len(tanks), *values.surplus.shape[1:]), np.float32)
    surplus[~sensorless] = sensed_values.surplus
    surplus[sensorless] = values.surplus
    return TankValues(surplus), sensed_response + response


def solve_sensorless(
    tanks: TankProblems, price: Array, activation_h: float, caution: float = 1.0
) -> tuple[TankValues, Response]:
    columns = view(TankView, tanks)
    own_price, end_price = tank_prices(tanks, price)
    kept_quarters = min(KEPT_QUARTERS, len(price))
    values = TankValues(np.zeros((len(tanks), kept_quarters, LEVELS), np.float32))
    response = Response.none(len(price))
    # In kWh of electricity, so that a heat pump's tank takes the same risk as an element's.
    cold_cost = caution * COLD_PRICE * _cold_chances(tanks) / tanks.cop.mean(1, keepdims=True)
    totals = (response.up_kw, response.down_kw, response.stored_kwh, response.space_kwh)
    surplus = np.empty((len(price), LEVELS))
    outcomes = np.empty((len(price), LEVELS, 3))
    for tank in range(len(tanks)):
        _find_outcomes(columns, tank, outcomes)
        _find_surplus(columns, tank, outcomes, own_price[tank], end_price[tank], cold_cost[tank], surplus)
        values.surplus[tank] = surplus[:kept_quarters]
        store_kw = response.store_kw[:, StoreKind.HEAT_PUMP_TANK if tanks.pumped[tank] else StoreKind.TANK]
        _add_load(columns, tank, outcomes, surplus, PRICE_OFFSETS, activation_h, response.demand_kw, store_kw, totals)
    return values, response


def _cold_chances(tanks: TankProblems) -> Array:
    """Return (tanks, levels): the chance that a draw comes cold."""
    deficit_kwh = np.outer(tanks.full_kwh, np.linspace(1, 0, LEVELS))
    usable_kwh = tanks.full_kwh[:, None] - tanks.unusable_kwh[:, :1]
    return cold_chance(deficit_kwh, usable_kwh, tanks.lump_kwh[:, None])


@kernel
def _heated(deficit_kwh: float, heat_kwh: float, lump_kwh: float) -> tuple[float, float, float]:
    """Return the heat that a tank is expected to take of `heat_kwh`, the chance that it does not cut out, and its
    deficit in that case. The expected deficit falls by just the heat that is taken.
    """
    deficit_kwh = max(deficit_kwh, LEAST_DEFICIT_KWH)
    midway_kwh = max(deficit_kwh - heat_kwh / 2, lump_kwh)
    kept_share = np.exp(-heat_kwh / midway_kwh)
    after_kwh = lump_kwh + (deficit_kwh - lump_kwh) * kept_share
    return deficit_kwh * (1 - kept_share), deficit_kwh * kept_share / after_kwh, after_kwh


@kernel
def _find_outcomes(tanks: TableView, tank: int, outcomes: Array) -> None:
    """Fill in, by quarter hour and level, what heating brings: the electricity that is used, the chance that the tank
    does not cut out, and its level in that case.
    """
    level_kwh = tanks.full_kwh[tank] / FULL_LEVEL
    for quarter in range(len(outcomes)):
        cop = tanks.cop[tank, quarter]
        power_kw = tanks.power_kw[tank, quarter]
        if quarter and cop == tanks.cop[tank, quarter - 1] and power_kw == tanks.power_kw[tank, quarter - 1]:
            for level in range(LEVELS):
                for part in range(outcomes.shape[2]):
                    outcomes[quarter, level, part] = outcomes[quarter - 1, level, part]
            continue
        for level in range(LEVELS):
            deficit_kwh = (FULL_LEVEL - level) * level_kwh
            taken_kwh, goes_on, after_kwh = _heated(deficit_kwh, power_kw * QUARTER_H * cop, tanks.lump_kwh[tank])
            outcomes[quarter, level, USED] = taken_kwh / cop
            outcomes[quarter, level, GOES_ON] = goes_on
            outcomes[quarter, level, NEXT_LEVEL] = FULL_LEVEL - after_kwh / level_kwh


@kernel
def _find_surplus(
    tanks: TableView, tank: int, outcomes: Array, price: Array, end_price: float, cold_cost: Array, surplus: Array
) -> None:
    """Go back in time, and fill in one tank's `surplus` for each quarter hour and level."""
    level_kwh = tanks.full_kwh[tank] / FULL_LEVEL
    kept_share = 1 - tanks.loss_per_h[tank] * QUARTER_H
    closing_level = FULL_LEVEL - CLOSED_FROM_SHARE * tanks.closing_kwh[tank] / level_kwh
    waiting_cost = np.empty(LEVELS)  # V
    refilling_cost = np.empty(LEVELS)  # R
    later_waiting_cost = np.empty(LEVELS)  # from just after this quarter hour's heating, as is the next
    later_refilling_cost = np.empty(LEVELS)
    for level in range(LEVELS):
        waiting_cost[level] = -end_price / tanks.cop[tank, -1] * level * level_kwh
        refilling_cost[level] = waiting_cost[level]

    for quarter in range(len(price) - 1, -1, -1):
        drawn_kwh = tanks.draw_kw[tank, quarter] * QUARTER_H
        drop_levels = (drawn_kwh - (1 - kept_share) * tanks.ambient_kwh[tank]) / level_kwh
        reserve_level = tanks.reserve_kwh[tank, quarter] / level_kwh
        for level in range(LEVELS):
            next_level = level * kept_share - drop_levels
            later_waiting_cost[level] = at_level(waiting_cost, next_level) + drawn_kwh * cold_cost[level]
            later_refilling_cost[level] = at_level(refilling_cost, next_level) + drawn_kwh * cold_cost[level]

        for level in range(LEVELS):
            used_kwh = outcomes[quarter, level, USED]
            goes_on = outcomes[quarter, level, GOES_ON]
            waiting_cost[level] = later_waiting_cost[level]
            if used_kwh == 0:  # its circuit is dead
                refilling_cost[level] = later_refilling_cost[level]
                surplus[quarter, level] = 0.0
                continue
            refilling_cost[level] = price[quarter] * used_kwh + (1 - goes_on) * later_waiting_cost[FULL_LEVEL]
            refilling_cost[level] += goes_on * at_level(later_refilling_cost, outcomes[quarter, level, NEXT_LEVEL])
            if level == FULL_LEVEL:  # it can take no more
                surplus[quarter, level] = surplus[quarter, level - 1]
                continue
            gain = later_waiting_cost[level] - refilling_cost[level]
            surplus[quarter, level] = gain / used_kwh
            starts = 1.0 if gain > 0 else _share_below(reserve_level, level)
            waiting_cost[level] -= gain * starts * _share_below(closing_level, level)


@kernel
def _add_load(
    tanks: TableView,
    tank: int,
    outcomes: Array,
    surplus: Array,
    price_offsets: Array,
    activation_h: float,
    demand_kw: Array,
    store_kw: Array,
    totals: tuple[Array, Array, Array, Array],
) -> None:
    """Carry the chance of each level forward under one tank's bids, and add its part to the arrays of a `Response`."""
    up_kw, down_kw, stored_kwh, space_kwh = totals
    weight = tanks.weight[tank]
    lump_kwh = tanks.lump_kwh[tank]
    level_kwh = tanks.full_kwh[tank] / FULL_LEVEL
    kept_share = 1 - tanks.loss_per_h[tank] * QUARTER_H
    closing_level = FULL_LEVEL - CLOSED_FROM_SHARE * tanks.closing_kwh[tank] / level_kwh
    waiting = tanks.start[tank] * (1 - tanks.refilling[tank])  # the chance of each level, as are the next three
    refilling = tanks.start[tank] * tanks.refilling[tank]
    later_waiting = np.empty(LEVELS)
    later_refilling = np.empty(LEVELS)
    for quarter in range(len(surplus)):
        cop = tanks.cop[tank, quarter]
        power_kw = tanks.power_kw[tank, quarter]
        reserve_kwh = tanks.reserve_kwh[tank, quarter]
        activation_end = min(quarter + int(activation_h / QUARTER_H), len(surplus) - 1)
        draw_kw = (tanks.draw_kw[tank, quarter] + tanks.draw_kw[tank, activation_end]) / 2

        expected_kw = 0.0
        least_kw = 0.0  # as a mean over an activation that starts now
        most_kw = 0.0
        later_waiting[:] = 0.0
        later_refilling[:] = 0.0
        for level in range(LEVELS):
            chance = waiting[level] + refilling[level]
            if chance < NEGLIGIBLE_CHANCE:
                continue
            held_kwh = level * level_kwh
            deficit_kwh = tanks.full_kwh[tank] - held_kwh
            on_kw = outcomes[quarter, level, USED] / QUARTER_H
            forced_share = _share_below(reserve_kwh / level_kwh, level)
            may_start = waiting[level] * _share_below(closing_level, level)
            closed = may_start + refilling[level]
            on_chance = 0.0
            for place in range(len(price_offsets)):
                starts = max(forced_share, willing_share(surplus[quarter, level] - price_offsets[place]))
                resumes = max(starts, willing_share(REFILLING_SURPLUS - price_offsets[place]))
                heats = may_start * starts + refilling[level] * resumes
                demand_kw[quarter, place] += weight * on_kw * heats
                if place == AS_PLANNED:
                    on_chance = heats
            expected_kw += on_chance * on_kw

            short_kw = min(max(reserve_kwh + draw_kw * activation_h - held_kwh, 0.0) / cop / activation_h, power_kw)
            least_kw += closed * (on_kw if surplus[quarter, level] > URGENT_SURPLUS else short_kw)
            taken_kwh, _, _ = _heated(deficit_kwh, power_kw * activation_h * cop, lump_kwh)
            most_kw += closed * min((taken_kwh / activation_h + draw_kw) / cop, power_kw)
            stored_kwh[quarter] += weight * chance * max(held_kwh - reserve_kwh, 0.0) / cop
            space_kwh[quarter] += weight * chance * deficit_kwh / cop

            goes_on = outcomes[quarter, level, GOES_ON]
            later_waiting[level] += chance - on_chance
            later_waiting[FULL_LEVEL] += on_chance * (1 - goes_on)
            add_at_level(later_refilling, outcomes[quarter, level, NEXT_LEVEL], on_chance * goes_on)
        store_kw[quarter] += weight * expected_kw
        up_kw[quarter] += weight * tanks.offering[tank] * (expected_kw - least_kw)
        down_kw[quarter] += weight * tanks.offering[tank] * (most_kw - expected_kw)

        drawn_kwh = tanks.draw_kw[tank, quarter] * QUARTER_H
        drop_levels = (drawn_kwh - (1 - kept_share) * tanks.ambient_kwh[tank]) / level_kwh
        _use_heat(later_waiting, kept_share, drop_levels, waiting)
        _use_heat(later_refilling, kept_share, drop_levels, refilling)


@kernel
def _use_heat(before: Array, kept_share: float, drop_levels: float, after: Array) -> None:
    """Fill in the chance of each level `after` a quarter hour's loss and draws, from the chances `before`."""
    after[:] = 0.0
    for level in range(LEVELS):
        if before[level] > 0:
            add_at_level(after, level * kept_share - drop_levels, before[level])


@kernel
def _share_below(limit_level: float, level: int) -> float:
    """Return the share of a level's tanks that are below a limit. They lie within half a level of it."""
    return min(max(limit_level - level + 0.5, 0.0), 1.0)
