"""The site in scenarios, `plan`, `run`, `serve` and the campus study."""

from datetime import UTC, date, datetime, timedelta

import numpy as np
import pytest
from pytest import approx

import heatfleet
from controller.planning.site.generated import in_season
from controller.service.settings import service_config
from controller.service.sources import Sources
from devices.wire.clocks import WallClock
from devices.wire.inbox import Inbox
from simulator.loop.closed_loop import ClosedLoop
from simulator.world import load_world
from tests.controller.planning.site.cases import BARE
from tests.simulator.studies.tiny import run_tiny

FIRST = datetime(2019, 1, 7, tzinfo=UTC)


def write(path, header, row, hours=96):
    lines = [f"{(FIRST + timedelta(hours=hour)).isoformat()},{row(hour % 24)}" for hour in range(hours)]
    path.write_text("\n".join([f"time,{header}", *lines]))
    return path


@pytest.fixture
def windy_noon(tmp_path):
    """A flat tariff, and spare wind from 10:00 to 14:00 only."""
    file = write(tmp_path / "site.csv", "electricity_mw,heat_mw,wind_mw", lambda hour: f"1,0,{3 * (10 <= hour < 14)}")
    site = BARE | {"tariff": "flat", "electricity": file, "heat": file, "generation": file}
    fleet = {"homes": 12, "heat_pump_share": 0, "storage_heater_share": 0}
    changes = {"timezone": "UTC", "warm_up_days": 1, "transport": "direct", "reserve": {"offer": False}}
    return heatfleet.load_scenario(site=site, fleet=fleet, out=tmp_path / "out", activations=(), **changes)


def test_generated_campus_has_the_papers_totals():
    world = load_world(heatfleet.load_scenario(site={"tariff": "stor"}, days=365))
    season = [in_season(date(2026, 1, 12) + timedelta(day)) for day in range(365)]
    for name, gwh in (("electricity_mw", 24.4), ("heat_mw", 26.3), ("wind_mw", 3.49)):
        assert 24 * getattr(world.site, name).means(world.start_s, 86_400, 365)[season].sum() == approx(
            1000 * gwh, rel=0.01
        )
    assert sum(call.triad for call in world.site.calls if world.start_s <= call.start.timestamp() < world.end_s) == 3


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("electricity_mw,heat_mw", "2,3"),
        ("load_mw,heat_mw", "2,3"),
        ("Heat demand (kW),Electricity demand (kW)", "3000,2000"),
        ("Electricity price (EUR/MWh),Demand (kWh),Heat (kWh)", "50,2000,3000"),
    ],
)
def test_one_file_gives_both_demands(tmp_path, header, row):
    file = write(tmp_path / "site.csv", header, lambda hour: row)
    site = load_world(heatfleet.load_scenario(site={"electricity": file, "heat": file})).site
    assert (site.electricity_mw.values.mean(), site.heat_mw.values.mean()) == approx((2, 3))


def test_a_bad_cell_in_the_heat_column_is_named_and_the_load_does_not_stand_in(tmp_path):
    file = write(tmp_path / "site.csv", "load_mw,heat_mw", lambda hour: "2,3..5x" if hour == 5 else f"2,{hour}")
    with pytest.raises(heatfleet.InputError, match="line 7"):
        load_world(heatfleet.load_scenario(site={"heat": file}))


def test_one_column_cannot_be_both_demands(tmp_path):
    file = write(tmp_path / "site.csv", "load_mw", lambda hour: 2)
    with pytest.raises(heatfleet.InputError, match=r"site\.csv: 'load_mw' would be both"):
        load_world(heatfleet.load_scenario(site={"electricity": file, "heat": file}))


def test_a_site_with_a_power_system_is_refused():
    with pytest.raises(heatfleet.InputError, match="Give prices instead"):
        heatfleet.load_scenario(site={}, system="system.csv")


def test_plan_moves_the_fleet_into_spare_wind(windy_noon):
    result = heatfleet.plan(windy_noon, homes=120)
    schedule, target_kw = result.plan.site.flexible, result.plan.fleet.target_kw
    by_step_kw = np.split(target_kw, np.cumsum(schedule.steps.quarters)[:-1])
    assert 1000 * schedule.flows["fleet_mw"] == approx([step_kw.mean() for step_kw in by_step_kw], abs=1e-3)
    assert target_kw[40:56].mean() > 3 * target_kw[56:96].mean()
    assert result.summary["site_cost"] < result.summary["inflexible_site_cost"]
    assert heatfleet.plan(windy_noon, homes=0).summary["site_cost"] == approx(2 * 20 * 55)


def test_run_lowers_the_bill_and_hands_the_battery_to_the_next_plan(windy_noon, step_s):
    """The battery needs all 20 windless hours to empty, so it is half full at midnight."""
    battery = {"battery_mwh": 1, "battery_discharge_per_h": 0.05, "resting_share": 1}
    result = heatfleet.run(windy_noon.changed(site=battery))
    assert result.summary.site["drawn"].cost < result.summary.site["uncontrolled"].cost
    today, tomorrow = result.record.plans[:2]
    flows = tomorrow.details.flexible.flows
    gain_mwh = 0.5 * (0.8 * flows["charge_mw"][0] - flows["discharge_mw"][0])
    assert (today.carried["battery_mwh"], flows["battery_mwh"][0] - gain_mwh) == approx((0.5, 0.5))


@pytest.mark.parametrize("own_files", [True, False])
def test_serve_plans_with_the_scenarios_site(windy_noon, own_files):
    scenario = (
        windy_noon if own_files else windy_noon.model_copy(update={"site": heatfleet.load_scenario(site={}).site})
    )
    world, sources = load_world(scenario), Sources(service_config(scenario, WallClock()))
    sources.read_files(world.start_s)
    loop = ClosedLoop(world, sources.planner)
    loop.controller.observe(Inbox(telemetry=[loop.fleet.telemetry()]), loop.time_s)
    job = loop.controller.plan_job(loop.time_s)
    job.run()
    sources.close()
    assert "battery_mwh" in job.result.carried
    if own_files:
        assert job.result.price[:96] == approx(np.repeat([55, 0, 55], [40, 16, 40])) and not sources.planner.problem
    else:
        assert "made-up data" in sources.planner.problem


def test_campus_study_gives_the_value_of_a_battery_worked_by_hand(tmp_path):
    file = write(tmp_path / "site.csv", "load_mw,price_eur_mwh", lambda hour: f"5,{10 if hour == 3 else 100}", 24 * 7)
    site = BARE | {"electricity": file, "mean_heat_mw": 0, "wind_mw": 0, "battery_mwh": 1}
    result = run_tiny("campus", tmp_path / "out", prices=file, site=site, timezone="UTC")
    assert [row["saving"] for row in result.summary["stores"]] == approx(365 * 70 * np.array([0, 0, 1, 1, 2]))
    assert {"summary.json", "stores.csv", "report.html"} <= {path.name for path in result.folder.iterdir()}
    assert run_tiny("campus", tmp_path / "out", prices=file, site=site, timezone="UTC").reused
