import json
from copy import deepcopy

import pytest
from pytest import approx

from controller.planning.system import SystemSettings, schedule_system
from controller.planning.system.power_system import load_power_system
from devices.common.errors import InputError
from tests.controller.planning.system.checker import check

JULY = "rts_gmlc_2020-07-06.json"
UNIT = {
    **{"must_run": 0, "power_output_minimum": 20, "power_output_maximum": 100},
    **{"ramp_up_limit": 30, "ramp_down_limit": 30, "ramp_startup_limit": 25, "ramp_shutdown_limit": 25},
    **{"time_up_minimum": 2, "time_down_minimum": 2},
    **{"unit_on_t0": 0, "power_output_t0": 0, "time_up_t0": 0, "time_down_t0": 5},
    "startup": [{"lag": 2, "cost": 100}, {"lag": 5, "cost": 300}],
    "piecewise_production": [{"mw": 20, "cost": 400}, {"mw": 40, "cost": 600}, {"mw": 100, "cost": 1800}],
}
SMALL = {
    "time_periods": 4,
    "demand": [35, 60, 35, 10],
    "reserves": [0, 5, 0, 0],
    "thermal_generators": {"unit": UNIT},
    "renewable_generators": {"sun": {"power_output_minimum": [0] * 4, "power_output_maximum": [10] * 4}},
}
SMALL_PLAN = [[True, True, True, False], [25, 50, 25, 0], [0, 5, 0, 0]]
SMALL_COST = 300 + 450 + 800 + 450


def load(path, **others):
    return load_power_system(path, None, SystemSettings(), 0, 86_400, "UTC", 0, **others)


def solve_and_check(path):
    system = load(path)
    plan = schedule_system(system, 0, system.benchmark.hours, None, SystemSettings())
    thermal = {name: (unit.on.tolist(), unit.output_mw, unit.up_mw) for name, unit in plan.units.items()}
    broken, cost = check(json.loads(path.read_bytes()), thermal, plan.renewables_mw)
    assert broken == []
    assert plan.system_cost == approx(cost, rel=1e-8)
    return plan


@pytest.mark.long
def test_the_july_case_is_feasible_and_within_half_a_percent_of_its_reference(shared_data):
    folder = shared_data / "unit_commitment"
    reference = json.loads((folder / "reference_objectives.json").read_text())[JULY]
    plan = solve_and_check(folder / JULY)
    assert reference["lower_bound"] <= plan.system_cost <= 1.005 * reference["best_objective"]
    assert plan.system_cost * (1 - plan.gap) <= reference["best_objective"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_small_case_costs_what_the_benchmark_says(tmp_path, encoding):
    (tmp_path / "case.json").write_text(json.dumps(SMALL), encoding)
    assert solve_and_check(tmp_path / "case.json").system_cost == approx(SMALL_COST)


@pytest.mark.parametrize(
    ("change", "rule"),
    [
        ({"power_output_minimum": 26}, "minimum load"),
        ({"power_output_maximum": 54}, "capacity"),
        ({"must_run": 1}, "must run"),
        ({"ramp_up_limit": 29}, "ramp up"),
        ({"ramp_down_limit": 24}, "ramp down"),
        ({"ramp_startup_limit": 24}, "start ramp"),
        ({"ramp_shutdown_limit": 24}, "stop ramp"),
        ({"time_up_minimum": 4}, "up time"),
        ({"time_down_minimum": 6}, "down time"),
    ],
)
def test_the_checker_finds_each_broken_rule_of_a_unit(change, rule):
    case = SMALL | {"thermal_generators": {"unit": UNIT | change}}
    assert set(check(case, {"unit": SMALL_PLAN}, {"sun": [10] * 4})[0]) == {f"unit: {rule}"}


def test_the_checker_finds_each_broken_rule_of_the_system():
    assert check(SMALL, {"unit": SMALL_PLAN}, {"sun": [10] * 4}) == ([], SMALL_COST)
    broken, _ = check(SMALL | {"reserves": [1] * 4}, {"unit": SMALL_PLAN}, {"sun": [11] * 4})
    assert set(broken) == {"sun: range", "system: balance", "system: reserve"}


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda case: case["demand"].pop(), "demand has 3 values, but time_periods is 4"),
        (lambda case: case["thermal_generators"]["unit"].pop("startup"), r"unit\.startup: this is missing"),
        (lambda case: case["thermal_generators"]["unit"].update(power_output_maximum=90), "must run from"),
        (lambda case: case.update(time_periods=10**9), "must not exceed"),
    ],
)
def test_a_faulty_case_is_refused_with_its_place(tmp_path, spoil, message):
    case = deepcopy(SMALL)
    spoil(case)
    (tmp_path / "case.json").write_text(json.dumps(case))
    with pytest.raises(InputError, match=f"case.json.*{message}"):
        load(tmp_path / "case.json")


def test_a_case_that_is_cut_off_names_the_line(tmp_path):
    (tmp_path / "case.json").write_text(json.dumps(SMALL, indent=1)[:60])
    with pytest.raises(InputError, match=r"case\.json, line \d+"):
        load(tmp_path / "case.json")
