"""The shifting saving and the peak ratio, in experiments whose answer is known."""

import re
from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pytest

from controller.core.outputs import Outbox
from devices.wire.batches import CommandBatch
from heatfleet import load_scenario, run
from heatfleet.commands.run import _summary_lines
from simulator.loop.figures import peak_ratio, summarise
from simulator.loop.record import Record, TwinActivation
from simulator.loop.room_heat import cooler_rooms_kwh
from simulator.reports.savings import peak_warning
from tests.simulator.loop.homes import TANKS, loop_of
from tests.steps import BOTH_STEPS, stepping


def turned_by(change_k, homes=40, **changes):
    """Return the record of homes whose only control is a room setpoint that differs from the default."""
    with patch("controller.core.controller.Controller.observe"):  # it has no part, so it need not learn
        loop = loop_of(homes, **{"days": 3} | changes)
    record, fleet = Record.empty(loop), loop.fleet
    fleet._homes.rooms["comfort_setpoint_c"] += change_k
    nothing = Outbox(CommandBatch(*[np.zeros(0)] * len(CommandBatch.__annotations__)), [], [])
    for step in range(len(record.price)):
        fleet.advance(loop.step_s)
        record.uncontrolled.fleet.advance(loop.step_s)
        record.add(step, nothing)
    return record


def test_a_lower_setpoint_saves_but_shifts_nothing():
    summary = summarise(turned_by(-1.0, prices=[50] * 24))
    saving_pct, shifting_pct = summary.saving_pct_by_kind, summary.shifting_saving_pct_by_kind
    assert min(saving_pct["heat_pump"], saving_pct["storage_heater"]) > 5
    assert shifting_pct["storage_heater"] == pytest.approx(0, abs=0.05)
    # A cooler emitter also raises the COP a little, which is not taken out.
    assert shifting_pct["heat_pump"] == pytest.approx(0, abs=0.2 * saving_pct["heat_pump"])


@pytest.mark.long
def test_a_lower_setpoint_shifts_nothing_when_nights_are_cheap_either():
    summary = summarise(turned_by(-1.0, days=5))
    assert summary.saving_pct > 4
    assert summary.shifting_saving_pct == pytest.approx(0, abs=1)


def test_the_electricity_that_cooler_rooms_spare_is_their_saving_at_a_flat_price():
    record = turned_by(-1.0, days=1, prices=[50] * 24)
    spared_kwh = cooler_rooms_kwh(record.controlled.room_heat, record.uncontrolled.room_heat)
    assert spared_kwh * 50 / 1000 == pytest.approx(summarise(record).cooler_rooms_saving)


def test_warmer_homes_get_no_credit_for_their_extra_loss():
    summary = summarise(turned_by(+1.0, days=1))
    assert summary.shifting_saving_pct == pytest.approx(summary.saving_pct, abs=0.01)
    assert summary.saving_pct < 0


def test_a_setpoint_saves_nothing_in_unheated_homes():
    summary = summarise(turned_by(-1.0, days=1, start="2026-07-20", fleet={"heat_loss_factor": 0.25}))
    assert summary.cooler_rooms_saving == pytest.approx(0, abs=0.005 * summary.uncontrolled_cost)


def test_the_peak_ratio_leaves_out_activations():
    record = Record.empty(loop_of(1, warm_up_days=0))
    record.uncontrolled.kind_kw[:, 0] = 10
    record.controlled.kind_kw[:15, 0] = 12
    record.controlled.kind_kw[60:120, 0] = 50
    assert peak_ratio(record) == 5
    record.activations["draw more"] = TwinActivation(60, -40, np.zeros(60))
    assert peak_ratio(record) == 1.2


@pytest.fixture(scope="module", params=BOTH_STEPS)
def tanks(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("tanks")
    rows = [f"2024-03-{4 + hour // 24:02}T{hour % 24:02}:00Z,{20 if hour % 24 == 2 else 90}" for hour in range(96)]
    (folder / "prices.csv").write_text("\n".join(["time,price_eur_mwh", *rows]))
    files = {"prices": folder / "prices.csv", "out": folder}
    with stepping(request.param):
        return run(load_scenario(fleet={"homes": 40, **TANKS}, warm_up_days=1, transport="direct", **files))


def test_all_that_tanks_save_is_shifting(tanks):
    assert tanks.summary.shifting_saving_pct == tanks.summary.saving_pct > 0


def test_the_saving_can_be_worked_out_from_the_printed_lines(tanks):
    printed = "\n".join(_summary_lines(tanks))
    amounts = [float(amount.replace(",", "")) for amount in re.findall(r"(\S+) EUR$", printed, re.M)]
    uncontrolled, controlled, from_store, saving, cooler, shifting = amounts
    assert uncontrolled - controlled - from_store == pytest.approx(saving, abs=0.02)
    assert saving - cooler == pytest.approx(shifting, abs=0.02)
    assert 100 * shifting / uncontrolled == pytest.approx(tanks.summary.shifting_saving_pct, abs=0.2)


def test_a_peak_that_rose_by_over_30_percent_is_pointed_out(tanks):
    assert tanks.summary.peak_ratio > 1.3
    assert "--max-peak-ratio" in "\n".join(_summary_lines(tanks))
    assert "--max-peak-ratio" in (tanks.folder / "report.html").read_text()
    assert peak_warning(replace(tanks.summary, peak_ratio=1.29), None) is None
