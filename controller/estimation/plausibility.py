"""Which descriptions can be believed. A slip of a unit or a digit must cost only the device that has it.

The limits here are assumptions, set well outside what is sold for homes and small businesses.
"""

import numpy as np

from devices.common.columns import Array, Mask
from devices.wire.batches import DescriptionBatch, Kind

LEAST_RATING_KW = 0.1
MOST_PUMP_KW = 500.0
HOUSEHOLD_PUMP_KW = 25.0  # no other number bears out a heat pump's rating, so a larger one must show on its meter
ORDINARY_RATING_KW = 3.0  # stands in for a rating that is not believed

LEAST_VOLUME_L = 4.0
MOST_L_PER_KW = 3000.0
SMALL_TANK_KW = 12.0  # even the smallest tank may have an element of this power
MOST_KW_PER_L = 0.06  # on top of that; it heats a tank in an hour

SHORTEST_CHARGE_H = 0.5  # of a storage heater's core, from empty to full
LONGEST_CHARGE_H = 72.0


def implausible(devices: DescriptionBatch) -> Mask:
    """Return the devices whose rating does not fit their kind, their tank or their core."""
    rated_kw = devices.rated_power_kw
    volume_l = devices.water_volume_l
    most_element_kw = SMALL_TANK_KW + MOST_KW_PER_L * volume_l
    most_kw = np.where(devices.kind == Kind.WATER_HEATER, most_element_kw, MOST_PUMP_KW)
    odd_rating = (rated_kw < LEAST_RATING_KW) | (rated_kw > most_kw)
    odd_tank = (volume_l < LEAST_VOLUME_L) | (volume_l > MOST_L_PER_KW * rated_kw)
    charge_h = devices.core_capacity_kwh / rated_kw
    odd_core = (charge_h < SHORTEST_CHARGE_H) | (charge_h > LONGEST_CHARGE_H)
    return odd_rating | odd_tank | odd_core


def needs_proof(devices: DescriptionBatch) -> Mask:
    """Return the heat pumps that are larger than a household's."""
    return (devices.kind == Kind.HEAT_PUMP) & (devices.rated_power_kw > HOUSEHOLD_PUMP_KW)


def believed_rating_kw(devices: DescriptionBatch) -> Array:
    """Return the rating at which each device counts until its meter says more."""
    return np.where(implausible(devices) | needs_proof(devices), ORDINARY_RATING_KW, devices.rated_power_kw)
