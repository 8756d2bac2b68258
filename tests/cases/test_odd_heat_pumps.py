"""Heat pumps with coarse or quiet meters, long defrosts, eager backup heaters, high standby, or cooling."""

import numpy as np
import pytest

from controller.dispatch.reasons import Reason
from tests.cases.odd_homes import OddHomes
from tests.simulator.loop.homes import HEAT_PUMPS

HOURS = 8
QUIRKS = ["energy_meter", "long_defrost", "eager_backup", "reports_on_change", "idle_power", "room_reads_high"]
LOG = {
    "enable": lambda homes: homes.shard.dispatcher.state.enable,
    "commanded": lambda homes: homes.estimator.activity.state.valid_until_s > homes.loop.time_s,
    "defrosted_s": lambda homes: homes.fleet.live_truth()[0].pumps["defrosted_s"],
    "running": lambda homes: homes.fleet.live_truth()[0].pumps["running"],
}


@pytest.fixture(scope="module")
def frosty():
    fleet = HEAT_PUMPS | {"bare_relay_share": 0.3, "quirk_share": 0.75}
    return OddHomes(72, QUIRKS, outdoor_c=0, fleet=fleet, log=LOG).run(HOURS)


@pytest.mark.parametrize("quirk", QUIRKS)
def test_rooms_are_as_warm_as_their_twins(frosty, quirk):
    devices = frosty.having(quirk)
    cold_kh, twin_cold_kh = frosty.totals("cold_room_kh", devices)
    assert cold_kh <= twin_cold_kh + 0.1 * devices.sum() * HOURS / 24


@pytest.mark.parametrize("quirk", ["energy_meter", "long_defrost", "reports_on_change"])
def test_a_meter_that_hides_runs_breaks_no_cycle_time(frosty, quirk):
    devices = frosty.having(quirk)
    meters = frosty.fleet.meters
    assert meters.cycle_breaks[devices].sum() == 0
    assert meters.starts[devices].mean() < HOURS


def test_a_high_standby_is_learned(frosty):
    devices = frosty.having("idle_power")
    standby_kw = frosty.fleet.live_truth()[0].pumps["standby_kw"][devices]
    assert np.median(np.abs(frosty.estimator.activity.state.idle_kw[devices] - standby_kw)) < 0.02


def defrosts_and_cuts(frosty, quirk):
    """Count the defrosts that have shown on the meter, and the commands that then held their units off."""
    devices = frosty.having(quirk)
    under_way = ((frosty.seen("defrosted_s") > 0) & frosty.seen("running"))[:, devices]
    begun = under_way[1:] & ~under_way[:-1]
    enable = frosty.seen("enable")[:, devices]
    return begun.sum(), (under_way[:-1] & enable[:-1] & ~enable[1:]).sum()


def test_a_defrost_of_five_minutes_is_never_cut_off(frosty):
    defrosts, cuts = defrosts_and_cuts(frosty, "none")
    assert defrosts > 20
    assert cuts == 0


def test_a_longer_one_seldom_is(frosty):
    defrosts, cuts = defrosts_and_cuts(frosty, "long_defrost")
    assert defrosts > 10
    assert cuts <= 0.15 * defrosts


def test_a_backup_heater_gives_no_more_than_on_the_thermostat(frosty):
    devices = frosty.having("eager_backup")
    backup_kwh, twin_backup_kwh = frosty.totals("room_backup_kwh", devices)
    assert backup_kwh <= twin_backup_kwh + 0.01 * frosty.totals("energy_kwh", devices)[1]


@pytest.mark.parametrize("quirk", ["energy_meter", "reports_on_change", "idle_power"])
def test_it_stays_under_control_and_raises_no_alarm(frosty, quirk):
    devices = frosty.having(quirk)
    assert frosty.seen("commanded")[:, devices].mean() > 0.97
    assert not frosty.named() & set(frosty.fleet.ids[devices])


def test_only_a_room_sensor_that_reads_high_is_corrected(frosty):
    corrected = frosty.estimator.climate.state.offset_k > 0
    assert corrected.tolist() == frosty.having("room_reads_high").tolist()


def test_a_unit_that_cools_is_left_alone():
    homes = OddHomes(8, ["cooling"], outdoor_c=32, step_s=300, fleet=HEAT_PUMPS)
    homes.run(10)
    assert homes.fleet.temperatures().room_c == pytest.approx(homes.twin.temperatures().room_c, abs=0.7)
    assert (homes.shard.dispatcher.state.reason == Reason.COOLING).sum() >= 4
    assert not homes.named()


def test_a_unit_under_control_may_begin_to_cool():
    homes = OddHomes(8, ["cooling"], outdoor_c=19, step_s=300, fleet=HEAT_PUMPS).run(1)
    assert np.all(homes.shard.dispatcher.state.reason != Reason.COOLING)
    homes.loop.world.outdoor_c.values[:] = 32
    for fleet in (homes.fleet, homes.twin):
        fleet.set_room_c(26)
    homes.run(6)
    assert homes.fleet.temperatures().room_c == pytest.approx(homes.twin.temperatures().room_c, abs=0.7)
    assert (homes.shard.dispatcher.state.reason == Reason.COOLING).sum() >= 4
