"""Each quirk does what it is named for, and changes nothing else."""

import numpy as np
import pytest
from pydantic import ValidationError
from pytest import approx

from devices.common.schedule import ALL_DAY, in_comfort_hours
from devices.physics.circulation import LOOP, circulate
from devices.physics.records import make_records
from devices.physics.tank import make_tanks, step_tanks, tank_heat_kwh
from simulator.fleet import FleetSettings, Quirk
from tests.simulator.fleet.helpers import assert_same, command, make_fleet, run

DAY_S = 86_400


def fleet_with(quirk, only="tank", homes=12, **settings):
    return make_fleet(homes, only, quirk_share=1, quirk_weights={quirk: 1}, **settings)


def reports(fleet, minutes):
    """Return the telemetry and the true power of each minute."""
    read, power_kw = [], []
    for _ in range(minutes):
        fleet.advance(60)
        read.append(fleet.telemetry())
        power_kw.append(fleet.power_kw)
    return read, np.array(power_kw)


def test_quirks_come_at_the_stated_shares():
    fleet = make_fleet(400, "tank", quirk_share=0.5, quirk_weights={"no_sensor": 3, "away": 1, "cooling": 9})
    counts = np.bincount(fleet.home_quirk)
    assert (counts[Quirk.NONE], counts[Quirk.NO_SENSOR], counts[Quirk.AWAY]) == (200, 150, 50)
    mixed = make_fleet(1000, quirk_share=0.33)
    assert np.count_nonzero(mixed.home_quirk) == 330
    assert set(mixed.home_quirk) == set(Quirk)


def test_the_truth_is_untouched_in_sound_homes_and_by_false_reports():
    quirky, clean = make_fleet(150, quirk_share=0.6), make_fleet(150)
    only_reported = "probe_offset unmetered_offset energy_meter slow_meter reports_on_change wrong_rating "
    only_reported += "power_in_watts room_reads_high small_tank none"
    quirk = quirky.home_quirk[quirky.home_index]
    same = np.isin(quirk, [Quirk[name.upper()] for name in only_reported.split()])
    for fleet in (quirky, clean):
        fleet.apply(command(fleet, water_c=64, room_c=22, for_s=3600))
        reports(fleet, 240)
    assert_same(quirky.meters.take(same), clean.meters.take(same))
    assert_same(quirky.describe().take(quirk == Quirk.NONE), clean.describe().take(quirk == Quirk.NONE))


def test_a_twin_has_the_same_quirks():
    fleet = make_fleet(100, quirk_share=1, quirk_onset_days=(0, 0.1))
    fleet.apply(command(fleet, enable=False, for_s=1800))
    reports(fleet, 2)
    twin = fleet.copy()
    assert_same(reports(fleet, 120)[0][-1], reports(twin, 120)[0][-1])
    assert_same(fleet.meters, twin.meters)


@pytest.mark.parametrize(
    ("settings", "fix"),
    [
        ({"quirk_weights": {"nosensor": 1}}, "not a quirk. Use no_sensor"),
        ({"quirk_weights": {"away": 0}}, "every weight is 0"),
        ({"quirk_onset_days": (5, 1)}, "earlier day first"),
    ],
)
def test_a_mistaken_setting_names_its_fix(settings, fix):
    with pytest.raises(ValidationError, match=fix):
        FleetSettings(**settings)


@pytest.mark.parametrize("quirk", ["no_sensor", "silent_probe"])
def test_a_tank_behind_a_bare_relay_keeps_its_dial(quirk):
    fleet = fleet_with(quirk)
    twin = fleet.copy()
    told = fleet.describe()
    assert np.isnan(told.sensor_heights).all() == (quirk == "no_sensor")
    assert np.isnan(fleet.telemetry().water_c).all()
    assert set(told.water_default_setpoint_c) == {60}
    assert np.ptp(fleet.temperatures().outlet_c) > 10
    fleet.apply(command(fleet, water_c=30))
    np.testing.assert_equal(run(fleet, 9), run(twin, 9))
    fleet.apply(command(fleet, enable=False))
    assert not run(fleet, 2).any()


def test_a_low_dial_cuts_out_below_the_described_setpoint():
    fleet = fleet_with("low_dial")
    fleet.set_water_c(30)
    fleet.apply(command(fleet, water_c=70))
    assert not run(fleet, 4.5)[-1].any()
    assert fleet.temperatures().outlet_c.max() < 57
    assert set(fleet.describe().water_max_c) == {70}


def test_probes_read_high_or_low_and_some_have_no_meter():
    true_c = make_fleet(12, "tank").telemetry().water_c[:, 0]
    offset_k = fleet_with("probe_offset").telemetry().water_c[:, 0] - true_c
    assert offset_k.min() < -2.9 and offset_k.max() > 2.9 and abs(offset_k).min() > 2.9
    unmetered = fleet_with("unmetered_offset").telemetry()
    assert np.isnan(unmetered.power_kw).all() and np.isnan(unmetered.energy_kwh).all()


def test_a_circulation_loop_loses_its_pipes_heat_and_stirs_the_tank():
    tanks = make_tanks([200, 200], 0.0, 60.0)
    tanks["layers_c"][1, :6] = 20
    before_kwh = tank_heat_kwh(tanks)
    loops = make_records(LOOP, 2, tank=[0, 1], l_per_min=3, loss_w_per_k=[5, 0], on=True)
    circulate(tanks, loops, 600)
    assert before_kwh - tank_heat_kwh(tanks) == approx([5 * 40 / 6 / 1000, 0], rel=0.02, abs=1e-9)
    for _ in range(360):
        circulate(tanks, loops, 60)
        step_tanks(tanks, 60)
    assert tanks["layers_c"][1] == approx(40, abs=0.5)
    fleets = fleet_with("circulation", start="2019-01-14T12:00"), make_fleet(12, "tank", start="2019-01-14T12:00")
    for fleet in fleets:
        fleet.advance(3600)
    with_loop_kwh, without_kwh = (fleet.truth()[0].tanks["lost_kwh"] for fleet in fleets)
    assert (with_loop_kwh - without_kwh).min() > 0.08


def test_elements_die_and_some_are_mended():
    fleet = fleet_with("dead_element", quirk_onset_days=(2, 2))
    heating = []
    for _ in range(8):
        fleet.set_water_c(20)
        heating.append(np.count_nonzero(run(fleet, 0.1)))
        fleet.time_s += DAY_S
    assert heating[:3] == [12, 12, 0] and 0 < heating[-1] < 12


@pytest.mark.parametrize(("quirk", "only"), [("night_supply", "storage_heater"), ("blocked_hours", "heat_pump")])
def test_nothing_heats_outside_the_supply_hours_told_or_not(quirk, only):
    told, untold = (
        fleet_with(name, only, standby_w=0, start="2019-01-14T16:00") for name in (quirk, f"{quirk}_untold")
    )
    assert (untold.describe().supply_slots == ALL_DAY).all()
    live = in_comfort_hours(told.describe().supply_slots, 1800.0 * np.arange(33, 49))
    assert not live[3].all() and live[-1].all()
    for fleet in (told, untold):
        fleet.advance(1500)
        fleet.apply(command(fleet, water_c=58, charge=1))
        fleet.advance(300)
        power_kw = run(fleet, 8, step_s=1800)
        assert power_kw.any(axis=0).all() and not power_kw[~live].any()
        np.testing.assert_equal(fleet.meters.supply_cut_breaks, fleet.meters.cycle_breaks)
    assert told.meters.supply_cut_breaks.any() == (only == "heat_pump")


def test_an_energy_meter_counts_in_coarse_steps():
    read, power_kw = reports(fleet_with("energy_meter", "heat_pump"), 240)
    counted_kwh = np.array([batch.energy_kwh for batch in read])
    assert np.isnan(read[-1].power_kw).all()
    assert counted_kwh[-1] - counted_kwh[0] == approx(power_kw[1:].sum(axis=0) / 60, abs=1)
    steps_kwh = np.diff(counted_kwh, axis=0)
    assert steps_kwh[steps_kwh != 0].min() == approx(0.05)


def test_a_slow_meter_repeats_itself_for_minutes():
    read, power_kw = reports(fleet_with("slow_meter", "heat_pump"), 180)
    read_kw = np.array([batch.power_kw for batch in read])
    assert np.count_nonzero(np.diff(read_kw, axis=0), axis=0).max() <= 60
    assert read_kw.mean() == approx(power_kw.mean(), rel=0.1)


def test_reports_on_change_are_rare_but_never_miss_a_start():
    fleet = fleet_with("reports_on_change", start="2019-01-14T04:00")
    assert set(fleet.describe(300).report_s) == {60}
    read, power_kw = reports(fleet, 300)
    sent = np.array([np.isin(fleet.ids, batch.ids) for batch in read])
    switched = np.diff(power_kw, axis=0) != 0
    assert switched.any() and sent[1:][switched].all()
    assert sent.mean() < 0.4 and sent.reshape(5, 60, -1).any(axis=1).all()
    assert_same(fleet.telemetry(), read[-1])


@pytest.mark.parametrize("only", ["tank", "heat_pump"])
def test_idle_power_is_drawn_but_is_no_run(only):
    fleet = fleet_with("idle_power", only)
    fleet.apply(command(fleet, enable=False))
    power_kw = run(fleet, 1)
    assert power_kw.min() >= 0.04 and power_kw.max() <= 0.3
    assert not fleet.meters.starts.any()


def test_a_long_defrost_is_one_run():
    def minutes_without_heat(fleet):
        fleet.apply(command(fleet, room_c=25, water_c=20))
        fleet.set_room_c(10)
        power_kw = run(fleet, 3, step_s=60)
        assert set(fleet.meters.starts) == {1}
        return (power_kw < 0.9 * fleet.describe().rated_power_kw).sum(axis=0).mean()

    usual = make_fleet(12, "heat_pump", ground_source_share=0)
    assert minutes_without_heat(fleet_with("long_defrost", "heat_pump", ground_source_share=0)) > 1.5 * (
        minutes_without_heat(usual)
    )


def test_an_eager_backup_heater_comes_on_sooner_and_is_metered():
    def backup_kw(fleet):
        fleet.set_room_c(19)
        fleet.apply(command(fleet, room_c=20.6, water_c=20))
        fleet.advance(60)
        beyond_rating_kw = np.maximum(fleet.power_kw - fleet.describe().rated_power_kw, 0)
        assert (fleet.meters.room_backup_kwh * 60 >= beyond_rating_kw - 1e-9).all()
        return fleet.meters.room_backup_kwh * 60

    assert not backup_kw(make_fleet(12, "heat_pump", room_backup_share=1)).any()
    assert np.median(backup_kw(fleet_with("eager_backup", "heat_pump"))) >= 3


def test_a_reversible_pump_cools_unless_it_is_held_off():
    fleet = fleet_with("cooling", "heat_pump", weather=lambda _: (32, 150), floor_heating_share=0)
    fleet.set_room_c(25)
    held = fleet.copy()
    held.apply(command(held, enable=False))
    run(fleet, 24), run(held, 24)
    assert fleet.temperatures().room_c.max() < 26.5 < held.temperatures().room_c.min()
    assert fleet.meters.warm_room_kh.mean() < 1 and held.meters.warm_room_kh.min() > 10
    assert not fleet.meters.cycle_breaks.any()


def test_wrong_numbers_touch_one_device_of_a_home():
    clean = make_fleet(30, "storage_heater")
    misrated = fleet_with("wrong_rating", "storage_heater", 30)
    factors = misrated.describe().rated_power_kw / clean.describe().rated_power_kw
    np.testing.assert_equal(factors != 1, misrated.device_quirk != Quirk.NONE)
    assert np.count_nonzero(factors != 1) == 30 and factors.max() == approx(1000) and factors.min() < 1
    in_watts = fleet_with("power_in_watts")
    in_watts.set_water_c(30)
    read, power_kw = reports(in_watts, 1)
    assert read[0].power_kw == approx(1000 * power_kw[0], rel=0.05)


def test_a_household_that_is_away_says_so_once_and_draws_and_feels_nothing():
    fleet = fleet_with("away", "heat_pump", homes=1, quirk_onset_days=(0, 0))
    assert fleet.household_requests(-np.inf) == []
    fleet.time_s += 19 * 3600
    (request,) = fleet.household_requests(-np.inf)
    assert (request.home, request.boost_until_s) == ("home-000000", None)
    assert fleet.household_requests(fleet.time_s - 60) == []
    fleet.reset_meters()
    fleet.apply(command(fleet, enable=False))
    assert fleet.draws_l(fleet.time_s, request.away_until_s) == 0
    fleet.set_room_c(10)
    fleet.time_s = request.away_until_s - 4 * 3600
    fleet.advance(4 * 3600)
    assert fleet.meters.tapped_l == approx(0, abs=1e-6) and not fleet.meters.cold_room_kh.any()
    fleet.advance(3600)
    assert fleet.meters.cold_room_kh > 5 and fleet.draws_l(fleet.time_s, fleet.time_s + DAY_S) > 10


def test_a_boost_is_asked_for_hours_before_a_large_draw():
    fleet, clean = fleet_with("boost", homes=1, quirk_onset_days=(0, 0)), make_fleet(1, "tank")
    while not fleet.household_requests(-np.inf):
        fleet.time_s += 1800
    (request,) = fleet.household_requests(-np.inf)
    assert request.boost_until_s - fleet.time_s > 3600
    last_half_hour = (request.boost_until_s - 1800, request.boost_until_s)
    assert 120 <= fleet.draws_l(*last_half_hour) - clean.draws_l(*last_half_hour) <= 220


def test_a_room_sensor_reads_high_and_a_tank_is_smaller_than_described():
    high = fleet_with("room_reads_high", "heat_pump")
    assert (high.telemetry().room_c - high.temperatures().room_c).min() > 0.5
    told_l = fleet_with("small_tank").describe().water_volume_l
    assert (told_l / make_fleet(12, "tank").describe().water_volume_l).min() > 1.5


def test_late_commands_act_late_and_last_as_long():
    fleet = fleet_with("late_commands")
    fleet.set_water_c(20)
    fleet.apply(command(fleet, enable=False, for_s=600))
    off = run(fleet, 0.6, step_s=60) == 0
    assert not off[:4].any() and set(off.sum(axis=0)) == {10}


def test_an_inverted_relay_does_the_opposite_until_its_command_expires():
    fleet = fleet_with("inverted_relay")
    fleet.set_water_c(20)
    fleet.apply(command(fleet, enable=False))
    assert run(fleet, 0.25).all()
    fleet.apply(command(fleet, for_s=900))
    assert not run(fleet, 0.25).any() and run(fleet, 0.25).all()
