"""Cheaper closed loops. At five-minute steps, a day costs about half of what it does by the minute."""

from contextlib import contextmanager
from dataclasses import replace
from unittest.mock import patch

import pytest

from simulator.world import load_world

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


def ending_after(hours):
    """Return a context in which `heatfleet.run` ends after so many hours."""

    def load_first_hours(*arguments):
        world = load_world(*arguments)
        return replace(world, end_s=world.start_s + 3600 * hours)

    return patch("heatfleet.api.load_world", load_first_hours)
