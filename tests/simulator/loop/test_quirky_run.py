"""Homes with quirks in a run and behind a broker."""

from dataclasses import replace
from unittest.mock import Mock

from heatfleet.commands.run import _quirk_lines
from simulator.fleet import Quirk
from simulator.live.emulator import Emulator, Outages
from simulator.loop.closed_loop import ClosedLoop
from simulator.loop.figures import summarise
from simulator.loop.runner import run_loop
from simulator.loop.transport import over_mqtt
from simulator.reports.run_report import write_run
from simulator.scenario import Scenario
from tests.simulator.fleet.helpers import make_fleet
from tests.simulator.loop.homes import world_of


def test_every_quirk_passes_the_wire_and_gets_a_row_in_the_results(tmp_path):
    world = world_of(120, fleet={"quirk_share": 0.9, "quirk_onset_days": (0, 0)})
    loop = ClosedLoop(replace(world, end_s=world.start_s + 900))
    with over_mqtt(None) as transport:
        record = run_loop(loop, transport)

    estimator = loop.controller.devices.estimator
    assert set(estimator.registry.devices.ids) == set(loop.fleet.ids)
    is_away = estimator.households.state.away_until_s > loop.time_s
    assert set(estimator.households.devices.ids[is_away]) == set(loop.fleet.ids[loop.fleet.device_quirk == Quirk.AWAY])

    summary = summarise(record)
    assert set(summary.quirks) == {quirk.key for quirk in Quirk}
    assert sum(figures.homes for figures in summary.quirks.values()) == 120
    assert summary.quirks["none"].homes == 12
    assert _quirk_lines(summary.quirks)[1].split()[:2] == ["none", "12"]
    write_run(tmp_path, record, summary)
    assert "Homes by quirk" in (tmp_path / "report.html").read_text()


def test_the_live_emulator_sends_a_households_request_until_it_has_gone_out():
    fleet = make_fleet(1, "tank", quirk_share=1, quirk_weights={"away": 1}, quirk_onset_days=(0, 0))
    fleet.time_s += 19 * 3600
    port = Mock(**{"send_household.side_effect": [False, True], "send_telemetry.return_value": 1})
    port.wait_for_done.return_value = []
    emulator = Emulator(Scenario(), fleet, port, Outages((), None), 60)
    for _ in range(4):
        emulator.tick(lambda: False)
    assert [call.args[0].home for call in port.send_household.call_args_list] == ["home-000000"] * 2
