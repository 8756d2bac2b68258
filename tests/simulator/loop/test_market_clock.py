"""The controller knows no price before it is published, and changes no target that has turned firm."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from devices.common.schedule import quarter
from devices.wire.messages import Plan
from simulator.loop.closed_loop import ClosedLoop
from tests.simulator.loop.homes import NO_RESERVE, alarm_kinds, messages, run_for, world_of
from tests.steps import QUICK_STEP_S

MARKET = {"hindsight": False, "renominate_minutes": 30}
BEGINS_H = 10  # an hour before the gate
UNTIL_PUBLISHED_MINUTES = 175  # 12:55
UNTIL_PUBLISHED_STEPS = 35


def commands(outboxes):
    columns = ("enable", "water_setpoint_c", "room_setpoint_c", "charge_setpoint")
    return np.nan_to_num([[getattr(outbox.commands, name) for name in columns] for outbox in outboxes])


def with_other_prices_from_tomorrow(loop):
    twin = loop.copy()
    inputs = twin.controller.scheduler.inputs
    values = inputs.price.values.copy()
    values[24:] = 300 - 3 * values[24:]
    twin.controller.set_inputs(replace(inputs, price=replace(inputs.price, values=values)))
    return twin


def loop_before_the_gate(market):
    world = world_of(12, market=market, reserve=NO_RESERVE, tariff="flanders", step_s=300)
    return ClosedLoop(replace(world, start_s=world.start_s + 3600 * BEGINS_H))


@pytest.fixture(scope="module")
def noon():
    loop = loop_before_the_gate(MARKET)
    twin = with_other_prices_from_tomorrow(loop)
    minutes = UNTIL_PUBLISHED_MINUTES + 95
    began_s = loop.time_s
    return SimpleNamespace(began_s=began_s, ours=run_for(loop, minutes)[1], other=run_for(twin, minutes)[1])


def test_changing_unpublished_prices_changes_no_earlier_command_or_plan(noon):
    before = slice(UNTIL_PUBLISHED_STEPS)
    assert np.array_equal(commands(noon.ours[before]), commands(noon.other[before]))
    assert messages(noon.ours[before], Plan) == messages(noon.other[before], Plan)


def test_tomorrow_is_planned_again_in_the_step_in_which_its_prices_come(noon):
    (ours,) = messages([noon.ours[UNTIL_PUBLISHED_STEPS]], Plan)
    (other,) = messages([noon.other[UNTIL_PUBLISHED_STEPS]], Plan)
    assert ours.target_kw[-96:] != pytest.approx(other.target_kw[-96:], abs=1)
    assert not np.array_equal(commands(noon.ours), commands(noon.other))


def test_with_hindsight_the_same_change_shows_at_once():
    loop = loop_before_the_gate({})
    twin = with_other_prices_from_tomorrow(loop)
    assert messages(run_for(loop, 5)[1], Plan) != messages(run_for(twin, 5)[1], Plan)


def test_tomorrow_is_nominated_at_the_gate_on_a_forecast_without_an_alarm(noon):
    ends_h = [
        (plan.start.timestamp() + 900 * len(plan.target_kw) - noon.began_s) / 3600 + BEGINS_H
        for step in (11, 12)
        for plan in messages(noon.ours[: step + 1], Plan)[-1:]
    ]
    assert ends_h == [24, 48]
    assert "missing_input" not in alarm_kinds(noon.ours)


def test_prices_that_are_an_hour_late_raise_an_alarm():
    world = world_of(3, reserve=NO_RESERVE, warm_up_days=0, step_s=300)
    only_today = replace(world.price, values=world.price.values[:24])
    loop = ClosedLoop(replace(world, price=only_today, start_s=world.start_s + 3600 * 13.5))
    assert "missing_input" not in alarm_kinds(run_for(loop, 25)[1])
    run_for(loop, 5)
    assert "2026-01-13 lacks prices" in loop.controller.alarms.active["missing_input"].message


def test_targets_change_after_the_gate_but_never_within_the_lead_time(noon):
    standing = {}
    notice_s = []
    for step, outbox in enumerate(noon.ours):
        for plan in messages([outbox], Plan):
            for number, kw in enumerate(plan.target_kw, quarter(plan.start.timestamp())):
                if standing.setdefault(number, kw) != kw:
                    notice_s.append(900 * number - noon.began_s - step * QUICK_STEP_S)
                standing[number] = kw
    assert min(notice_s) == 30 * 60
