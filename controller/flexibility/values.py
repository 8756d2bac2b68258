"""What the devices' own plans say heat is worth over the next hours. Dispatch reads them at each device's state.

Prices are in usual prices, so 1 is an ordinary kWh of electricity. A cohort is a set of like devices with one plan.
"""

from dataclasses import dataclass

from devices.common.columns import Array, Columns

KEPT_QUARTERS = 12  # plans are renewed each hour, and serve for this long if that fails


@dataclass(frozen=True, eq=False)
class TankValues(Columns):
    """The plan of each cohort of tanks."""

    surplus: Array  # (cohorts, quarters, levels): the bid less the price, at even levels from empty to full


@dataclass(frozen=True, eq=False)
class RoomValues(Columns):
    """The plan of each cohort of rooms, as (cohorts, quarters). A storage heater's load is that which charges it."""

    load: Array  # the planned power, as a share of that flat out
    surplus: Array  # the bid less the price; 0 while the load is between its limits
    steepness: Array  # the rise in price that would take the load from full to none
    saturation_per_h: Array  # by how much the bid falls for each hour flat out that the room gets beyond its plan
    warmth_k: Array  # the planned temperature above `min_c` while a storage heater's fan runs; else NaN


@dataclass(frozen=True, eq=False)
class Values:
    first_quarter: int  # the number of the quarter hour in which the plans begin
    tanks: TankValues
    rooms: RoomValues
    # (cohorts, quarters): the price that each planned on, less the fleet's. They have no columns without tariffs.
    tank_price_offset: Array
    room_price_offset: Array
    own: "Values | None" = None  # the plans on the homes' own prices, if the fleet's shadow price made these differ

    def covers(self, quarter: int) -> bool:
        return 0 <= quarter - self.first_quarter < self.rooms.load.shape[1]
