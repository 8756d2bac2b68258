"""`heatfleet backtest`. Except in the long test, a time switch stands in for the controller, which is slow."""

import json
import shutil
from dataclasses import replace
from datetime import date
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from typer.testing import CliRunner

from controller.core.controller import Controller
from controller.core.outputs import Outbox
from controller.tariffs.ledger_files import load_ledger
from devices.wire.batches import CommandBatch
from heatfleet import InputError, backtest, load_scenario
from heatfleet.cli import app
from simulator.backtest.month_files import load_month
from simulator.backtest.months import backtest_scenario, load_months
from simulator.backtest.workers import run_months
from simulator.reports.money_report import write_money_files
from tests.heatfleet.commands.commands import succeeds
from tests.simulator.loop.homes import CHEAP_NIGHT

SCENARIO = """
start = 2024-01-31
days = 2
warm_up_days = 0
prices = "prices.csv"
tariff = "flanders"
[fleet]
homes = 5
"""


def time_switch(controller, inbox, now_s):
    """Hold every device off in the morning, and for longer with hindsight."""
    hour = (now_s / 3600 + 1) % 24
    ids = inbox.telemetry[0].ids
    enable = np.full(len(ids), not 6 <= hour < (12 if controller.setup.market.hindsight else 10))
    now, unset = np.full(len(ids), now_s), np.full(len(ids), np.nan)
    return Outbox(CommandBatch(ids, now, now + 300, enable, unset, unset, unset))


@pytest.fixture(scope="module", autouse=True)
def without_the_controller():
    with (
        patch.object(Controller, "step", time_switch),
        patch.object(Controller, "take_departure_credits", lambda controller: {"home-000001": 0.5}),
    ):
        yield


def write_prices(folder, days=20, factor=1):
    times = pd.date_range("2024-01-20", periods=24 * days, freq="h", tz="Europe/Brussels")
    prices = pd.DataFrame({"time": times, "price_eur_mwh": factor * np.tile(CHEAP_NIGHT, days)})
    prices.to_csv(folder / "prices.csv", index=False)


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("backtest")
    write_prices(folder)
    (folder / "s.toml").write_text(SCENARIO)
    shares = []
    result = backtest(load_scenario(folder / "s.toml", out=folder / "out"), simple_rule=True, progress=shares.append)
    return folder, result.summary, shares


@pytest.fixture
def again(finished, tmp_path):
    """Call the back-test anew, on a copy of its folder."""
    shutil.copytree(finished[0], tmp_path, dirs_exist_ok=True)

    def call(changes=None, **options):
        scenario = load_scenario(tmp_path / "s.toml", **{"out": tmp_path / "out"} | (changes or {}))
        return backtest(scenario, **{"simple_rule": True} | options).summary

    return call


def test_the_months_add_up_to_the_whole(finished):
    folder, summary, shares = finished
    months, ledger = pd.read_csv(folder / "out" / "months.csv"), load_ledger(folder / "out" / "ledger.npz")
    assert list(months.month) == ["2024-01", "2024-02"]
    assert summary.bill == approx(months.bill.sum(), abs=1e-3) == ledger.bills().total.sum()
    assert summary.households.monthly_home_peak_kw == approx(months.home_peak_kw.mean(), abs=1e-3)
    assert list(ledger.bills(date(2024, 2, 1)).credits) == [0, 0.5, 0, 0, 0]
    assert summary.aggregator.credits == 1
    assert summary.simple_rule.bill_saving_pct not in (0, summary.households.saving_pct)
    assert shares == sorted(shares) and shares[-1] == 1
    assert not summary.hindsight


def test_a_rerun_runs_only_what_is_missing_or_damaged(finished, again, tmp_path):
    write_prices(tmp_path, days=30)  # later days change no earlier month
    assert again().effort.months_run == 0
    (tmp_path / "out" / "months" / "2024-02-01_2024-02-01" / "books.npz").write_bytes(b"PK")
    warnings = []
    partial = again(report_only=True, warn=warnings.append)
    assert (partial.days, partial.missing_months) == (1, ["2024-02"])
    assert "is damaged" in warnings[0]
    resumed = again()
    assert resumed.effort.months_run == 1
    assert (resumed.households, resumed.aggregator) == (finished[1].households, finished[1].aggregator)


def test_changed_settings_and_inputs_are_named_and_replace_nothing_unasked(finished, again, tmp_path):
    with pytest.raises(InputError, match=r"other settings or inputs: fleet\.pv_share\."):
        again({"fleet": {"pv_share": 1}})
    write_prices(tmp_path, factor=2)
    with pytest.raises(InputError, match=r"other settings or inputs: prices\."):
        again()
    assert again(redo=True, months=["2024-01"]).bill > finished[1].months[0].bill


def test_a_run_without_a_tariff_removes_earlier_money_files_but_not_a_users_own(again, tmp_path):
    out = tmp_path / "out"
    (out / "weeks.csv").write_text("my own")
    write_money_files(out, None, None, None)
    assert {path.name for path in out.iterdir()} == {"months", "months.csv", "report.html", "summary.json", "weeks.csv"}


def test_hindsight_is_compared_over_the_months_of_both(again, tmp_path):
    without = again(months=["2024-02"]).households.saving
    arguments = ["backtest", tmp_path / "s.toml", "--hindsight", "--months", "2024-02", "--compare", tmp_path / "out"]
    printed = CliRunner().invoke(app, [*map(str, arguments), f"--out={tmp_path / 'known'}"], catch_exceptions=False)
    summary = json.loads((tmp_path / "known" / "summary.json").read_text())
    assert summary["comparison"]["ratio_pct"] == approx(100 * without / summary["households"]["saving"])
    assert "Prices were known in advance" in printed.stdout
    with pytest.raises(InputError, match="same homes, prices, weather and tariff"):
        again({"seed": 2, "out": tmp_path / "other"}, months=["2024-02"], simple_rule=False, compare=tmp_path / "out")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"months": ["2024-3"]}, "not a month of this back-test"),
        ({"end": date(2024, 1, 1)}, "before it starts"),
        ({"end": date(2024, 3, 1)}, "prices.csv has price from"),
        ({"compare": "nowhere"}, "holds no months"),
    ],
)
def test_mistakes_are_named(again, options, message):
    with pytest.raises(InputError, match=message):
        again(**options)


@pytest.mark.long
def test_workers_give_what_one_process_does(finished, tmp_path):
    for workers in (1, 2):
        succeeds("backtest", finished[0] / "s.toml", "--workers", workers, "--out", tmp_path / str(workers))
    for name in ("homes.csv", "market.csv"):
        assert (tmp_path / "1" / name).read_text() == (tmp_path / "2" / name).read_text()


@pytest.mark.long
def test_a_month_that_fails_costs_only_itself(finished, tmp_path):
    scenario = backtest_scenario(load_scenario(finished[0] / "s.toml"))
    broken, sound = load_months(scenario, None, (), False, print)
    broken = replace(broken, world=replace(broken.world, outdoor_c=None))
    failed = run_months([broken, sound], tmp_path, 2, lambda share: None)
    assert failed == {broken: "The process of 2024-01 ended with status 1."}
    assert [load_month(folder).name for folder in (tmp_path / "months").iterdir()] == ["2024-02"]
