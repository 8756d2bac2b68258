"""Whole days in closed loop, scored on the emulator's truth."""

import numpy as np
import pytest

from simulator.loop.closed_loop import ClosedLoop
from simulator.loop.figures import summarise
from simulator.loop.runner import run_loop
from simulator.scenario import load_scenario
from simulator.world import load_world
from tests.simulator.loop.homes import HEAT_PUMPS, NO_RESERVE, TANKS, loop_of, run_for


def day_of(homes, **changes):
    record = run_loop(loop_of(homes, **changes))
    return record, summarise(record)


def assert_comfort_held(summary, cold_water_points=0.5):
    """A few homes tap so little in a day that one cool shower is a tenth of a point."""
    assert summary.cold_water_pct <= summary.uncontrolled_cold_water_pct + cold_water_points
    assert summary.cold_room_kh_per_day <= summary.uncontrolled_cold_room_kh_per_day + 0.1
    assert summary.cycle_breaks == 0


def test_a_mixed_fleet_saves_on_every_kind_follows_its_target_and_offers_reserve():
    record, summary = day_of(134, warm_up_days=2, fleet={"bare_relay_share": 1.0})
    assert summary.devices in range(199, 204)
    assert min(summary.saving_pct_by_kind.values()) > 0
    assert summary.tracking_error_pct < 8
    assert_comfort_held(summary)
    assert (record.offer_kw[:, 0] >= record.controlled.power_kw.mean() / 4).sum() >= 8


@pytest.mark.parametrize(
    ("start", "quarters"), [pytest.param("2026-03-29", 92, marks=pytest.mark.long), ("2026-10-25", 100)]
)
def test_a_clock_change_day_is_planned_whole(start, quarters, step_s):
    record, summary = day_of(40, start=start, fleet=TANKS, reserve=NO_RESERVE)
    assert len(record.target_kw) == quarters
    assert np.isfinite(record.target_kw).all()
    assert record.plans[1].start_s == record.loop.world.end_s
    assert summary.saving_pct > 5


@pytest.mark.parametrize("price", [pytest.param(0.0, marks=pytest.mark.long), 50.0])
def test_flat_prices_cause_no_waste_and_no_pointless_cycling(price, step_s):
    record, summary = day_of(40, prices=[price] * 24, reserve=NO_RESERVE)
    assert summary.energy_kwh < 1.02 * summary.uncontrolled_energy_kwh
    assert summary.starts_per_device_day < 2 * summary.uncontrolled_starts_per_device_day
    assert summary.peak_kw < summary.uncontrolled_peak_kw
    assert summary.saving_pct is not None
    assert not {alarm.kind for alarm in record.alarms} & {"no_plan", "mpc_failed"}
    assert_comfort_held(summary)


def test_negative_prices_fill_the_stores_but_never_past_their_limits(step_s):
    loop = loop_of(40, prices=[20] * 10 + [-80] * 5 + [20] * 9, reserve=NO_RESERVE)
    twin, hottest_k, paid_kw = loop.fleet.copy(), [], []
    for minute in range(0, 15 * 60, round(step_s / 60)):
        loop.step()
        twin.advance(step_s)
        true = loop.fleet.temperatures()
        hottest_k.append((np.nanmax(true.outlet_c - true.water_max_c), np.nanmax(true.room_c - true.room_max_c)))
        if minute >= 10 * 60:
            paid_kw.append((loop.fleet.power_kw.sum(), twin.power_kw.sum()))
    ours_kw, twins_kw = np.mean(paid_kw, axis=0)
    assert ours_kw > 3 * twins_kw
    assert (np.max(hottest_k, axis=0) < (1.0, 0.5)).all()


@pytest.mark.long
def test_a_summer_day_heats_water_and_leaves_the_rooms_alone():
    record, summary = day_of(40, start="2026-07-15", reserve=NO_RESERVE)
    assert record.controlled.kind_kw[:, 2].mean() < 0.5 * record.controlled.kind_kw[:, 0].mean()
    assert summary.saving_pct > 0
    assert_comfort_held(summary)


@pytest.mark.parametrize("kind", [pytest.param(TANKS, marks=pytest.mark.long), HEAT_PUMPS])
def test_a_fleet_of_one_device(kind, step_s):
    record, summary = day_of(1, fleet=kind)
    assert summary.devices == 1
    assert np.isfinite(record.target_kw).all()
    assert summary.starts_per_device_day <= 30
    assert summary.cost < 1.1 * summary.uncontrolled_cost + 0.1
    assert_comfort_held(summary, cold_water_points=0)


def test_the_integrated_plan_carries_unit_states_over_midnight():
    world = load_world(load_scenario(fleet={"homes": 30}, warm_up_days=1, control={"gate_hour": 0.25}))
    generated = ClosedLoop(world)
    run_for(generated, 16)
    today, tomorrow = generated.controller.state.commitments.carried.values()
    schedule = generated.controller.scheduler.last_plan.details.flexible
    held = {name: unit for name, unit in today["units"].items() if unit["on"] == schedule.units[name].on[0]}
    assert schedule.start_s == world.end_s
    assert len(held) > 50
    assert all(schedule.units[name].hours_in_state[0] == unit["hours"] + 1 for name, unit in held.items())
    assert tomorrow != today


def test_the_same_comfort_keeps_rooms_as_warm_as_thermostats_do_and_the_band_does_not(step_s):
    same, band = (day_of(30, warm_up_days=2, comfort=comfort, reserve=NO_RESERVE)[1] for comfort in ("same", "band"))
    assert same.mean_room_c > same.uncontrolled_mean_room_c - 0.15
    assert band.mean_room_c < same.mean_room_c - 0.2
    assert band.saving_pct > same.saving_pct > 5


def test_a_peak_ratio_caps_the_peak_and_keeps_most_of_the_saving(step_s):
    free, capped = (day_of(100, control={"max_peak_ratio": ratio}, reserve=NO_RESERVE)[1] for ratio in (None, 1.15))
    assert free.peak_ratio > 1.4
    assert capped.peak_ratio <= 1.2
    assert capped.saving_pct > 0.8 * free.saving_pct
    assert_comfort_held(capped)


def test_inverters_run_gently_start_about_as_often_as_alone_and_trip_no_backup_heater():
    inverters = HEAT_PUMPS | {"modulating_share": 1.0, "fixed_fan_share": 0.0, "room_backup_share": 1.0}
    loop = loop_of(12, fleet=inverters, reserve=NO_RESERVE, control={"target_weight": 0, "price_weight": 1})
    twin, loads, backups = loop.fleet.copy(), [], 0
    for _ in range(24 * 60):
        loop.step()
        pumps = loop.fleet.live_truth()[0].pumps
        heats_room = pumps["running"] & ~pumps["on_tank"]
        loads.extend((pumps["power_kw"] / pumps["rated_kw"])[heats_room])
        backups += pumps["room_backup_on"].sum()
    assert np.median(loads) < 0.7
    assert backups == 0
    twin.advance(24 * 3600)
    assert loop.fleet.meters.starts.sum() < 1.25 * twin.meters.starts.sum()
