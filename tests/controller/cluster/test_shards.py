"""Several shards against one, all in this process."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from controller.cluster.pool import LocalPool
from controller.cluster.settings import shard_of
from controller.cluster.simulation import SimulationShards
from controller.core.shard import Shard
from controller.dispatch.exchange import BidRequest
from controller.flexibility.cohorts import EnvelopeRequest
from controller.mpc.horizon import DEVICE_HORIZON_QUARTERS, Horizon, room_steps
from devices.wire.inbox import HouseholdRequest, Inbox
from devices.wire.messages import Delivery
from simulator.loop.closed_loop import ClosedLoop
from tests.simulator.loop.homes import call, quarters, run_for, world_of


def sharded(world, count=4):
    control = world.scenario.control
    return SimulationShards(LocalPool(count, {number: Shard(control) for number in range(count)}), control)


@pytest.fixture(scope="module")
def loops():
    world = world_of(600, warm_up_days=0)
    return ClosedLoop(world), ClosedLoop(world, devices=sharded(world))


@pytest.fixture(scope="module")
def controllers(loops):
    """One shard's and four shards', after the same first reports."""
    observed = []
    for original in loops:
        loop = original.copy()
        reports = loop.fleet.telemetry()
        reports.outdoor_c[:] = 2.0  # or each shard would take the median of its own devices' readings
        loop.controller.observe(Inbox([loop.fleet.describe()], telemetry=[reports]), loop.time_s)
        observed.append(loop.controller)
    return observed


@pytest.fixture
def a_cohort_for_each(loops, monkeypatch):
    """Shards form their own cohorts, so their plans add up exactly only while no devices share one."""
    monkeypatch.setattr("controller.mpc.portfolio.MOST_TANK_COHORTS", len(loops[0].fleet.ids))
    monkeypatch.setattr("controller.mpc.portfolio.MOST_CORE_COHORTS", len(loops[0].fleet.ids))


def unlimited_horizon(controller, now_s):
    forecast = controller.scheduler.forecast(now_s, DEVICE_HORIZON_QUARTERS)
    limit_kw = np.full((DEVICE_HORIZON_QUARTERS, 1), np.inf)
    return Horizon(forecast, room_steps(forecast.week_s), (), limit_kw, respond_within_s=900.0, activation_h=1.0)


def assert_same_response(added, whole):
    assert whole.expected_kw.mean() > 100 and whole.up_kw.mean() > 10
    for name, expected in vars(whole).items():
        assert getattr(added, name) == approx(expected, rel=1e-6, abs=1e-3), name


def test_numbered_names_spread_evenly():
    counts = np.bincount([shard_of(f"home-{number:06d}", 4) for number in range(4000)])
    assert counts == approx([1000] * 4, rel=0.1)


def test_four_shards_add_up_to_what_one_sees(loops, controllers):
    seen = []
    now_s = loops[0].time_s
    for controller in controllers:
        request = EnvelopeRequest(controller.scheduler.forecast(now_s), (), 900.0, one_per_device=False)
        fleet_status = replace(controller.fleet_status, outdoor_sum_c=0.0, outdoor_count=0)
        seen.append((vars(fleet_status), controller.devices.envelope(request, now_s)))
    (fleet_status, whole), (added_status, added) = seen
    for name, expected in fleet_status.items():
        if isinstance(expected, tuple):  # of devices, in an order that depends on the shards
            assert sorted(added_status[name]) == sorted(expected), name
        else:
            assert added_status[name] == approx(expected), name
    assert (added.keys.tolist(), added.homes) == (whole.keys.tolist(), 600)
    assert added.lower_bound_kw == approx(whole.lower_bound_kw, abs=1e-6)
    assert added.upper_bound_kw == approx(whole.upper_bound_kw, abs=1e-6)


def test_four_shards_plans_add_up_to_those_of_one(loops, controllers, a_cohort_for_each):
    now_s = loops[0].time_s
    horizon = unlimited_horizon(controllers[0], now_s)
    price = horizon.forecast.price / horizon.forecast.price.mean()
    whole, added = (controller.devices.plan(horizon, price, now_s) for controller in controllers)
    assert_same_response(added, whole)


def test_four_shards_problems_add_up_to_those_of_one(loops, controllers, a_cohort_for_each):
    now_s = loops[0].time_s
    horizon = unlimited_horizon(controllers[0], now_s)
    price = horizon.forecast.price / horizon.forecast.price.mean()
    enough_for_each_device = 4 * len(loops[0].fleet.ids)
    whole, added = (controller.devices.problems(horizon, enough_for_each_device, now_s) for controller in controllers)
    assert (len(added.tanks), len(added.rooms)) == (len(whole.tanks), len(whole.rooms))
    assert_same_response(added.solve(price, horizon)[1], whole.solve(price, horizon)[1])


def test_four_shards_draw_what_one_does(loops):
    one_kw, four_kw = (quarters(run_for(loop.copy(), 60)[0]) for loop in loops)
    assert four_kw == approx(one_kw, abs=0.03 * one_kw.mean())


def test_the_others_cover_for_a_lost_shard_in_an_activation(loops):
    loop = loops[1].copy()
    run_for(loop, 15)
    twin = loop.copy()
    lost = loop.controller.devices.pool.workers[0].estimator.devices.ids
    run_for(loop, 5, call(loop, -100))
    del loop.controller.devices.pool.workers[0]
    _, outboxes = run_for(loop, 25)
    deliveries = [message for outbox in outboxes[3:] for message in outbox.messages if isinstance(message, Delivery)]
    assert np.mean([delivery.delivered_kw for delivery in deliveries]) == approx(-100, rel=0.1)
    assert set(outboxes[-1].commands.ids) <= set(twin.fleet.ids) - set(lost)
    assert loop.controller.fleet_status.devices - loop.controller.fleet_status.reporting == len(lost)


def test_the_controller_goes_on_with_every_shard_lost(loops):
    loop = loops[1].copy()
    run_for(loop, 2)
    loop.controller.devices.pool.workers.clear()
    _, outboxes = run_for(loop, 2)
    assert not len(outboxes[-1].commands)
    assert "lost_telemetry" in loop.controller.state.alarms.active


def test_a_group_in_several_shards_keeps_one_limit(loops):
    loop = loops[1].copy()
    shards = loop.controller.devices
    described = loop.fleet.describe()
    now_s = loop.time_s
    forecast = loop.controller.scheduler.forecast(now_s)
    shards.observe(Inbox([described], telemetry=[loop.fleet.telemetry()]), forecast, now_s)
    for shard in shards.pool.workers.values():  # as when one feeder has several gateways
        shard.estimator.devices.group[:] = "feeder"
    assert shards.group_kw(("feeder",), now_s) == approx([described.rated_power_kw.sum()])

    def curve(limit_kw):
        limits_kw = np.array([np.inf, limit_kw])
        return shards.bid(BidRequest(("feeder",), limits_kw, False, False, 0.0), now_s)

    limit_kw = (curve(np.inf).fixed_kw + curve(np.inf).most_kw) / 2
    assert 0.95 * limit_kw < curve(limit_kw).most_kw <= limit_kw


def test_a_device_follows_its_group_to_another_shard(loops):
    loop = loops[1].copy()
    shards = loop.controller.devices
    described = loop.fleet.describe()
    forecast = loop.controller.scheduler.forecast(loop.time_s)
    shards.observe(Inbox([described]), forecast, loop.time_s)
    described.group[:] = "feeder"
    shards.observe(Inbox([described.take(slice(1, None))], left=[described.ids[0]]), forecast, loop.time_s)
    assert sorted(len(shard.estimator.devices) for shard in shards.pool.workers.values()) == [0, 0, 0, 899]


def test_households_requests_reach_their_devices_in_every_shard_and_wait_for_a_lost_one(loops):
    loop = loops[1].copy()
    shards = loop.controller.devices
    now_s = loop.time_s
    forecast = loop.controller.scheduler.forecast(now_s)
    described = loop.fleet.describe()
    described = replace(described, group=described.ids, home=np.array([f"home {n // 2}" for n in range(900)], object))
    away_homes = described.home[::4]
    shards.observe(Inbox([described]), forecast, now_s)
    lost = shards.pool.workers.pop(0)
    requests = [HouseholdRequest(home, away_until_s=now_s + 86_400) for home in away_homes]
    shards.observe(Inbox(households=requests), forecast, now_s)
    shards.pool.workers[0] = lost
    shards.observe(Inbox(), forecast, now_s)
    for shard in shards.pool.workers.values():
        away = shard.estimator.households.state.away_until_s > now_s
        assert away.any() and (away == np.isin(shard.estimator.devices.home, away_homes)).all()


def test_a_home_lies_in_one_shard_whatever_its_devices_groups_and_whenever_they_join(loops):
    loop = loops[1].copy()
    shards = loop.controller.devices
    forecast = loop.controller.scheduler.forecast(loop.time_s)
    described = loop.fleet.describe()
    described = replace(described, group=np.where(np.arange(900) % 3, described.ids, ""))
    for parts in ([slice(0, 610), slice(610, 700)], [slice(700, None)]):
        shards.observe(Inbox([described.take(part) for part in parts]), forecast, loop.time_s)
    homes = [shard.estimator.devices.home for shard in shards.pool.workers.values()]
    assert (sum(map(len, homes)), sum(len(set(each)) for each in homes)) == (900, 600)
