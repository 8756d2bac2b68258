"""Homes stay comfortable whatever the state that they start in, and whatever the solvers do."""

from dataclasses import replace

import numpy as np
import pytest

from controller.dispatch.reasons import Reason
from controller.lp import SolveError
from devices.common.schedule import DAY_S, quarter
from devices.wire.inbox import Inbox
from devices.wire.messages import Plan, Target, utc
from tests.simulator.loop.homes import HEAT_PUMPS, NO_RESERVE, TANKS, alarm_kinds, loop_of, messages, quarters, run_for

DEAR_NOW = [500] * 12 + [10] * 12


def test_homes_that_start_cold_are_heated_at_once_whatever_the_price():
    loop = loop_of(40, prices=DEAR_NOW, reserve=NO_RESERVE)
    loop.fleet.set_water_c(15)
    loop.fleet.set_room_c(12)
    twin = loop.fleet.copy()
    _, outboxes = run_for(loop, 240)
    twin.advance(240 * 60)
    assert alarm_kinds(outboxes) == {"cold_home"}
    assert np.nanmin(loop.fleet.temperatures().outlet_c) > 42
    assert loop.fleet.meters.cold_room_kh.sum() < 1.05 * twin.meters.cold_room_kh.sum()


def test_homes_that_start_too_hot_get_no_heat_even_when_it_pays():
    loop = loop_of(10, prices=[-100] * 24, fleet=HEAT_PUMPS | {"standby_w": 0})
    loop.fleet.set_water_c(80)
    loop.fleet.set_room_c(29)
    power_kw, outboxes = run_for(loop, 60)
    assert not power_kw[12:].any()
    assert not alarm_kinds(outboxes)


def test_a_draw_larger_than_the_tank_is_reheated_without_a_break():
    loop = loop_of(12, prices=DEAR_NOW, fleet=TANKS)
    run_for(loop, 5)
    loop.fleet.inject_draw(1000)
    run_for(loop, 7)
    for _ in range(60):
        loop.step()
        assert (loop.fleet.power_kw > 1.5).all()
    run_for(loop, 180)
    assert np.nanmin(loop.fleet.temperatures().outlet_c) > 44


def test_a_timed_out_plan_leaves_homes_comfortable_and_says_so(step_s):
    loop = loop_of(30, control={"plan_time_limit_s": 0})
    power_kw, outboxes = run_for(loop, 8 * 60)
    assert "no_plan" in alarm_kinds(outboxes)
    assert not messages(outboxes, Plan)
    assert power_kw.mean() > 10
    assert loop.fleet.meters.cold_room_kh.sum() < 0.5


def test_without_the_mpc_the_fleet_follows_the_plan():
    loop = loop_of(60, control={"mpc_iterations": 1}, reserve=NO_RESERVE)
    power_kw, outboxes = run_for(loop, 120)
    assert "mpc_failed" in alarm_kinds(outboxes)
    assert quarters(power_kw) == pytest.approx(messages(outboxes, Plan)[0].target_kw[:8], abs=8)


def test_when_tomorrows_plan_fails_todays_look_ahead_stands_in():
    class FailsAfterOnePlan:
        def __init__(self, planner):
            self.plans, self.missing_input = [planner.plan], planner.missing_input

        def plan(self, request):
            if not self.plans:
                raise SolveError("The solver gave up.")
            return self.plans.pop()(request)

    loop = loop_of(10, control={"gate_hour": 0}, warm_up_days=0)
    scheduler = loop.controller.scheduler
    scheduler.setup = replace(scheduler.setup, planner=FailsAfterOnePlan(scheduler.setup.planner))
    _, outboxes = run_for(loop, 2)
    assert "no_plan" in alarm_kinds(outboxes)
    assert np.isfinite(loop.controller.state.commitments.target_kw(quarter(loop.world.end_s), 96)).all()


def test_the_fleet_cap_and_a_group_limit_hold_in_every_minute():
    loop = loop_of(60, prices=[0] + [80] * 23, fleet=TANKS, control={"fleet_cap_kw": 45, "group_limits_kw": {"a": 9}})
    described = loop.fleet.describe()
    in_group = np.arange(60) < 30
    loop.fleet.describe = lambda step_s: replace(described, group=np.where(in_group, "a", "").astype(object))
    fleet_kw, group_kw = [], []
    for _ in range(60):
        outbox = loop.step()
        fleet_kw.append(loop.fleet.power_kw.sum())
        group_kw.append(loop.fleet.power_kw[in_group].sum())
        assert all(max(plan.target_kw) <= 45.01 for plan in messages([outbox], Plan))
    assert 35 < np.mean(fleet_kw) <= max(fleet_kw) <= 45.5
    assert 4 < np.mean(group_kw) <= max(group_kw) <= 9.2


def test_an_operators_target_replaces_the_plan_at_once():
    loop = loop_of(80)
    run_for(loop, 30)
    wanted_kw = (70.0, 110.0, 90.0, 50.0)
    power_kw, outboxes = run_for(loop, 60, Target(start=utc(loop.time_s), step_s=900, target_kw=wanted_kw))
    assert quarters(power_kw) == pytest.approx(wanted_kw, rel=0.04)
    assert messages(outboxes[:1], Plan)[0].target_kw[2:6] == wanted_kw


def test_a_tank_gets_its_hour_at_60_degrees_in_a_cheap_hour():
    loop = loop_of(8, fleet=HEAT_PUMPS, reserve=NO_RESERVE)
    loop.controller.devices.estimator.tanks.state.disinfected_s[:] = loop.time_s - 5.8 * DAY_S
    hot_minutes = np.zeros((7 * 60, 8), bool)
    for minute in range(7 * 60):
        loop.step()
        hot_minutes[minute] = loop.fleet.telemetry().water_c[:, 0] >= 60
    assert not hot_minutes[:60].any()
    assert (hot_minutes.sum(0) >= 60).all()
    assert (loop.controller.devices.estimator.tanks.state.disinfected_s > loop.world.start_s).all()


def test_a_tank_that_cannot_reach_60_degrees_raises_a_warning():
    loop = loop_of(3, fleet=TANKS, warm_up_days=0)
    described = replace(loop.fleet.describe(), water_max_c=np.array([70.0, 55.0, 70.0]))
    outbox = loop.controller.step(Inbox([described], telemetry=[loop.fleet.telemetry()]), loop.time_s)
    assert "legionella" in alarm_kinds([outbox])


def test_a_released_fleet_goes_back_to_its_thermostats_one_by_one():
    loop = loop_of(60, fleet=TANKS, warm_up_days=0)
    run_for(loop, 2)
    loop.controller.requests.release(loop.time_s)
    released = []
    for _ in range(33):
        outbox = loop.step()
        released.append((loop.controller.devices.dispatcher.state.reason == Reason.RELEASED).sum())
    assert np.diff(released).max() <= 8
    assert released[-1] == 60
    assert len(outbox.commands) == 0


def test_shadow_mode_decides_but_changes_nothing():
    loop = loop_of(20, control={"shadow": True}, warm_up_days=0)
    twin = loop.fleet.copy()
    _, outboxes = run_for(loop, 30)
    twin.advance(1800)
    assert messages(outboxes, Plan)
    assert not any(len(outbox.commands) for outbox in outboxes)
    assert loop.fleet.meters.energy_kwh == pytest.approx(twin.meters.energy_kwh)


def test_a_plant_that_takes_five_minute_steps_is_held_to_the_plan():
    loop = loop_of(100, reserve=NO_RESERVE)
    loop.step_s = 300
    power_kw, outboxes = run_for(loop, 240)
    assert (outboxes[-1].commands.valid_until_s >= loop.time_s + 300).all()
    assert power_kw.reshape(-1, 3).mean(1) == pytest.approx(messages(outboxes, Plan)[0].target_kw[:16], abs=12)


def test_a_heat_pumps_tank_is_heated_to_a_minimum_above_the_compressors_reach():
    loop = loop_of(3, fleet=HEAT_PUMPS, warm_up_days=0, control={"disinfect": False})
    loop.fleet.set_water_c(56)
    hot = {"water_min_c": 60.0, "water_default_setpoint_c": 65.0, "water_max_c": 65.0, "water_deadband_k": 5.0}
    described = replace(loop.fleet.describe(), **{name: np.full(3, value) for name, value in hot.items()})
    for _ in range(12):  # past the minimum rest
        inbox = Inbox([described], telemetry=[loop.fleet.telemetry()])
        commands = loop.controller.step(inbox, loop.time_s).commands
        loop.fleet.apply(commands)
        loop.fleet.advance(60)
    assert commands.enable.all()
    assert commands.water_setpoint_c.tolist() == [65] * 3
