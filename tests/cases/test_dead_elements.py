"""A tank that needs heat and is told to heat, but gives none."""

import numpy as np
import pytest

from controller.dispatch.stack import LEVELS
from tests.cases.tank_bench import TankBench

KINDS = {
    "metered": {},
    "one_sensor": {"sensors": 1},
    "counter": {"counter_kwh": 0.1},
    "unmetered": {"has_meter": False},
    "unmetered_one_sensor": {"has_meter": False, "sensors": 1},
    "heat_pump": {"rated_kw": 0.7, "cop": 2.6},
}


def no_heat(bench):
    return bench.estimator.gives_no_heat


def test_a_cold_tank_is_found_within_90_minutes_and_cleared_once_it_heats():
    bench = TankBench(**KINDS)
    bench.water_c[:] = 35.0
    bench.works[:] = False
    bench.run(1.5)
    assert no_heat(bench).all()
    assert bench.run(3, watch=no_heat).all()
    bench.works[:] = True
    bench.run(1.25)
    assert not no_heat(bench).any()


@pytest.mark.parametrize("has_meter", [True, False])
def test_a_tank_that_cools_from_50_to_20_degrees_in_12_hours_is_found_within_two(has_meter):
    bench = TankBench(tank={"sensors": 1, "works": False, "has_meter": has_meter})
    for step in range(23):
        bench.water_c[:] = 50 - 30 * step / 144
        bench.run(1 / 12, threshold=LEVELS)
    assert no_heat(bench).all()


def test_a_healthy_tank_is_never_named_although_it_is_drained_again_and_again():
    bench = TankBench(**{name: kind | {"use": 8.0} for name, kind in KINDS.items()})
    assert not bench.run(24, watch=no_heat).any()
    assert bench.cold_l.all()


def test_without_a_sensor_it_takes_longer_than_an_empty_home_could_explain():
    bench = TankBench(dead={"sensors": 0, "works": False}, away={"sensors": 0, "use": 0.0})
    flagged = bench.run(50, control=False, watch=no_heat)
    assert flagged[-1].tolist() == [True, False]
    assert not np.any(flagged[: 40 * 12])
    bench.works[:] = True
    bench.run(0.25)
    assert not no_heat(bench).any()
