"""`heatfleet run` with a tariff and imbalance prices, on Belgium's published files."""

import json

import pandas as pd
import pytest
from pytest import approx
from typer.testing import CliRunner

from controller.tariffs.ledger_files import load_ledger
from heatfleet import InputError, load_scenario
from heatfleet.cli import app
from simulator.world import load_world
from tests.steps import ending_after


@pytest.fixture(scope="module")
def results(shared_data, tmp_path_factory):
    folder = tmp_path_factory.mktemp("results")
    (folder / "s.toml").write_text('warm_up_days = 1\ntransport = "direct"\n')
    flags = {
        "--prices": shared_data / "markets" / "be_day_ahead_2024-2025.csv",
        "--imbalance": shared_data / "markets" / "be_imbalance_2024-2025.csv",
        "--weather": shared_data / "system" / "be_2019.csv",
        "--weather-year": 2019,
        "--tariff": "flanders",
        "--homes": 12,
        "--step-s": 300,
        "--out": folder,
    }
    arguments = ["run", str(folder / "s.toml"), *(f"{flag}={value}" for flag, value in flags.items())]
    with ending_after(6):
        result = CliRunner().invoke(app, arguments, catch_exceptions=False)
    return folder, json.loads((folder / "summary.json").read_text()), result.stdout


def test_the_bill_is_what_the_tariffs_card_gives(results):
    folder, summary, _ = results
    homes, bills = pd.read_csv(folder / "homes.csv"), load_ledger(folder / "ledger.npz").bills()
    by_kwh = homes.import_kwh * (0.0522864 + 0.01492 + 0.04748 + 0.0019261)
    by_month = (5 + 17.85 / 12 + homes.peak_kw.clip(2.5) * 54.20 / 12) / 4 / 31
    assert summary["bill"] == approx((1.06 * (bills.energy + by_kwh + by_month) - bills.export).sum(), rel=1e-4)
    assert summary["uncontrolled_bill"] == approx(homes.uncontrolled_bill.sum(), rel=1e-4)
    assert summary["home_peak_kw"] == approx(homes.peak_kw.mean(), rel=1e-4)
    assert summary["uncontrolled_home_peak_kw"] == approx(homes.uncontrolled_peak_kw.mean(), rel=1e-4)
    assert summary["homes_worse_off_pct"] == approx(100 * (homes.bill > 1.01 * homes.uncontrolled_bill).mean())
    assert summary["aggregator"]["credits"] == approx(homes.credits.sum(), abs=1e-3)


def test_the_market_is_settled_and_tracked_on_the_final_target(results):
    folder, summary, _ = results
    market, steps = pd.read_csv(folder / "market.csv"), pd.read_csv(folder / "fleet.csv")
    assert (market.time[0], market.imbalance_price[0]) == ("2024-05-22T00:00:00+02:00", 106.39)  # the file's first row
    assert list(market.day_ahead_kw) == list(pd.read_csv(folder / "plan.csv").target_kw)
    assert (market.final_kw != market.day_ahead_kw).any()
    error_kw = steps.power_kw.groupby(steps.index // 3).mean() - market.final_kw
    settled = summary["aggregator"]["controlled"]
    assert settled["imbalance_cost"] == approx((error_kw * market.imbalance_price).sum() / 4000, abs=1e-3)
    assert summary["tracking_error_pct"] == approx(100 * (error_kw**2).mean() ** 0.5 / market.final_kw.mean(), rel=1e-3)


def test_both_reports_say_what_was_known_and_claim_no_year(results):
    folder, _, printed = results
    for text in (printed, (folder / "report.html").read_text()):
        assert "Prices were not known in advance" in text
        assert "be_2019.csv (the same days of 2019)" in text
        assert "These are not figures for a year" in text


def test_weather_of_another_year_is_suggested_and_keeps_its_days(tmp_path):
    times = pd.date_range("2019-02-20", "2019-03-10", freq="h", tz="UTC")
    pd.DataFrame({"time": times, "temperature_c": times.day}).to_csv(tmp_path / "w.csv", index=False)
    scenario = load_scenario(weather=tmp_path / "w.csv", start="2024-02-28", days=3, site={})
    with pytest.raises(InputError, match="give --weather-year 2019"):
        load_world(scenario)
    world = load_world(scenario.changed(weather_year=2019))
    assert [world.weather(world.start_s + 86_400 * (day + 0.5))[0] for day in range(3)] == [28, 28, 1]
    with pytest.raises(InputError, match="no temperature_c in 2018"):
        load_world(scenario.changed(weather_year=2018))
    with pytest.raises(InputError, match=r"same days of 2019\) has"):
        load_world(scenario.changed(weather_year=2019, start="2024-07-01"))
