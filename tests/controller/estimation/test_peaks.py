import numpy as np
import pytest

from controller.estimation.peaks import STEP_MARGIN_KW, cap_kw
from controller.tariffs import PeakRule

BY_KW = PeakRule(window_s=900, days=1, free_kw=2.5, price_kw_month=4.0, step_tops_kw=())
BY_STEPS = PeakRule(window_s=3600, days=3, free_kw=0.0, price_kw_month=0.0, step_tops_kw=(2.0, 5.0, 10.0))
UNDER_FIVE = 5 - STEP_MARGIN_KW


@pytest.mark.parametrize(
    ("rule", "needed_kw", "today_kw", "earlier_kw", "expected_kw"),
    [
        (BY_KW, 2.0, 1.0, [1.5, 1, 0], 2.5),  # the floor is paid for in any case
        (BY_KW, 3.0, 1.0, [1.5, 1, 0], 3.0),
        (BY_KW, 3.0, 1.0, [4.5, 1, 0], 4.5),  # and so is the month's peak
        (BY_KW, 3.0, 5.0, [4.5, 1, 0], 5.0),
        (BY_STEPS, 3.0, 0.0, [0, 0, 0], UNDER_FIVE),
        (BY_STEPS, 3.0, 0.0, [UNDER_FIVE + 1, 0, 0], UNDER_FIVE - 0.5),  # two lower days make up for a high one
        (BY_STEPS, 3.0, 0.0, [7, 6, 5], 10 - STEP_MARGIN_KW),  # the next step is paid for
        (BY_STEPS, 12.0, 0.0, [0, 0, 0], np.inf),
    ],
)
def test_a_cap_is_the_most_that_costs_nothing_more(rule, needed_kw, today_kw, earlier_kw, expected_kw):
    cap = cap_kw(rule, np.array([needed_kw]), np.array([today_kw]), np.array([earlier_kw], float))
    assert cap == pytest.approx([expected_kw])
