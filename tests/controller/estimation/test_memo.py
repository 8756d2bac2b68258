"""An answer is shared within a part of a step, and never outlives it."""

import numpy as np
import pytest

from tests.cases.tank_bench import TankBench


@pytest.fixture
def bench():
    bench = TankBench(first={}, second={})
    bench.run(0.25, control=False)
    return bench


def test_a_change_between_two_steps_is_seen_at_once(bench):
    estimator = bench.estimator
    assert estimator.controllable(estimator.time_s).tolist() == [True, True]
    estimator.tanks.state.mean_c[0] = np.nan
    assert estimator.controllable(estimator.time_s).tolist() == [False, True]


def test_an_answer_is_shared_only_for_the_same_time_and_cannot_be_changed(bench):
    estimator = bench.estimator
    with estimator.memo:
        reporting = estimator.reporting(estimator.time_s)
        assert reporting.all() and estimator.reporting(estimator.time_s) is reporting
        assert not estimator.reporting(estimator.time_s + 86_400).any()
        with pytest.raises(ValueError, match="read-only"):
            reporting[0] = False


def test_a_step_that_fails_leaves_no_answer_behind(bench):
    estimator = bench.estimator
    with pytest.raises(RuntimeError), estimator.memo:
        estimator.sensors_work(estimator.time_s)
        raise RuntimeError
    estimator.tanks.state.mean_c[0] = np.nan
    assert estimator.sensors_work(estimator.time_s).tolist() == [False, True]
