"""What a home's circumstances change in its demand for heat: hours without supply, an absence, a boost, a warm room."""

import numpy as np

from controller.dispatch.heat_demand import HeatDemand
from controller.estimation.estimator import Estimator
from devices.common.columns import Mask
from devices.common.schedule import HOUR_S

# These values are assumptions.
FILL_TIME_MARGIN = 1.3  # on the time that a tank needs to fill, for draws meanwhile
FILL_SPARE_S = 1800.0
FULL_AFTER_BOOST_S = 3 * HOUR_S  # the bath that it was for may come after its end
FROST_C = 8.0  # below which a tank heats even while nobody is at home
BOOST_K = 0.5  # above its default setpoint, up to which a boost heats a room


def tanks_that_cannot_wait(estimator: Estimator, week_s: float, outdoor_c: float, now_s: float) -> Mask:
    """Return, by tank, those that are boosted or lately were, and those that must fill before a long outage."""
    tanks = estimator.tanks
    devices = tanks.devices
    households = estimator.households
    stays_full = households.boosted(now_s - FULL_AFTER_BOOST_S)[tanks.rows]  # with those that are boosted now
    if len(estimator.supply.limited):
        stays_full |= _outage_is_near(estimator, week_s, outdoor_c)
    if not stays_full.any():
        return stays_full
    heating = estimator.activity.heating_water[tanks.rows]
    is_full = tanks.state.low_c >= devices.water_default_setpoint_c - np.where(heating, 0.0, devices.water_deadband_k)
    return households.boosted(now_s)[tanks.rows] | (stays_full & ~is_full)


def _outage_is_near(estimator: Estimator, week_s: float, outdoor_c: float) -> Mask:
    """Return the tanks that have only just enough supply left to fill."""
    tanks = estimator.tanks
    left_s = np.full(len(estimator.devices), np.inf)
    left_s[estimator.supply.limited] = estimator.supply.left_before_long_outage_s(week_s)
    missing_kwh = (tanks.devices.water_default_setpoint_c - tanks.state.mean_c).clip(0) * tanks.kwh_per_k
    heat_kw = estimator.activity.state.water_on_kw[tanks.rows] * tanks.cop(outdoor_c)
    return left_s[tanks.rows] < FILL_TIME_MARGIN * HOUR_S * missing_kwh / heat_kw + FILL_SPARE_S


def water_while_away(estimator: Estimator, water: HeatDemand, now_s: float) -> HeatDemand:
    """Leave each tank cool while its household is away, until it is time to prepare their return."""
    resting = estimator.households.tank_rests(now_s)
    if not resting.any():
        return water
    freezing = estimator.readings.state.low_c < FROST_C
    return HeatDemand(np.where(resting, freezing & water.can, water.must), water.can & (freezing | ~resting))


def space_in_circumstances(estimator: Estimator, space: HeatDemand, now_s: float) -> HeatDemand:
    """Heat a boosted room at once, and never a room that its heat pump may be about to cool."""
    rooms = estimator.rooms
    can = space.can.copy()
    can[estimator.pumps.rows[estimator.climate.may_cool]] = False
    boosted = estimator.households.boosted(now_s)[rooms.rows] & ~rooms.has_core
    must = space.must.copy()
    if boosted.any():
        must[rooms.rows] |= boosted & (rooms.state.room_c < rooms.devices.room_default_setpoint_c + BOOST_K)
    return HeatDemand(must & can, can)
