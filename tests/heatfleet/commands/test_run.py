"""`heatfleet run` from end to end, on real data and real servers."""

import json
import shutil
import sys

import pandas as pd
import pytest
from playwright.sync_api import sync_playwright
from typer.testing import CliRunner

from controller.storage.telemetry import open_store
from heatfleet import load_scenario, run
from heatfleet.cli import app
from tests.heatfleet.commands.commands import succeeds
from tests.needs import ROOT, need
from tests.servers import InfluxDB, Mosquitto
from tests.steps import ending_after

SCENARIO = """
start = 2019-01-14
warm_up_days = 1
[fleet]
homes = 40
[[activations]]
hour = 4
"""


@pytest.fixture(scope="module")
def arguments(shared_data, tmp_path_factory):
    scenario, belgium = tmp_path_factory.mktemp("scenario") / "s.toml", shared_data / "system" / "be_2019.csv"
    scenario.write_text(SCENARIO)
    return ["run", scenario, "--prices", belgium, "--weather", belgium]


@pytest.fixture(scope="module", params=[6, pytest.param(24, marks=pytest.mark.long)])
def hours(request):
    """Runs end after so many hours. Six reach past the end of the activation."""
    with ending_after(request.param):
        yield request.param


@pytest.fixture(scope="module")
def results(arguments, hours, tmp_path_factory):
    folder = tmp_path_factory.mktemp("results")
    code = f"import heatfleet.cli, tests.steps\nwith tests.steps.ending_after({hours}): heatfleet.cli.main()"
    options = {"program": [sys.executable, "-c", code], "cwd": ROOT, "env": {"TZ": "Pacific/Auckland"}}
    assert "Saving" in succeeds(*arguments, "--out", folder, **options).stdout
    return folder


def test_the_summary_agrees_with_the_minutes(results, hours):
    summary, minutes = json.loads((results / "summary.json").read_text()), pd.read_csv(results / "fleet.csv")
    assert (len(minutes), len(pd.read_csv(results / "plan.csv"))) == (60 * hours, 4 * hours)
    assert minutes.time[0] == "2019-01-14T00:00:00+01:00"
    assert summary["cost"] == pytest.approx((minutes.power_kw * minutes.price).sum() / 60_000)
    assert summary["uncontrolled_cost"] == pytest.approx((minutes.uncontrolled_kw * minutes.price).sum() / 60_000)
    quarters = (
        minutes[["power_kw", "target_kw"]].groupby(minutes.index // 15).mean().drop(range(16, 40), errors="ignore")
    )
    rmse_kw = ((quarters.power_kw - quarters.target_kw) ** 2).mean() ** 0.5
    assert summary["tracking_error_pct"] == pytest.approx(100 * rmse_kw / quarters.target_kw.mean(), rel=1e-3)
    (call,) = summary["activations"]
    assert call["twin_delivered_kwh"] == pytest.approx(call["requested_kwh"], rel=0.1)


def test_the_python_api_without_a_broker_gives_the_same_numbers_in_this_time_zone(arguments, results, tmp_path):
    run(load_scenario(arguments[1], prices=arguments[3], weather=arguments[3], transport="direct", out=tmp_path))
    for name in ("summary.json", "fleet.csv", "plan.csv"):
        assert (tmp_path / name).read_text() == (results / name).read_text()


def test_mosquitto_gives_the_same_numbers_and_influxdb_holds_the_telemetry(arguments, results, hours, tmp_path):
    with Mosquitto(tmp_path / "broker") as broker, InfluxDB(tmp_path / "influx") as influx:
        command = [*arguments, "--broker", broker.url, "--influx", influx.url, "--out", tmp_path / "out"]
        assert CliRunner().invoke(app, list(map(str, command)), catch_exceptions=False).exit_code == 0
        with open_store(influx.url, tmp_path, "run") as store:
            assert len(store.fleet_history()) == 60 * hours
            assert len(store.delivery_history("call-1")) == 60
    assert (tmp_path / "out" / "fleet.csv").read_text() == (results / "fleet.csv").read_text()


def test_the_report_draws_its_charts_offline(results):
    need(shutil.which("chromium"), "Chromium")
    with sync_playwright() as playwright:
        browser, problems = playwright.chromium.launch(executable_path=shutil.which("chromium")), []
        page = browser.new_context(offline=True).new_page()
        page.on("pageerror", problems.append)
        page.on("requestfailed", problems.append)
        page.goto((results / "report.html").as_uri())
        page.wait_for_function("document.querySelectorAll('.js-plotly-plot .cartesianlayer').length === 6")
        assert "What was known in advance" in page.inner_text("main")
        assert not problems
