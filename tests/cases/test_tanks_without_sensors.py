"""A tank with a meter and no working sensor is learned from its cut-outs, shifted, and offered as reserve."""

from copy import deepcopy

import pytest
from pytest import approx

from controller.dispatch.reasons import Reason
from tests.cases.tank_bench import LITRES_BY_HOUR, TankBench
from tests.simulator.loop.homes import TANKS, alarm_kinds, call, loop_of, run_for

RELAY = {"sensors": 0}
TANKS_BY_NAME = {
    "plain": RELAY,
    "hot_dial": RELAY | {"default_c": 68.0},
    "cool_dial": RELAY | {"default_c": 53.0},
    "silent_probe": {"sensors": 1, "reports_c": False},
    "counter": RELAY | {"counter_kwh": 0.25},
    "heat_pump": RELAY | {"rated_kw": 0.7, "cop": 2.6},
    "light_user": RELAY | {"use": 0.5},
}
DAILY_KWH = sum(LITRES_BY_HOUR.values()) * 30 * 4.186 / 3600


@pytest.fixture(scope="module")
def learned():
    """A day on their thermostats, and then two under control. It ends at midnight."""
    bench = TankBench(**TANKS_BY_NAME)
    bench.run(24, control=False)
    own_price = bench.cost / bench.energy_kwh
    bench.cost[:] = 0.0
    before_kwh = bench.energy_kwh.copy()
    statuses = bench.run(48, watch=lambda bench: (bench.status.faulty, bench.status.controllable))
    return bench, bench.cost / (bench.energy_kwh - before_kwh) / own_price, statuses


def test_every_kind_buys_more_cheaply_and_gives_no_cold_water(learned):
    bench, relative_price, statuses = learned
    assert (relative_price < 0.95).all()
    assert not bench.cold_l.any()
    assert (statuses == [0, len(TANKS_BY_NAME)]).all()
    assert not bench.estimator.gives_no_heat.any()


def test_the_heat_between_cut_outs_gives_the_daily_draws(learned):
    bench = learned[0]
    daily_kwh = bench.estimator.draw_profiles.state.draw_kw[:, :24].sum(1)
    assert daily_kwh == approx(DAILY_KWH * bench.use, abs=1.3)


def test_a_full_tank_stays_enabled_and_is_counted_as_drawing_nothing():
    bench = TankBench(full=RELAY)
    bench.run(3)
    assert bench.shard.dispatcher.state.enable.all()
    assert bench.shard.dispatcher.state.reason == Reason.FULL
    assert bench.curve.most_kw == 0


def test_a_tank_that_takes_far_more_than_expected_heats_on_whatever_the_price(learned):
    bench = deepcopy(learned[0])
    bench.water_c[:] = 15.0
    plain = bench.row["plain"]
    while not bench.estimator.sensorless.overruns[plain] and bench.hour < 9:
        bench.run(0.25)
    bench.run(4, threshold=0)
    assert bench.water_c[plain, -1] > 55


def test_no_disinfection_is_forced_or_missed_where_none_can_be_seen(learned):
    bench = deepcopy(learned[0])
    bench.estimator.tanks.state.disinfected_s[:] = bench.time_s - 30 * 86_400
    reasons = bench.run(4, watch=lambda bench: bench.shard.dispatcher.state.reason)
    assert Reason.DISINFECTING not in reasons
    assert bench.status.not_disinfected == 0


def test_a_tank_whose_probe_dies_is_named_and_goes_on_by_its_meter_until_the_probe_is_back():
    bench = TankBench(tank={"sensors": 1})
    bench.run(6)
    bench.reports_c[:] = False
    bench.run(0.5)
    assert (bench.status.faulty, bench.status.controllable) == (1, 0)
    bench.run(6)
    assert (bench.status.faulty, bench.status.controllable) == (1, 1)
    bench.reports_c[:] = True
    bench.run(0.25)
    reported_c = bench.water_c[:, 3].copy()
    bench.run(1 / 12)
    assert (bench.status.faulty, bench.status.controllable) == (0, 1)
    assert not bench.estimator.sensorless.in_use.any()
    assert bench.estimator.tanks.state.low_c == approx(reported_c, abs=0.1)


def test_a_tank_with_neither_sensor_nor_meter_is_left_to_its_thermostat():
    bench = TankBench(blind=RELAY | {"has_meter": False})
    bench.run(1)
    assert (bench.status.faulty, bench.status.controllable) == (0, 0)


def test_a_fleet_of_them_delivers_the_reserve_that_it_offers():
    fleet = TANKS | {"quirk_share": 1, "quirk_weights": {"no_sensor": 3, "silent_probe": 1}}
    loop = loop_of(200, fleet=fleet)
    _, before = run_for(loop, 5)
    loop.step_s = 300
    before += run_for(loop, 515)[1]
    loop.step_s = 60  # for the last 20 minutes before 09:00, since a slow meter gives no reserve
    before += run_for(loop, 25)[1]
    offered_kw = loop.controller.state.reserve_state.offers.at(loop.time_s).up_kw
    _, outboxes = run_for(loop, 31, call(loop, offered_kw, minutes=30))
    settlement = outboxes[-1].settlements[0]
    assert offered_kw > 10
    assert 0.95 < settlement.delivered_kwh / settlement.requested_kwh < 1.1
    assert not alarm_kinds(before + outboxes) & {"faulty_device", "legionella", "under_delivery"}
