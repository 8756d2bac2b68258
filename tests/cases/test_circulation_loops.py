"""A tank that a circulation loop stirs, or that its household drains every day, is kept as its thermostat would."""

from copy import deepcopy

import numpy as np
import pytest

from tests.cases.tank_bench import TankBench

LOOP = {"has_loop": True, "use": 1.6}
TANKS = {
    "loop": LOOP,
    "loop_one_sensor": LOOP | {"sensors": 1},
    "heavy": {"use": 4.0, "rated_kw": 3.0},
    "loop_no_sensor": LOOP | {"sensors": 0},
    "plain": {},
    "plain_one_sensor": {"sensors": 1},
}
ODD = slice(0, 4)


@pytest.fixture(scope="module")
def twins():
    """The same tanks under control and on their thermostats, with their outlets' temperatures on the second day."""
    own = TankBench(**TANKS)
    own.run(24, control=False)
    controlled = deepcopy(own)

    def outlet_c(bench):
        return bench.water_c[:, -1]

    return controlled, own, controlled.run(24, watch=outlet_c), own.run(24, control=False, watch=outlet_c)


def test_only_the_stirred_and_the_heavily_used_tanks_are_held_up(twins):
    assert twins[0].estimator.stirring.needs_thermostat_level.tolist() == [True] * 3 + [False] * 3


def test_they_give_no_more_cold_water_than_on_their_thermostats(twins):
    controlled, own, controlled_c, own_c = twins
    assert (controlled.cold_l <= own.cold_l).all()
    assert np.all(controlled_c.min(0)[ODD] > own_c.min(0)[ODD] - 3)
