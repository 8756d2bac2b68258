"""What it costs each home when the fleet makes its heaters *depart* from the home's own price.

A heater's *own plan* is the one without the fleet's shadow price. Its surplus in that plan says what the home loses by
each kWh that is withheld, or wastes by each that is not wanted. Over time these losses add up to the expected rise in
the home's bill. Surpluses are in the usual price of the home's tariff.
"""

from dataclasses import dataclass

import numpy as np

from controller.estimation.estimator import Estimator
from controller.estimation.homes import ByHome
from controller.flexibility.values import RoomValues
from devices.common.columns import Array, Columns, Mask
from devices.common.schedule import HOUR_S
from devices.common.units import KWH_PER_MWH
from devices.wire.batches import DescriptionBatch


@dataclass(frozen=True, eq=False)
class OwnBids:
    """What each device would bid if the fleet asked nothing of it."""

    surplus: Array
    replanned_kw: Array  # the loss, in kW at the usual price, from a room's being heated at another load than its own


@dataclass(frozen=True, eq=False)
class DepartureCosts(Columns):
    cost: Array  # in money, since it was last collected


class Departures(ByHome[DepartureCosts]):
    """Its rows are those of `Homes`."""

    def __init__(self, estimator: Estimator) -> None:
        self._estimator = estimator
        super().__init__()

    def prior(self, devices: DescriptionBatch) -> DepartureCosts:
        return DepartureCosts(cost=np.zeros(len(devices)))

    def count(self, own: OwnBids, willing: Mask, chosen: Mask, commanded: Mask, on_kw: Array, step_s: float) -> None:
        """Add a step in which the fleet ran the `chosen` ones of the devices that were `willing` to."""
        peaks = self._estimator.peaks
        if peaks.prices is None:
            return
        switched = willing & (chosen != (own.surplus > 0))
        lost_kw = np.where(switched, np.abs(own.surplus) * on_kw, 0.0) + np.where(commanded, own.replanned_kw, 0.0)
        usual_kwh = peaks.prices.usual_mwh[peaks.tariff] / KWH_PER_MWH
        self.state.cost[:] += self._estimator.homes.total(lost_kw) * usual_kwh * step_s / HOUR_S

    def take(self) -> dict[str, float]:
        """Return the cost of each home that has had any, and start again."""
        cost = self.state.cost
        costs = dict(zip(self.devices.home[cost > 0], cost[cost > 0].tolist(), strict=True))
        cost[:] = 0.0
        return costs


def own_bids(
    estimator: Estimator,
    surplus: Array,
    to_water: Mask,
    tank_change: Array,
    room_plan: RoomValues,
    own_room_plan: RoomValues,
    slow_price: float,
) -> OwnBids:
    """Return them from each device's `surplus`, and from how its tank's and its room's own plans differ."""
    rooms = estimator.rooms
    change = np.zeros(len(surplus))
    change[rooms.rows] = own_room_plan.surplus - room_plan.surplus
    change[estimator.tanks.rows] = np.where(to_water[estimator.tanks.rows], tank_change, change[estimator.tanks.rows])

    # Within its limits, a room's loss is the triangle under its bid curve. An inverter also follows the slow price.
    follows = estimator.activity.heating_space[rooms.rows] & (estimator.best_load() < 1)
    load = np.clip(room_plan.load - np.where(follows, slow_price / room_plan.steepness, 0.0), 0.0, 1.0)
    replanned_kw = np.zeros(len(surplus))
    replanned_kw[rooms.rows] = own_room_plan.steepness / 2 * (load - own_room_plan.load) ** 2 * estimator.top_kw()
    return OwnBids(surplus + change, replanned_kw)
