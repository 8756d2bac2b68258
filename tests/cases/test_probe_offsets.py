"""A tank whose sensors read too high or too low, with a meter or without."""

import numpy as np
import pytest
from pytest import approx

from controller.dispatch.stack import LEVELS
from tests.cases.odd_homes import OddHomes
from tests.cases.tank_bench import TankBench
from tests.simulator.loop.homes import HEAT_PUMPS


@pytest.fixture(scope="module")
def learned():
    tanks = {
        f"{offset_k}-{has_meter}-{sensors}": {"offset_k": offset_k, "has_meter": has_meter, "sensors": sensors}
        for offset_k in (-10.0, 0.0, 8.0)
        for has_meter in (True, False)
        for sensors in (1, 2)
    }
    bench = TankBench(**tanks)
    bench.run(24, control=False)
    bench.flagged = bench.run(24, watch=lambda bench: bench.estimator.gives_no_heat)
    return bench


def test_an_offset_of_either_sign_is_learned(learned):
    cut_outs = learned.estimator.cut_outs.state
    assert cut_outs.offset_k == approx(learned.offset_k, abs=1)
    assert cut_outs.top_offset_k == approx(np.where(learned.sensors == 2, learned.offset_k, 0), abs=1)
    assert np.isnan(cut_outs.ceiling_c).all()


def test_it_costs_no_cold_water_and_is_no_dead_element(learned):
    assert not learned.cold_l.any()
    assert not learned.flagged.any()


def test_heat_that_never_shows_is_not_counted_as_drawn():
    """Nothing has been learned, and the tank is told to heat for hours after its thermostat has cut out at 70 °C."""
    bench = TankBench(tank={"offset_k": -10.0, "has_meter": False, "sensors": 1})
    seen = bench.run(6, threshold=LEVELS, watch=lambda bench: (bench.curve.most_kw, bench.power_kw.sum()))
    counted_kwh, drawn_kwh = seen.sum(0) / 12
    assert drawn_kwh > 2
    assert counted_kwh == approx(drawn_kwh, abs=1.2)
    assert not seen[-36:].any()


def test_the_overshoot_of_a_compressors_minimum_run_is_no_offset():
    homes = OddHomes(60, ["no_sensor"], outdoor_c=28, step_s=300, fleet=HEAT_PUMPS | {"quirk_share": 0}).run(24)
    assert not homes.estimator.cut_outs.state.offset_k.any()
