"""Harm makes control cautious, and more of it hands a device back, whatever its cause."""

import numpy as np
import pytest

from controller.core.alarms import Alarms
from controller.estimation.watch import Harm, Watch
from tests.simulator.loop.homes import TANKS, loop_of

DAY_S = 86_400
LOOK_S = 1800


class OneHome:
    def __init__(self):
        self.watch = Watch()
        self.watch.follow(loop_of(1, fleet=TANKS, warm_up_days=0).fleet.describe(), np.array([-1]))
        self.now_s = 0.0

    def live(self, days, controlled_k=0.0, own_k=0.0, may_command=True):
        """Its room is so many kelvin too cold under control and on its own. Return the K·h of the former."""
        by_control_kh = 0.0
        for _ in range(round(days * DAY_S / LOOK_S)):
            self.now_s += LOOK_S
            commanded = ~self.watch.handed_back(self.now_s) & may_command
            suffered = np.zeros((1, len(Harm)))
            suffered[0, Harm.COLD_ROOM] = (controlled_k if commanded[0] else own_k) * LOOK_S / 3600
            by_control_kh += suffered.sum() if commanded[0] else 0.0
            self.watch.weigh(suffered, commanded, self.now_s, LOOK_S)
        return by_control_kh


def test_a_lasting_harm_costs_a_month_less_than_one_day_of_it_would():
    home = OneHome()
    assert home.live(30, controlled_k=0.5) < 0.5 * 24 / 2
    assert home.watch.handed_back(home.now_s).all()


def test_it_is_tried_again_cautiously_and_the_caution_fades():
    home = OneHome()
    home.live(0.25, controlled_k=0.5)
    assert home.watch.handed_back(home.now_s).all()
    home.live(1)
    assert not home.watch.handed_back(home.now_s).any()
    assert home.watch.state.caution[0] > 0.9
    home.live(11)
    assert home.watch.state.caution[0] == 0


def test_a_home_that_is_as_cold_on_its_thermostat_stays_under_control():
    home = OneHome()
    home.live(1, own_k=0.3, may_command=False)
    assert home.live(3, controlled_k=0.3) == pytest.approx(0.3 * 72)


def test_devices_that_join_a_standing_alarm_are_published_together():
    alarms = Alarms()
    for now_s, devices in ((0, ["a"]), (60, ["a", "b"]), (120, ["a", "b", "c"]), (300, ["a", "b", "c"]), (900, ["b"])):
        alarms.set("faulty_device", "Some are faulty.", now_s, devices)
    assert [alarm.devices for alarm in alarms.take_unsent(900)] == [("a",), ("a", "b", "c")]
