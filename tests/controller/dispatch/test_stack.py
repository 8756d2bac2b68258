"""The curve, against a search of every threshold. Powers are whole kW, so that sums and ties are exact."""

import numpy as np
import pytest

from controller.dispatch.stack import LEVELS, SWITCH_COST_SHARE, Curve, power_by_level

FIXED_KW = 10.0


@pytest.mark.parametrize("levels", [[], [0], [LEVELS - 1], [0, 1, 1, 700, 701, 4096, 4096, 9000, LEVELS - 1]])
def test_a_curve_gives_the_thresholds_that_a_full_search_finds(levels):
    rng = np.random.default_rng(1)
    level = np.array(levels, np.intp)
    on_kw = rng.integers(1, 5, len(level)).astype(float)
    running = np.arange(len(level)) % 2 == 1
    curve = Curve(FIXED_KW, power_by_level(level, on_kw, ~running), power_by_level(level, on_kw, running))

    thresholds = np.arange(LEVELS + 1)
    runs = level < thresholds[:, None]
    power_kw = FIXED_KW + runs @ on_kw
    switched_kw = (runs != running) @ on_kw
    for threshold in (0, 1, 2, 700, 701, 702, LEVELS - 1, LEVELS):
        assert curve.power_kw(threshold) == power_kw[threshold]
    for cap_kw in (0.0, FIXED_KW, 15.0, 21.0, np.inf):
        allowed = power_kw <= max(cap_kw, FIXED_KW)
        assert curve.threshold_under_cap(cap_kw) == thresholds[allowed].max()
        for goal_kw in rng.uniform(5, 40, 20):
            cost_kw = np.abs(power_kw - goal_kw) + SWITCH_COST_SHARE * switched_kw
            best = thresholds[allowed & (cost_kw == cost_kw[allowed].min())]
            for near in (0, 4096, LEVELS):
                assert curve.threshold(goal_kw, cap_kw, near) == best[np.abs(best - near).argmin()]
