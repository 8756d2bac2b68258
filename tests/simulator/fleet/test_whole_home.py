"""Other load, solar panels, main meters, fuses and limits."""

from datetime import datetime

import numpy as np
import pytest
from pytest import approx

from devices.common.errors import InputError
from simulator.fleet import FleetSettings
from simulator.fleet.occupants import Occupants
from simulator.fleet.whole_home import background
from simulator.fleet.whole_home.other_load import OtherLoad
from simulator.fleet.whole_home.panels import Panels
from simulator.measured import scenario_fleet
from simulator.scenario import load_scenario
from tests.simulator.fleet.helpers import ZONE, assert_same, command, make_fleet, run, summer, winter


def time_s(text):
    return datetime.fromisoformat(text).replace(tzinfo=ZONE).timestamp()


def whole_homes(homes=12, start="2019-06-17T10:00", **settings):
    return make_fleet(homes, start=start, weather=summer, whole_home=True, **settings)


def test_other_load_matches_the_flemish_figures():
    load = OtherLoad(Occupants(500, 1, ZONE), 3500, 1, ZONE)
    april = int(time_s("2023-04-01") // 60)  # halfway between the darkest and the lightest month
    days_kw = np.array([load.by_minute_kw(april + 1440 * day, 1440).reshape(96, 15, -1).mean(1) for day in range(30)])
    yearly_kwh = days_kw.mean((0, 1)) * 8760
    assert yearly_kwh.mean() == approx(3500, rel=0.05)
    assert np.percentile(yearly_kwh, 95) > 2.5 * np.percentile(yearly_kwh, 5)
    assert days_kw.max((0, 1)).mean() == approx(4.24, rel=0.07)
    assert days_kw[:, 72:80].mean() > 3 * days_kw[:, 12:20].mean()  # dinner against the night


def test_the_rest_of_the_home_changes_nothing_about_its_devices():
    plain, whole = (make_fleet(whole_home=on, quirk_share=0.5) for on in (False, True))
    np.testing.assert_equal(run(plain, 2), run(whole, 2))
    np.testing.assert_equal(plain.telemetry().water_c, whole.telemetry().water_c)
    assert np.isnan(plain.telemetry().grid_kw).all()


def test_twins_meet_the_same_rest_whatever_their_commands_steps_and_blocks(monkeypatch):
    def rest_kwh(fleet):
        meters = fleet.connections.meters
        return meters.import_kwh - meters.export_kwh - np.bincount(fleet.home_index, fleet.meters.energy_kwh)

    fleet = whole_homes(start="2019-06-17T17:00")
    twin = fleet.copy()
    fleet.apply(command(fleet, water_c=70))
    run(fleet, 3, step_s=300)
    run(twin, 3, step_s=45)
    monkeypatch.setattr(background, "BLOCK_HOME_MINUTES", 1)
    in_short_blocks = whole_homes(start="2019-06-17T17:00")
    run(in_short_blocks, 3)
    assert fleet.meters.energy_kwh.sum() > twin.meters.energy_kwh.sum() + 5
    assert rest_kwh(twin) == approx(rest_kwh(fleet))
    assert rest_kwh(in_short_blocks) == approx(rest_kwh(fleet))


def test_import_and_export_are_not_netted_over_a_long_step():
    by_minute = whole_homes(pv_share=1)
    at_once = by_minute.copy()
    readings_kw = []
    for _ in range(180):
        by_minute.advance(60)
        readings_kw.append(by_minute.telemetry().grid_kw[:12])
    at_once.advance(3 * 3600)
    meters = at_once.connections.meters
    assert meters.import_kwh == approx(np.maximum(readings_kw, 0).sum(0) / 60, abs=0.002)
    assert meters.export_kwh == approx(-np.minimum(readings_kw, 0).sum(0) / 60, abs=0.002)
    assert (np.minimum(meters.import_kwh, meters.export_kwh) > 0.1).any()


def test_a_report_can_span_several_steps():
    in_one, in_parts = whole_homes(), whole_homes()
    in_one.advance(180)
    in_parts.advance(60)
    in_parts.advance(120, same_report=True)
    assert_same(in_one.telemetry(), in_parts.telemetry())


def test_the_shares_of_meters_panels_and_tariffs():
    fleet = whole_homes(20, main_meter_share=0.5, pv_share=1, tariff_shares={"night": 0.25})
    fleet.advance(60)
    told, read = fleet.describe(), fleet.telemetry()
    assert np.isfinite(read.grid_kw).sum() == (read.pv_kw > 0).sum() == 10
    assert (told.tariff == "night").sum() == 5
    assert (told.fuse_kw[:20] >= np.bincount(fleet.home_index, told.rated_power_kw) + 6).all()


def test_an_empty_home_draws_only_its_base_load():
    away = {"quirk_share": 1, "quirk_weights": {"away": 1}, "quirk_onset_days": (0, 0)}
    fleet = whole_homes(start="2019-06-17", only="tank", pv_share=0, **away)
    run(fleet, 19)
    rest_kw = fleet.telemetry().grid_kw - fleet.power_kw
    assert rest_kw == approx(fleet.connections.background.other_load.base_kw, abs=0.001)


def test_limits_are_sent_once_and_the_minutes_above_them_and_the_fuse_are_counted():
    limits = {"limit_share": 0.5, "limit_hours": (10.25, 10.5), "limit_kw": 1, "fuse_kw": 1.5}
    fleet = whole_homes(4, only="tank", pv_share=0, other_load_kwh=0, **limits)
    fleet.set_water_c(10)  # so each element, of 2 kW or more, is on throughout
    heard_s, requests = -np.inf, []
    for _ in range(9):
        requests += [(fleet.time_s, request) for request in fleet.household_requests(heard_s)]
        heard_s = fleet.time_s
        fleet.advance(300)
    sent = [(sent_s, request.limit_until_s, request.limit_kw) for sent_s, request in requests]
    assert sent == [(time_s("2019-06-17T10:15"), time_s("2019-06-17T10:30"), 1)] * 2
    assert sorted(fleet.connections.meters.above_limit_minutes) == [0, 0, 15, 15]
    assert list(fleet.connections.meters.above_fuse_minutes) == [45] * 4


def test_panels_follow_the_sun():
    panels = Panels(FleetSettings(homes=60, pv_share=1), 1, time_s("2019-06-21"), ZONE)
    times_s = np.array(
        [time_s(f"2019-{when}") for when in ("06-21T09:42", "06-21T17:42", "12-21T12:42", "12-21T01:00")]
    )
    morning, evening, winter_noon, night = panels.power_kw(times_s, np.array([500, 500, 250, 0])) / panels.peak_kw
    assert np.corrcoef(morning, evening)[0, 1] < -0.8  # roofs face east or west
    assert winter_noon.mean() > 1.5 * 0.85 * 0.25  # tilted roofs catch a low sun better than the ground does
    assert not night.any()


def test_a_share_for_a_tariff_that_is_not_given_is_refused():
    scenario = load_scenario(tariff="flanders", fleet={"tariff_shares": {"nihgt": 0.5}})
    with pytest.raises(InputError, match="names 'nihgt', which tariffs lacks"):
        scenario_fleet(scenario, 0, winter)
    with pytest.raises(InputError, match=r"add up to 1\.2"):
        load_scenario(fleet={"tariff_shares": {"a": 0.6, "b": 0.6}})
