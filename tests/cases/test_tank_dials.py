"""A tank whose own dial cuts out below what it is asked for."""

from copy import deepcopy

import numpy as np
import pytest
from pytest import approx

from controller.dispatch.reasons import Reason
from controller.dispatch.stack import LEVELS
from tests.cases.tank_bench import TankBench

DIAL = {"dial_c": 50.0}


@pytest.fixture(scope="module")
def learned():
    bench = TankBench(
        two=DIAL, one=DIAL | {"sensors": 1}, unmetered=DIAL | {"has_meter": False}, lower={"dial_c": 46.0}
    )
    bench.run(24, control=False)
    bench.flagged = bench.run(24, watch=lambda bench: bench.estimator.gives_no_heat)
    return bench


def test_the_cut_out_is_learned_and_is_no_fault(learned):
    assert learned.estimator.cut_outs.state.ceiling_c == approx(learned.dial_c, abs=1)
    assert not learned.estimator.cut_outs.state.offset_k.any()
    assert not learned.flagged.any()
    assert not learned.cold_l.any()


def test_only_what_can_be_drawn_is_offered(learned):
    bench = deepcopy(learned)
    bench.run(2, threshold=LEVELS)
    power_kw = bench.run(1, threshold=LEVELS, watch=lambda bench: (bench.curve.most_kw, bench.power_kw.sum()))
    assert not power_kw.any()
    assert bench.response.down_kw[0] < 0.5  # a plan for tanks that reach 70 °C would see more than 7 kW


def test_it_is_not_forced_on_for_a_disinfection_that_it_cannot_reach(learned):
    bench = deepcopy(learned)
    bench.estimator.tanks.state.disinfected_s[:] = bench.time_s - 9 * 86_400
    reasons = bench.run(12, watch=lambda bench: bench.shard.dispatcher.state.reason)
    assert (reasons[-72:] != Reason.DISINFECTING).all()
    assert bench.status.not_disinfected == len(bench.ids)


def test_a_dial_that_is_turned_up_is_noticed(learned):
    bench = deepcopy(learned)
    bench.dial_c[:] = 70.0
    bench.run(24)
    assert np.isnan(bench.estimator.cut_outs.state.ceiling_c).all()


def test_a_heater_that_loses_its_supply_while_it_runs_keeps_no_low_ceiling():
    bench = TankBench(tank={})
    bench.water_c[:] = 40.0
    bench.run(1)
    bench.works[:] = False
    bench.run(11)
    assert np.isnan(bench.estimator.cut_outs.state.ceiling_c).all()
