"""What is learned of a heat pump from its meter, minute by minute, and of its part load from its room."""

from dataclasses import replace
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from pytest import approx

from controller.estimation.activity import Activity
from controller.estimation.part_load import PartLoad
from controller.estimation.pumps import Pumps
from controller.estimation.readings import Readings
from controller.estimation.room_model import RoomModels
from simulator.fleet import Fleet, FleetSettings

MILD_C = 10.0
RATED_KW = 2.0
ONLY = np.zeros(1, np.intp)
TRUE = np.ones(1, bool)


@pytest.fixture(scope="module")
def described():
    settings = FleetSettings(homes=1, tank_share=0, storage_heater_share=0)
    description = Fleet(settings, 1, 0, ZoneInfo("UTC"), lambda _: (5, 0)).describe()
    return replace(description, rated_power_kw=np.array([RATED_KW]))


def following(table, described):
    table.follow(described, np.full(1, -1))
    return table


def watch(described, loads, above_setpoint_k=0.0):
    """Return what is learned of a unit on its own thermostat, from its load in each minute."""
    readings, activity, pumps = (following(table, described) for table in (Readings(), Activity(), Pumps()))
    reported = readings.state
    reported.fresh[:] = True
    reported.low_c[:] = described.water_default_setpoint_c
    for minute, load in enumerate(loads):
        now_s = 60.0 * minute
        reported.seen_s[:] = now_s
        reported.drawn_kw[:] = load * RATED_KW
        metered = activity.advance(readings, MILD_C, now_s, 60.0)
        pumps.advance(activity.state, metered, metered, np.array([above_setpoint_k]), now_s, 60.0)
    return pumps


def cycles(run, count=12):
    return np.tile(np.concatenate([run, np.zeros(30)]), count)


def defrosting(load):
    """Return two hours of running, with a pause and a dip after the first."""
    return np.concatenate([np.full(60, load), [0.0], np.full(4, 0.4 * load), np.full(55, load)])


def test_a_unit_that_runs_at_one_load_and_stops_is_on_off(described):
    pumps = watch(described, cycles(np.full(45, 0.95)))
    assert not pumps.modulates.item()
    assert pumps.least_load.item() == approx(0.95, abs=0.02)


def test_a_unit_that_turns_down_before_it_stops_modulates(described):
    pumps = watch(described, cycles(np.linspace(0.9, 0.35, 120)))
    assert pumps.modulates.item()
    assert pumps.least_load.item() == approx(0.35, abs=0.03)


def test_a_unit_that_has_turned_down_still_modulates_after_stops_from_a_high_load(described):
    loads = np.concatenate([np.linspace(0.9, 0.35, 120), cycles(np.full(45, 0.9))])
    assert watch(described, loads).modulates.item()


def test_a_defrost_is_not_modulation(described):
    assert not watch(described, cycles(defrosting(0.95))).modulates.item()


def test_a_defrost_is_not_a_stop(described):
    pumps = watch(described, np.tile(defrosting(0.7), 12))
    assert pumps.state.cut_outs.item() == 0
    assert pumps.modulates.item()


def test_an_overstated_rating_is_found_from_an_on_off_units_runs(described):
    assert watch(described, cycles(np.full(60, 0.6))).state.top_load.item() == approx(0.6, abs=0.03)


@pytest.mark.parametrize(("above_setpoint_k", "top_load"), [(-3.0, 0.6), (0.0, 1.0)])
def test_a_steady_load_is_the_top_load_only_while_the_room_asks_for_more(described, above_setpoint_k, top_load):
    pumps = watch(described, np.full(12 * 60, 0.6), above_setpoint_k)
    assert pumps.state.top_load.item() == approx(top_load, abs=0.03)


def learn_gain(described, gain, days=10):
    """Show the estimates a room of one capacity, whose unit holds a random load for two hours at a time."""
    part_load = following(PartLoad(), described)
    models = RoomModels.from_prior(1)
    rng = np.random.default_rng(1)
    step_h = 0.5
    room_c = np.array([20.0])
    for step, load in enumerate(rng.choice([0.0, 0.0, 0.4, 0.6, 1.0], 12 * days).repeat(4)):
        outdoor_c = 4 + 6 * np.sin(step / 17)
        turned_down = np.array([1 - load if load else 0.0])
        room_c = room_c + step_h * (0.03 * (outdoor_c - room_c) + 1.2 * (load + gain * turned_down))
        believed_heat = load + part_load.advance(turned_down, models.parameters, ONLY, step_h)
        models.advance(room_c + rng.normal(0, 0.05), believed_heat, outdoor_c, 0.0, step_h)
        part_load.sample(models, ONLY, TRUE, step_h)
        models.sample(TRUE, step_h)
        if step % 12 == 11:
            part_load.refit(models, ONLY, slice(None))
            models.refit()
    return part_load.state.gain.item()


@pytest.mark.parametrize("gain", [-0.3, 0.18])
def test_the_part_load_gain_is_found_from_how_the_room_warms(described, gain):
    assert learn_gain(described, gain) == approx(gain, rel=0.3)
