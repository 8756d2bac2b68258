"""Tanks on a night-only circuit, behind an inverted relay, or with a dead element, while noon is cheapest."""

import numpy as np
import pytest

from controller.estimation.troubles import Trouble
from tests.cases.odd_homes import OddHomes
from tests.simulator.loop.homes import TANKS

CHEAP_NOON = [50] * 11 + [10] * 4 + [60] * 9
STEPS_PER_HOUR = 12
QUIRKS = ["night_supply", "night_supply_untold", "inverted_relay", "dead_element"]
LOG = {
    "mean_c": lambda homes: homes.fleet.temperatures().tank_mean_c,
    "twin_mean_c": lambda homes: homes.twin.temperatures().tank_mean_c,
    "trouble": lambda homes: homes.estimator.watch.state.trouble,
}


@pytest.fixture(scope="module")
def homes():
    fleet = TANKS | {"quirk_onset_days": [1.2, 1.3]}
    return OddHomes(40, QUIRKS, outdoor_c=5, step_s=300, prices=CHEAP_NOON, fleet=fleet, log=LOG).run(46)


@pytest.mark.parametrize("quirk", ["night_supply", "night_supply_untold"])
def test_a_tank_is_as_full_as_its_twin_when_its_supply_ends_on_the_second_day(homes, quirk):
    devices = homes.having(quirk)
    morning = slice(29 * STEPS_PER_HOUR, 32 * STEPS_PER_HOUR)
    fullest_c = homes.seen("mean_c")[morning, devices].max(0)
    twin_fullest_c = homes.seen("twin_mean_c")[morning, devices].max(0)
    assert np.mean(fullest_c > twin_fullest_c - 5) >= 0.8
    cold_l, twin_cold_l = homes.totals("cold_l", devices)
    assert cold_l <= twin_cold_l + 0.001 * homes.totals("tapped_l", devices)[0]


def test_a_dead_element_is_named_in_an_alarm_and_offers_nothing(homes):
    dead = homes.having("dead_element")
    found = homes.seen("trouble")[-1] == Trouble.NO_HEAT
    assert found[dead].sum() >= dead.sum() / 2
    assert set(homes.fleet.ids[found]) <= homes.named()
    assert any("gives no heat" in alarm.message for alarm in homes.alarms)
    assert not homes.estimator.controllable(homes.loop.time_s)[found].any()


def test_a_relay_that_does_the_opposite_is_handed_back_and_named(homes):
    inverted = homes.having("inverted_relay")
    handed_back = (homes.seen("trouble") == Trouble.WORSE_OFF).any(0)
    assert handed_back.tolist() == inverted.tolist()
    named = {device for alarm in homes.alarms if alarm.kind == "handed_back" for device in alarm.devices}
    assert named == set(homes.fleet.ids[inverted])
