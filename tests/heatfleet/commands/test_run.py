"""`heatfleet run` from end to end, on real data and real servers."""

import json
import shutil
from dataclasses import replace

import pandas as pd
import pytest
from playwright.sync_api import sync_playwright
from typer.testing import CliRunner

from controller.storage.telemetry import open_store
from heatfleet import load_scenario, run
from heatfleet.cli import app
from simulator.world import load_world
from tests.heatfleet.commands.commands import succeeds
from tests.needs import need
from tests.servers import InfluxDB, Mosquitto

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


@pytest.fixture(scope="module")
def results(arguments, tmp_path_factory):
    folder = tmp_path_factory.mktemp("results")
    assert "Saving" in succeeds(*arguments, "--out", folder, env={"TZ": "Pacific/Auckland"}).stdout
    return folder


def test_the_summary_agrees_with_the_minutes(results):
    summary, minutes = json.loads((results / "summary.json").read_text()), pd.read_csv(results / "fleet.csv")
    assert (len(minutes), len(pd.read_csv(results / "plan.csv"))) == (1440, 96)
    assert minutes.time[0] == "2019-01-14T00:00:00+01:00"
    assert summary["cost"] == pytest.approx((minutes.power_kw * minutes.price).sum() / 60_000)
    assert summary["uncontrolled_cost"] == pytest.approx((minutes.uncontrolled_kw * minutes.price).sum() / 60_000)
    quarters = minutes[["power_kw", "target_kw"]].groupby(minutes.index // 15).mean().drop(range(16, 40))
    rmse_kw = ((quarters.power_kw - quarters.target_kw) ** 2).mean() ** 0.5
    assert summary["tracking_error_pct"] == pytest.approx(100 * rmse_kw / quarters.target_kw.mean(), rel=1e-3)
    (call,) = summary["activations"]
    assert call["twin_delivered_kwh"] == pytest.approx(call["requested_kwh"], rel=0.1)


@pytest.fixture(params=[6, pytest.param(24, marks=pytest.mark.long)])
def hours(request, monkeypatch):
    """End the runs of this process after so many hours. Six reach past the end of the activation."""

    def load_first_hours(*arguments):
        world = load_world(*arguments)
        return replace(world, end_s=world.start_s + 3600 * request.param)

    monkeypatch.setattr("heatfleet.api.load_world", load_first_hours)
    return request.param


def assert_same_numbers(folder, results, hours):
    for name, rows in (("fleet.csv", 60 * hours), ("plan.csv", 4 * hours)):
        assert (folder / name).read_text().splitlines() == (results / name).read_text().splitlines()[: 1 + rows]


def test_the_python_api_without_a_broker_gives_the_same_numbers_in_this_time_zone(arguments, results, hours, tmp_path):
    run(load_scenario(arguments[1], prices=arguments[3], weather=arguments[3], transport="direct", out=tmp_path))
    assert_same_numbers(tmp_path, results, hours)
    if hours == 24:
        assert (tmp_path / "summary.json").read_text() == (results / "summary.json").read_text()


def test_mosquitto_gives_the_same_numbers_and_influxdb_holds_the_telemetry(arguments, results, hours, tmp_path):
    with Mosquitto(tmp_path / "broker") as broker, InfluxDB(tmp_path / "influx") as influx:
        command = [*arguments, "--broker", broker.url, "--influx", influx.url, "--out", tmp_path / "out"]
        assert CliRunner().invoke(app, list(map(str, command)), catch_exceptions=False).exit_code == 0
        with open_store(influx.url, tmp_path, "run") as store:
            assert len(store.fleet_history()) == 60 * hours
            assert len(store.delivery_history("call-1")) == 60
    assert_same_numbers(tmp_path / "out", results, hours)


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
