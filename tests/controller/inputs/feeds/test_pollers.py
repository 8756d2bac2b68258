import json
import logging
import time

import pytest
from pydantic import ValidationError
from pytest import approx

from controller.inputs.feeds import EntsoePrices, EntsoeSettings, OpenMeteoSettings, OpenMeteoWeather
from devices.common.errors import InputError
from tests.controller.inputs.samples import utc_s

TOKEN = "0123-secret-token"
NOW_S = utc_s(2025, 10, 1, 12)
SPAIN = "prices/entsoe_a44_es_60min_to_15min.xml"
NO_DATA = "<Acknowledgement_MarketDocument><Reason><text>{}</text></Reason></Acknowledgement_MarketDocument>"


@pytest.fixture
def expected(shared_data):
    return json.loads((shared_data / "expected.json").read_text("utf-8"))


@pytest.fixture
def entsoe(server, shared_data, monkeypatch, tmp_path):
    (tmp_path / "token").write_text(TOKEN + "\n")
    monkeypatch.delenv("HEATFLEET_ENTSOE_TOKEN", raising=False)
    monkeypatch.setenv("HEATFLEET_ENTSOE_TOKEN_FILE", str(tmp_path / "token"))
    server.respond = lambda request: (200, (shared_data / SPAIN).read_bytes())
    return lambda **more: EntsoePrices(EntsoeSettings(enabled=True, url=server.url, area="es", retry_wait_s=0, **more))


def test_prices_are_asked_for_once_a_period(server, entsoe, expected):
    feed = entsoe()
    price = feed.poll(NOW_S)["price"]
    assert (price.values.mean(), price.unit, feed.problem) == (approx(expected[SPAIN]["mean"]), "EUR/MWh", None)
    wanted = {"in_Domain": "10YES-REE------0", "periodStart": "202509170000", "securityToken": TOKEN}
    assert wanted.items() <= server.requests[0].query.items()
    feed.poll(NOW_S + 1799)
    feed.poll(NOW_S + 1800)
    assert len(server.requests) == 2


def test_a_passing_fault_is_retried(server, entsoe):
    good = server.respond
    server.respond = lambda request: (503, b"") if len(server.requests) < 3 else good(request)
    assert "price" in entsoe().poll(NOW_S)


@pytest.mark.parametrize(
    ("status", "body", "problem"),
    [
        (500, "", "HTTP 500"),
        (302, "", "HTTP 302"),
        (401, NO_DATA.format(f"Bad token {TOKEN}"), "HTTP 401 (Bad token ***)"),
        (200, NO_DATA.format(f"No matching data for {TOKEN}"), "No matching data"),
        (200, "<html>Maintenance</html>", "not an ENTSO-E market document"),
        (200, " " * 10_000_001, "limit of 10 MB"),
    ],
    ids=range(6),
)
def test_a_failure_keeps_the_last_prices_and_shows_no_token(server, entsoe, caplog, status, body, problem):
    caplog.set_level(logging.DEBUG)
    caplog.set_level(logging.DEBUG, "httpx")  # the webhook of an earlier test may have quietened it
    feed, good = entsoe(), server.respond
    before = feed.poll(NOW_S)
    server.respond = lambda request: (status, body.encode())
    assert feed.poll(NOW_S + 1800) == before
    assert problem in feed.problem and "runs to 2025-10-02 22:00" in feed.problem
    assert "periodStart" in caplog.text and TOKEN not in caplog.text + feed.problem
    server.respond = good
    feed.poll(NOW_S + 2100)
    assert feed.problem is None


def test_an_answer_that_trickles_is_given_up(server, entsoe):
    server.respond = lambda request: (200, (time.sleep(0.02) or b" " for _ in range(500)))
    feed = entsoe(timeout_s=0.1, retries=0)
    assert feed.poll(NOW_S) == {} and "no answer within 0.1 s" in feed.problem


def test_prices_that_are_over_are_a_problem(entsoe):
    feed = entsoe()
    assert feed.poll(NOW_S + 5 * 86_400) == {} and "ends at 2025-10-02 22:00" in feed.problem


def test_weather_comes_with_irradiance(server, shared_data, expected):
    name = "weather/open_meteo_50n_10e_2026-03.json"
    server.respond = lambda request: (200, (shared_data / name).read_bytes())
    settings = OpenMeteoSettings(enabled=True, url=server.url, latitude=50, longitude=10)
    weather = OpenMeteoWeather(settings).poll(utc_s(2026, 3, 2, 9))
    assert weather["temperature_c"].values.mean() == approx(expected[name]["mean"], abs=1e-3)
    hourly = json.loads((shared_data / name).read_bytes())["hourly"]
    assert weather["irradiance_w_m2"].at(utc_s(2026, 3, 2, 10, 30)) == hourly["shortwave_radiation"][12]
    assert server.requests[0].query["latitude"] == "50.0"


def test_feeds_are_off_by_default(server):
    assert EntsoePrices(EntsoeSettings(url=server.url)).poll(NOW_S) == {}
    assert OpenMeteoWeather(OpenMeteoSettings(url=server.url)).poll(NOW_S) == {}
    assert not server.requests


def test_what_is_missing_is_named_at_the_start(entsoe, monkeypatch):
    monkeypatch.delenv("HEATFLEET_ENTSOE_TOKEN_FILE")
    with pytest.raises(InputError, match="HEATFLEET_ENTSOE_TOKEN"):
        entsoe()
    with pytest.raises(ValidationError, match="one of AT, BE"):
        EntsoeSettings(enabled=True, area="Belgium")
    with pytest.raises(ValidationError, match="allow_http"):
        EntsoeSettings(enabled=True, area="BE", url="http://prices.invalid")
