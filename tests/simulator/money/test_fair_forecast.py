"""The forecast that the uncontrolled twin is nominated on."""

from datetime import datetime

import numpy as np
from pytest import approx

from controller.inputs.forecast import Inputs
from controller.inputs.series import Series
from devices.common.schedule import week_seconds
from simulator.money.fair_forecast import FairForecast
from tests.simulator.fleet.helpers import ZONE

FIRST_S = datetime(2024, 3, 26, tzinfo=ZONE).timestamp()  # the clocks go forward on the sixth day
START_S = FIRST_S + 2 * 86_400


def forecast_of(kind_kw, outdoor_c=(5,) * 9):
    return FairForecast(FIRST_S, kind_kw, Inputs(outdoor_c=Series(FIRST_S, 86_400, np.array(outdoor_c, float))), ZONE)


def test_it_uses_no_load_from_after_the_gate_or_the_lead_time():
    load_kw = np.random.default_rng(1).uniform(50, 100, (4 * 96, 3))
    changed_kw = load_kw.copy()
    changed_kw[2 * 96 + 44 :] *= 2  # from 11:00 on the first day
    known, changed = forecast_of(load_kw), forecast_of(changed_kw)
    np.testing.assert_equal(known.day_ahead_kw(START_S, 11), changed.day_ahead_kw(START_S, 11))
    assert (known.day_ahead_kw(START_S, 12) != changed.day_ahead_kw(START_S, 12)).any()
    differs = known.renominated_kw(START_S, 30) != changed.renominated_kw(START_S, 30)
    assert np.argmax(differs) == 47  # 11:45, which is nominated when the quarter hour from 11:00 has ended


def test_it_follows_the_local_clock():
    hour = week_seconds(FIRST_S + 900.0 * np.arange(7 * 96 - 4), ZONE) % 86_400 / 3600
    load_kw = np.outer(hour >= 23, [0, 0, 100.0])
    assert forecast_of(load_kw).day_ahead_kw(START_S, 11) == approx(load_kw[192:, 2], abs=1)


def test_it_expects_more_heating_but_no_more_hot_water_on_a_colder_day():
    colder = (5, 5, -5, -5)
    assert forecast_of(np.tile([100.0, 0, 0], (288, 1)), colder).day_ahead_kw(START_S, 11) == approx(100)
    assert forecast_of(np.tile([0, 100.0, 0], (288, 1)), colder).day_ahead_kw(START_S, 11)[-1] > 150


def test_renomination_learns_a_lasting_error():
    load_kw = np.tile([100.0, 0, 0], (288, 1))
    load_kw[192:, 0] = 150
    assert forecast_of(load_kw).renominated_kw(START_S, 30)[-24:] == approx(150, abs=10)
