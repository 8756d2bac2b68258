import ast
import sys
from datetime import datetime

import numpy as np
import pytest
from pytest import approx

from devices.common.schedule import DAY_S, HOUR_S
from examples import rig
from tests.controller.service.harness import START_S, hourly_csv
from tests.needs import ROOT
from tests.servers import eventually

FEW = {"homes": 5}


def prices_in_plan(served, start_s, hours):
    return served.service.controller.state.commitments.column("price", int(start_s // 900), 4 * hours)[::4].tolist()


def test_the_rig_imports_nothing_of_heatfleet():
    nodes = list(ast.walk(ast.parse((ROOT / "examples" / "rig.py").read_text())))
    names = [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
    names += [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    assert {name.split(".")[0] for name in names} - sys.stdlib_module_names == {"numpy", "paho"}


def test_the_rigs_tanks_keep_their_energy_balance_and_their_layers(monkeypatch):
    homes = rig.Homes(tanks=5, pumps=0, seed=1, outdoor_c=5.0)
    monkeypatch.setattr(homes, "_draws_l", lambda step: np.full(5, 8.0))
    before_kwh = homes.stored_kwh(5.0)
    lost_kwh = 4.186 * homes.volume_l.sum() * (57.5 - 18) / 3600 / 130 / 6
    drawn_kwh = sum(homes.advance(step, 60.0 * step, 5.0) for step in range(10)) / 60
    tapped_kwh = 5 * 80 * 4.186 * (40 - 10) / 3600
    assert homes.stored_kwh(5.0) - before_kwh == approx(drawn_kwh - tapped_kwh - lost_kwh, abs=0.03)
    assert (np.diff(homes.water_c) > -1e-9).all() and (homes.water_c[:, -1] - homes.water_c[:, 0] > 20).all()


def test_an_outside_plant_follows_a_target_and_gets_what_was_offered(serve, inputs):
    served = serve()
    wire = rig.Wire(served.scenario.broker, served.scenario.service.fleet)
    plant = rig.Rig(wire, inputs, START_S - 6 * HOUR_S)
    plant.run(30)
    assert plant.measure_target(hours=1)["target_error_pct"] < 5
    coming = wire.heard["reserve/offer"][-1]["blocks"][1]
    way = "up" if coming["up_kw"] > coming["down_kw"] else "down"
    measured = plant.measure_call(way, within_h=1)
    wire.close()
    assert measured[f"{way}_offered_kw"] > 10
    assert 95 <= measured[f"{way}_delivered_pct"] <= 110
    assert measured[f"{way}_claimed_pct"] == approx(measured[f"{way}_delivered_pct"], abs=0.5)
    assert plant.homes.cold_l <= plant.twin.cold_l and plant.homes.cold_room_kh == 0


def test_the_same_inputs_give_the_same_commands_with_or_without_state(serve, tmp_path):
    runs = []
    for service in ({}, {"state": tmp_path}):
        served = serve(service=service)
        heard = served.listen()
        plant = served.plant()
        plant.run(10)
        plant.activate("a", 5, 5)
        plant.run(10)
        eventually(lambda: len(heard["command"]) == 20)  # noqa: B023
        runs.append([heard[name] for name in ("command", "plan", "offer", "delivery")])
    assert runs[0] == runs[1]
    assert len(runs[0][3]) == 5


def test_without_prices_it_plans_on_a_flat_one_and_says_so(serve):
    served = serve(prices=None, fleet=FEW)
    heard = served.listen()
    served.plant().run(2)
    assert "flat price" in served.alarms()["missing_input"]
    assert len(set(prices_in_plan(served, START_S, 18))) == 1
    assert eventually(lambda: heard["alarm"])[0]["kind"] == "missing_input"


def test_tomorrow_is_planned_again_when_its_prices_come_and_today_stays(serve, tmp_path):
    path = tmp_path / "prices.csv"
    today = list(range(30, 54))
    tomorrow = list(range(90, 66, -1))
    path.write_text(hourly_csv("price_eur_mwh", today))
    served = serve(prices=path, fleet=FEW)
    midnight_s = START_S + 18 * HOUR_S
    heard = served.listen()
    plant = served.plant(START_S + 5 * HOUR_S - 60)
    plant.run(3)
    assert "missing_input" not in served.alarms()  # at the gate, the market has not published them yet
    assert prices_in_plan(served, midnight_s, 24) == today

    path.write_text("time,price_eur_mwh\n")
    plant.run(1)
    assert "prices.csv" in served.alarms()["bad_file"]

    path.write_text(hourly_csv("price_eur_mwh", today + tomorrow))
    plant.run(2)
    assert prices_in_plan(served, midnight_s, 24) == tomorrow
    assert not {"missing_input", "bad_file"} & served.alarms().keys()
    first, *_, last = eventually(lambda: len(heard["plan"]) == 3 and heard["plan"])
    assert last["start"] == first["start"]
    assert last["target_kw"][: len(first["target_kw"])] == first["target_kw"]
    assert len(last["target_kw"]) == len(first["target_kw"]) + 96


@pytest.mark.parametrize("day", ["2019-03-31", "2019-11-04"])
def test_a_years_file_serves_whatever_date_the_ticks_bring(serve, shared_data, day):
    path = shared_data / "system" / "be_2019.csv"
    line = next(line for line in path.read_text().splitlines() if line.startswith(f"{day}T05"))
    served = serve(prices=path, fleet=FEW)
    start_s = datetime.fromisoformat(f"{day}T05:00Z").timestamp()
    served.plant(start_s).run(2)
    assert prices_in_plan(served, start_s, 1) == [approx(float(line.split(",")[4]))]
    assert not {"missing_input", "missing_weather"} & served.alarms().keys()


def test_prices_after_a_long_gap_are_used_and_weather_that_has_run_out_is_an_alarm(serve, tmp_path):
    (tmp_path / "p.csv").write_text(
        hourly_csv("price_eur_mwh", [10] * 24 + [""] * 48 + [70] * 24, START_S - 78 * HOUR_S)
    )
    (tmp_path / "w.csv").write_text(hourly_csv("temperature_c", [3] * 24, START_S - 30 * DAY_S))
    served = serve(prices=tmp_path / "p.csv", weather=tmp_path / "w.csv", fleet=FEW)
    served.plant().run(2)
    assert prices_in_plan(served, START_S, 18) == [70] * 18
    assert "nearest day is repeated" in served.alarms()["missing_weather"]


def test_a_power_system_sets_the_prices(serve, shared_data):
    served = serve(prices=None, system=shared_data / "system" / "be_2019.csv", fleet=FEW)
    start_s = datetime.fromisoformat("2019-11-04T06:00Z").timestamp()
    served.plant(start_s).run(1)
    assert served.service.controller.state.commitments.carried
    assert len(set(prices_in_plan(served, start_s, 16))) > 1
    assert not {"missing_input", "no_plan", "bad_file"} & served.alarms().keys()


def test_shadow_mode_plans_but_sends_no_command(serve):
    served = serve(control={"shadow": True}, fleet=FEW)
    heard = served.listen()
    plant = served.plant()
    plant.run(10)
    assert eventually(lambda: heard["plan"]) and not heard["command"]
    assert (plant.fleet.meters.energy_kwh == plant.twin.meters.energy_kwh).all()


def test_a_rig_that_starts_over_at_an_earlier_date_is_controlled_afresh(serve):
    served = serve(fleet=FEW)
    served.plant(START_S + DAY_S).run(3)
    heard = served.listen()
    served.plant().run(3)
    assert "went back by 24.0 h" in served.alarms()["clock"]
    assert eventually(lambda: len(heard["plan"]) > 1) and heard["plan"][-1]["start"] == "2026-01-12T05:00:00Z"
    assert served.service.controller.fleet_status.controllable == served.service.controller.fleet_status.devices > 0


def test_a_bug_in_a_step_is_an_alarm_and_the_tick_is_still_answered(serve, monkeypatch):
    served = serve(fleet=FEW)
    heard = served.listen()
    plant = served.plant()
    with monkeypatch.context() as patch:
        patch.setattr(served.service.controller, "dispatch", lambda now_s: 1 / 0)
        plant.run(1)
    plant.run(1)
    assert "ZeroDivisionError" in served.alarms()["internal_error"]
    assert eventually(lambda: heard["command"])
