"""Each device's bid, read from its plan at its present state.

A bid is given as a surplus: what a kWh is worth to the device, less the price that it planned on, in usual prices.
A store's *fill* runs from 0 for empty to 1 for full.
"""

import numpy as np

from controller.dispatch.heat_demand import HeatDemand
from controller.estimation import connections
from controller.estimation.estimator import Estimator
from controller.estimation.registry import heats_room
from controller.flexibility.cohorts import NO_COHORT
from controller.flexibility.values import RoomValues, Values
from devices.common.columns import Array, Mask, Rows
from devices.common.schedule import quarter as quarter_of

NO_BID = -1e6  # the surplus of a store that can take no heat; below any other

# The values from here on are assumptions. Until a device has a plan, it bids to keep its store about this full.
UNPLANNED_TANK_FILL = 0.7
UNPLANNED_ROOM_FILL = 0.4
UNPLANNED_LOAD = 0.4  # of a room heater's top load
UNPLANNED_STEEPNESS = 0.5  # by how much its bid falls from empty to full

# What a running device adds to its bid, so that it is not switched for a trifle.
ELEMENT_BONUS = 0.04  # while an element heats a tank
PUMP_BONUS = 0.1  # while a heat pump does
JUST_STARTED_BONUS = 0.1
JUST_STARTED_S = 600

TIE_BREAK = 0.03  # spreads like devices over many levels of the stack, so that the threshold can part them


def tank_surplus(plans: Values | None, quarter: int, cohort: Rows, fill: Array) -> Array:
    """Return each tank's surplus in a quarter hour. Its cohort's plan has it at even fills from empty to full."""
    unplanned = UNPLANNED_STEEPNESS * (UNPLANNED_TANK_FILL - fill)
    if plans is None or not plans.covers(quarter) or not len(plans.tanks):
        return unplanned
    by_fill_level = plans.tanks.surplus[:, quarter - plans.first_quarter]
    top_fill_level = by_fill_level.shape[1] - 1
    fill_level = fill.clip(0, 1) * top_fill_level
    fill_level_below = np.minimum(fill_level.astype(np.intp), top_fill_level - 1)
    below = by_fill_level[cohort, fill_level_below]
    above = by_fill_level[cohort, fill_level_below + 1]
    planned = below + (fill_level - fill_level_below) * (above - below)
    return np.where(cohort == NO_COHORT, unplanned, planned)


def room_plans(plans: Values | None, quarter: int, cohort: Rows, fill: Array) -> RoomValues:
    """Return each room's plan for a quarter hour, which is its cohort's if it has one."""
    by_room = RoomValues(
        load=np.full(len(fill), UNPLANNED_LOAD),
        surplus=UNPLANNED_STEEPNESS * (UNPLANNED_ROOM_FILL - fill),
        steepness=np.full(len(fill), UNPLANNED_STEEPNESS),
        saturation_per_h=np.zeros(len(fill)),
        warmth_k=np.full(len(fill), np.nan),
    )
    if plans is None or not plans.covers(quarter) or not len(plans.rooms):
        return by_room
    planned = cohort != NO_COHORT
    by_cohort = plans.rooms.columns()
    for name, column in by_room.columns().items():
        this_quarter = by_cohort[name][:, quarter - plans.first_quarter]
        np.copyto(column, this_quarter[cohort], where=planned)
    return by_room


def price_gains(
    estimator: Estimator, plans: Values | None, water_cohort: Rows, space_cohort: Rows, now_s: float
) -> tuple[Array | float, Array | float]:
    """Return, by tank and by room, how far its home's price is below the one that it planned on, as the sun comes."""
    prices = estimator.peaks.prices
    if prices is None or plans is None or not plans.covers(quarter_of(now_s)):
        return 0.0, 0.0

    def gain(planned_offset: Array, cohort: Rows, rows: Rows, draw_kw: Array) -> Array | float:
        if not planned_offset.size:
            return 0.0
        planned = planned_offset[cohort[rows], quarter_of(now_s) - plans.first_quarter]
        present = connections.present_offset(estimator, prices, rows, draw_kw, now_s)
        return np.where(cohort[rows] == NO_COHORT, 0.0, planned - present)

    return (
        gain(plans.tank_price_offset, water_cohort, estimator.tanks.rows, connections.tank_draw_kw(estimator)),
        gain(plans.room_price_offset, space_cohort, estimator.rooms.rows, connections.room_draw_kw(estimator)),
    )


def choose_store(
    estimator: Estimator,
    water: HeatDemand,
    space: HeatDemand,
    surplus_by_tank: Array,
    surplus_by_room: Array,
    slow_price: float,
    now_s: float,
) -> tuple[Mask, Array]:
    """Return whether each device would heat its tank rather than its room or core, and its surplus for running."""
    activity = estimator.activity.state
    tanks = estimator.tanks
    bonus = np.where(tanks.by_heat_pump, PUMP_BONUS, ELEMENT_BONUS)
    water_surplus = np.full(len(activity), NO_BID)
    water_surplus[tanks.rows] = surplus_by_tank + np.where(estimator.activity.heating_water[tanks.rows], bonus, 0.0)
    water_surplus[~water.can] = NO_BID
    space_surplus = np.full(len(activity), NO_BID)
    space_surplus[estimator.rooms.rows] = surplus_by_room
    space_surplus[~space.can] = NO_BID

    # Unless its room must heat, a heat pump puts its tank first if that outbids the room or the slow price.
    prefers_water = water.can & ~space.must & (water_surplus > np.minimum(space_surplus, slow_price))
    to_water = water.must | prefers_water | ~heats_room(estimator.devices)

    just_started = activity.running & (now_s - activity.started_s < JUST_STARTED_S)
    surplus = np.maximum(water_surplus, space_surplus) + np.where(just_started, JUST_STARTED_BONUS, 0.0)
    return to_water, surplus + TIE_BREAK * (activity.scatter - 0.5)
