"""A household that goes away comes back to a warm home and disinfected water. A boost heats at once."""

import numpy as np
import pytest

from devices.wire.inbox import HouseholdRequest
from tests.cases.odd_homes import OddHomes

AWAY_H = 54
STEPS_PER_HOUR = 12
LOG = {
    "room_c": lambda homes: homes.fleet.temperatures().room_c,
    "twin_c": lambda homes: homes.twin.temperatures().room_c,
    "low_c": lambda homes: homes.estimator.readings.state.low_c,
    "told_water": lambda homes: homes.estimator.activity.state.told_water,
}


def homes_that_ask(prices=None, **wishes_h):
    options = {"prices": prices} if prices else {}
    homes = OddHomes(12, [], outdoor_c=2, step_s=300, fleet={"quirk_share": 0}, log=LOG, **options)
    wishes = {name: homes.loop.time_s + 3600 * hours for name, hours in wishes_h.items()}
    homes.estimator.households.take_in([HouseholdRequest(home, **wishes) for home in homes.estimator.devices.home])
    return homes


@pytest.fixture(scope="module")
def away():
    homes = homes_that_ask(away_until_s=AWAY_H)
    for fleet in (homes.fleet, homes.twin):
        fleet.draws_l = lambda start_s, end_s: np.zeros(12)
    return homes.run(AWAY_H)


def test_an_empty_home_uses_less_and_raises_no_alarm(away):
    used_kwh, twin_kwh = away.totals("energy_kwh", slice(None))
    assert used_kwh < twin_kwh
    assert (
        np.nanmean(away.seen("room_c")[12 * STEPS_PER_HOUR]) < np.nanmean(away.seen("twin_c")[12 * STEPS_PER_HOUR]) - 1
    )
    assert not away.seen("told_water")[6 : 29 * STEPS_PER_HOUR].any()
    assert not away.named()


def test_it_is_warm_and_its_water_is_disinfected_on_the_return(away):
    now = away.fleet.temperatures()
    heated = ~np.isnan(now.room_c)
    has_tank = ~np.isnan(now.outlet_c)
    assert np.all(now.room_c[heated] >= now.room_min_c[heated])
    assert np.all(now.outlet_c[has_tank] > 50)
    hot_steps = (away.seen("low_c")[-24 * STEPS_PER_HOUR :, has_tank] >= 60).sum(0)
    assert np.all(hot_steps >= STEPS_PER_HOUR)


def test_a_boost_fills_the_tank_whatever_the_price():
    dear_now = [500] * 6 + [10] * 18
    boosted = homes_that_ask(dear_now, boost_until_s=2)
    boosted.fleet.set_water_c(46)
    waiting = boosted.loop.copy()
    waiting.controller.devices.estimator.households.state.boost_until_s[:] = 0
    boosted.run(1.5)
    for _ in range(18):
        waiting.step()
    warmer_k = boosted.fleet.temperatures().tank_mean_c - waiting.fleet.temperatures().tank_mean_c
    assert np.nanmin(warmer_k) > -1
    assert np.nanmean(warmer_k) > 4
