"""Plans and runs with `warm_up_days = 0`, in which the controller has only the devices' descriptions to go by."""

import json

import numpy as np
import pytest

from heatfleet import load_scenario, plan, run
from simulator.fleet import Fleet
from tests.heatfleet.commands.commands import succeeds
from tests.simulator.loop.homes import CHEAP_NIGHT

HOMES = 30


@pytest.fixture
def prices(tmp_path):
    rows = [f"2024-01-{8 + hour // 24:02}T{hour % 24:02}:00Z,{CHEAP_NIGHT[hour % 24]}" for hour in range(96)]
    (tmp_path / "prices.csv").write_text("\n".join(["time,price_eur_mwh", *rows]))
    return tmp_path / "prices.csv"


def true_mean_kw(world, hours):
    """Return what the same homes really draw on their own thermostats."""
    fleet = Fleet(world.scenario.fleet, world.scenario.seed, world.start_s, world.zone, world.weather)
    fleet.advance(hours * 3600)
    return fleet.power_kw.sum()


@pytest.mark.parametrize(("kind", "cost"), [("prices", "cost"), ("system", "system_cost"), ("site", "site_cost")])
def test_a_plan_saves_and_is_of_the_homes_true_size(prices, tmp_path, kind, cost):
    inputs = {"prices": {"prices": prices}, "system": {}, "site": {"site": {"tariff": "wholesale"}}}[kind]
    result = plan(load_scenario(warm_up_days=0, fleet={"homes": HOMES}, out=tmp_path, **inputs))
    assert result.summary[cost] < result.summary[f"inflexible_{cost}"]
    target_kw = result.plan.fleet.target_kw
    assert len(target_kw) == 2 * 96
    assert target_kw.min() >= 0
    # The models are priors, which no reading has corrected yet.
    true_kw = true_mean_kw(result.plan.world, hours=48) * result.plan.homes / HOMES
    assert target_kw.mean() == pytest.approx(true_kw, rel=0.3)


@pytest.mark.long
def test_the_plan_command_writes_its_files(prices, tmp_path):
    (tmp_path / "s.toml").write_text("warm_up_days = 0")
    succeeds("plan", tmp_path / "s.toml", "--prices", prices, "--homes", 5, "--out", tmp_path)
    assert json.loads((tmp_path / "summary.json").read_text())["cost"] > 0


def test_a_run_has_a_target_from_the_first_quarter_hour_and_keeps_comfort(prices, tmp_path, step_s):
    result = run(load_scenario(warm_up_days=0, fleet={"homes": HOMES}, prices=prices, transport="direct", out=tmp_path))
    assert np.isfinite(result.record.target_kw).all()
    assert result.summary.saving_pct > 0
    assert result.summary.cold_room_kh_per_day < 0.1
    assert result.summary.cold_water_pct < 1
