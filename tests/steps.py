"""Closed loops at five-minute steps, at which a day costs under half of what it does by the minute."""

from contextlib import contextmanager
from unittest.mock import patch

import pytest

QUICK_STEP_S = 300.0
BOTH_STEPS = [pytest.param(QUICK_STEP_S, id="5min"), pytest.param(60.0, id="1min", marks=pytest.mark.long)]


@contextmanager
def stepping(step_s):
    """Have new closed loops take steps of this length, and their fleet.csv a row for each."""
    with (
        patch("simulator.loop.closed_loop.STEP_S", step_s),
        patch("simulator.reports.run_report.MINUTE_S", round(step_s)),
    ):
        yield
