"""Closed loops at five-minute steps, which make a day about three times cheaper than the usual minutes do."""

from unittest.mock import patch

import pytest

QUICK_STEP_S = 300.0
BOTH_STEPS = [pytest.param(QUICK_STEP_S, id="5min"), pytest.param(60.0, id="1min", marks=pytest.mark.long)]


def stepping(step_s):
    """Return a context in which new closed loops take steps of this length."""
    return patch("simulator.loop.closed_loop.STEP_S", step_s)
