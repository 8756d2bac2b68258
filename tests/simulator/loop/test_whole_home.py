"""Homes with other load and panels, on their own tariffs and under their own limits."""

from types import SimpleNamespace

import numpy as np
import pytest

from controller.core.shard import Shard
from controller.dispatch.home_guard import reheats_that_can_wait
from controller.dispatch.reasons import Reason
from devices.wire.batches import Kind
from devices.wire.inbox import HouseholdRequest, Inbox
from devices.wire.messages import Target, utc
from simulator.loop.closed_loop import ClosedLoop
from tests.simulator.loop.homes import NO_RESERVE, TANKS, run_for, world_of

ON_PRICES = {"target_weight": 0, "price_weight": 1}
HEATERS = {"tank_share": 0, "heat_pump_share": 1, "storage_heater_share": 1}
NOON_TARIFF = """
currency = "EUR"
timezone = "Europe/Brussels"
vat_pct = 0
[energy]
price_kwh = 0.3
[[fees]]
name = "Grid"
periods = [{ hours = "10:00-15:00", price_kwh = 0.01 }, { hours = "15:00-10:00", price_kwh = 0.2 }]
"""


def loop_of(homes, **changes):
    return ClosedLoop(world_of(homes, **{"tariff": "flanders", "step_s": 300, "reserve": NO_RESERVE} | changes))


def kw_by_home(loop, hours):
    """Return (steps, homes): what their heaters really drew."""
    rows = []
    for _ in range(round(hours * 3600 / loop.step_s)):
        loop.step()
        rows.append(np.bincount(loop.fleet.home_index, loop.fleet.power_kw))
    return np.array(rows)


@pytest.fixture(scope="module")
def summer_day(tmp_path_factory):
    """Tanks on a day whose wholesale price is lowest at night. Half of them pay least at noon, and half have panels."""
    path = tmp_path_factory.mktemp("tariffs") / "noon.toml"
    path.write_text(NOON_TARIFF)
    fleet = TANKS | {"tariff_shares": {"noon": 0.5}, "pv_share": 0.5}
    loop = loop_of(48, fleet=fleet, tariffs={"noon": str(path)}, start="2026-06-15", control=ON_PRICES, warm_up_days=2)
    by_step_kw = kw_by_home(loop, 24)
    return loop, by_step_kw[9 * 12 : 17 * 12].sum(0) / by_step_kw.sum(0)


def test_each_tank_heats_when_its_own_home_pays_least(summer_day):
    loop, by_day_share = summer_day
    connections = loop.fleet.connections
    on_noon = connections.tariff == "noon"
    assert by_day_share[on_noon & ~connections.has_pv].mean() > 0.55
    assert by_day_share[~on_noon & ~connections.has_pv].mean() < 0.3


def test_a_home_with_panels_heats_with_its_surplus_although_the_night_is_cheaper(summer_day):
    loop, by_day_share = summer_day
    connections = loop.fleet.connections
    assert by_day_share[(connections.tariff == "") & connections.has_pv].mean() > 0.6


def test_a_fleet_that_asks_nothing_of_its_homes_owes_them_nothing(summer_day):
    loop, _ = summer_day
    assert sum(loop.controller.take_departure_credits().values()) == pytest.approx(0, abs=1e-3)


def test_what_is_known_of_whole_homes_survives_a_restart(summer_day):
    loop, _ = summer_day
    shard = loop.controller.devices
    restored = Shard(shard.settings)
    restored.restore(shard.snapshot())
    assert shard.estimator.peaks.state.earlier_kw.max() + shard.estimator.peaks.state.today_kw.max() > 2
    for table in ("homes", "peaks"):
        for name, column in shard.tables[table].state.columns().items():
            np.testing.assert_array_equal(restored.tables[table].state.columns()[name], column)


@pytest.fixture(scope="module")
def winter_night():
    """Homes with heat pumps and storage heaters, an hour before the cheapest one."""
    loop = loop_of(16, fleet=HEATERS | {"pv_share": 0}, reserve={"offer": True})
    run_for(loop, 120)
    return loop


def test_heaters_of_one_home_share_its_cap(winter_night):
    loop = winter_night.copy()
    by_quarter_kw = kw_by_home(loop, 2).reshape(-1, 3, 16).mean(1)
    cap_kw = loop.controller.devices.estimator.peaks.state.needed_kw  # which no peak of theirs has raised
    all_on_kw = np.bincount(loop.fleet.home_index, loop.fleet.describe(300).rated_power_kw)
    could_pass = all_on_kw > cap_kw + 1
    assert could_pass.sum() >= 4
    assert (by_quarter_kw.max(0)[could_pass] < cap_kw[could_pass]).all()


def test_a_grid_operators_limit_holds_at_once_and_no_reserve_is_offered_above_it(winter_night):
    loop = winter_night.copy()
    unlimited_kw = kw_by_home(winter_night.copy(), 1)
    homes = loop.fleet.connections.home_ids
    limits = [HouseholdRequest(home, limit_until_s=loop.time_s + 3 * 3600, limit_kw=2.0) for home in homes]
    loop.controller.devices.estimator.households.take_in(limits)
    limited_kw = kw_by_home(loop, 1.1)
    assert (unlimited_kw.max(0) > 2.5).sum() >= 8
    assert np.mean(limited_kw > 2.1) < 0.03  # an inverter may overshoot for a step
    assert limited_kw.max() > 1  # heaters that fit still run
    assert Reason.HOME_LIMIT in loop.controller.devices.dispatcher.state.reason
    _, down_kw = loop.controller.state.reserve_state.offers.offered_kw(loop.time_s)
    assert limited_kw[-1].sum() + down_kw <= 2.0 * len(homes)


def test_a_home_is_credited_for_what_an_operators_target_costs_it(winter_night):
    free = winter_night.copy()
    held = winter_night.copy()
    nothing = Target(start=utc(held.time_s), step_s=900, target_kw=(0.0,) * 8)
    run_for(free, 120)
    run_for(held, 120, nothing)
    credits = held.controller.take_departure_credits()
    assert len(credits) >= 12
    assert sum(credits.values()) > 3 * sum(free.controller.take_departure_credits().values())
    assert not held.controller.take_departure_credits()


def test_a_fuse_holds_without_any_tariff():
    fleet = {"tank_share": 0, "heat_pump_share": 0, "whole_home": True, "fuse_kw": 5.5}
    loop = loop_of(8, fleet=fleet, tariff=None, control=ON_PRICES)
    unfused = loop_of(8, fleet=fleet | {"fuse_kw": 50}, tariff=None, control=ON_PRICES)
    assert kw_by_home(unfused, 3).max(0).mean() > 7
    by_step_kw = kw_by_home(loop, 3)
    assert by_step_kw.max() < 5.5
    assert by_step_kw.max(0).min() > 2


def test_a_mistyped_fuse_leaves_no_tank_cold():
    loop = loop_of(4, fleet=TANKS | {"whole_home": True, "fuse_kw": 1}, tariff=None, control=ON_PRICES)
    assert kw_by_home(loop, 5).max(0).min() > 1


def test_a_fleet_without_tariffs_or_main_meters_keeps_nothing_by_home():
    loop = loop_of(4, tariff=None, warm_up_days=0)
    loop.controller.observe(Inbox(), loop.time_s)
    assert not len(loop.controller.devices.estimator.homes.state)


def test_only_a_heat_pumps_reheat_waits_and_only_until_late_in_the_quarter_hour(winter_night):
    shard = winter_night.copy().controller.devices
    estimator = shard.estimator
    estimator.activity.state.running[:] = False
    bids = SimpleNamespace(space=SimpleNamespace(must=np.zeros(len(estimator.devices), bool)))
    is_pump = estimator.devices.kind == Kind.HEAT_PUMP
    assert np.array_equal(reheats_that_can_wait(estimator, bids, week_s=300), is_pump)
    assert not reheats_that_can_wait(estimator, bids, week_s=600).any()
    estimator.tanks.state.hot_c[:] = 38
    assert not reheats_that_can_wait(estimator, bids, week_s=300).any()
