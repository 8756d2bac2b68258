"""A home's connection, meters, limit and credits in the live service."""

from dataclasses import replace

import numpy as np

from controller.core.controller import Controller
from controller.service.settings import Config
from controller.service.sources import Sources, prices_so_far
from controller.storage.posted import Posted
from devices.wire.inbox import HouseholdRequest
from devices.wire.messages import utc
from tests.controller.service.harness import START_S, hourly_csv, tanks
from tests.controller.service.test_households import HOME, TANK

MIDNIGHT_S = START_S + 18 * 3600
ROUTE = f"/api/households/{HOME}"


def with_connection(plant, **columns):
    """Return the description of the second of two tanks, with these values in its connection."""
    described = plant.fleet.describe().take(slice(1, 2))
    return replace(
        described, **{name: np.array([value], getattr(described, name).dtype) for name, value in columns.items()}
    )


def test_a_homes_data_outlasts_a_restart_and_is_exported_and_erased_with_it(serve, tmp_path, monkeypatch):
    dispatch = Controller.dispatch

    def dispatch_with_credits(controller, now_s):
        outbox = dispatch(controller, now_s)
        return replace(outbox, departure_credits={HOME: 0.125, "home-000000": 0.5} if now_s == MIDNIGHT_S else {})

    monkeypatch.setattr(Controller, "dispatch", dispatch_with_credits)
    served = serve(http=True, fleet=tanks(2), service={"state": tmp_path}, store={"device_step_s": 0})
    plant = served.plant(MIDNIGHT_S - 60, gateway_size=0)
    plant.port.describe(with_connection(plant, tariff="night-owl", fuse_kw=9.2))
    plant.port.send_household(HouseholdRequest(HOME, limit_until_s=MIDNIGHT_S + 3600, limit_kw=2.5), MIDNIGHT_S - 60)
    plant.port.send_raw(TANK, b'{"grid_kw": -1.5, "pv_kw": 4}')
    plant.run(2)
    served.stop()
    served.start()

    credits = [{"day": "2026-01-12", "amount": 0.125}]
    assert served.get(f"{ROUTE}/credits") == {"home": HOME, "currency": "EUR", "total": 0.125, "days": credits}
    assert served.get(f"{ROUTE}/credits", first="2026-01-13")["days"] == []
    exported = served.get(f"/api/homes/{HOME}")
    tank = exported["devices"][TANK]
    description = tank["now"]["state"]["description"]
    assert (description["tariff"], description["fuse_kw"]) == ("night-owl", 9.2)
    assert (tank["now"]["limit_until_s"], tank["now"]["limit_kw"]) == (MIDNIGHT_S + 3600, 2.5)
    assert (tank["telemetry"][0]["grid_kw"], tank["telemetry"][0]["pv_kw"]) == (-1.5, 4)
    assert (exported["departure_credits"], exported["wishes"]["limit"]["limit_kw"]) == (credits, 2.5)

    served.http.delete(f"/api/homes/{HOME}").raise_for_status()
    assert served.http.get(f"{ROUTE}/credits").status_code == 404
    assert served.get("/api/households/home-000000/credits")["total"] == 0.5
    stored = b"".join(path.read_bytes() for path in tmp_path.iterdir())
    assert HOME.encode() not in stored and b"night-owl" not in stored


def test_a_limit_is_set_refused_and_ended_through_the_api(serve):
    served = serve(http=True, fleet=tanks(2))
    served.plant().run(1)
    until = utc(START_S + 7200).isoformat()
    assert served.http.put(f"{ROUTE}/limit", json={"until": until}).json() == {
        "limit_until_s": START_S + 7200,
        "limit_kw": None,
    }
    cases = [
        ({"kw": 4.2}, "until: Field required"),
        ({"until": "2026-01-11T18:00Z"}, "until: give a time after now"),
        ({"until": "2026-01-13T06:00Z"}, "until: a limit may last at most 24 hours"),
        *(({"until": until, "kw": kw}, "kw: ") for kw in (-1, 4200, True, "much")),
    ]
    for body, words in cases:
        reply = served.http.put(f"{ROUTE}/limit", json=body)
        assert (reply.status_code, reply.json()["detail"].startswith(words)) == (422, True), reply.text
    assert served.http.put("/api/households/nowhere/limit", json={"until": until}).status_code == 404
    assert served.get(f"/api/devices/{TANK}")["limit_until_s"] == START_S + 7200
    served.http.delete(f"{ROUTE}/limit").raise_for_status()
    assert served.get(f"/api/devices/{TANK}")["limit_until_s"] is None


def test_tariffs_and_the_market_reach_the_controller_and_an_unknown_tariff_is_reported(serve):
    served = serve(
        http=True, fleet=tanks(2), tariff="flanders", tariffs={"own": "flanders"}, market={"renominate_minutes": 45}
    )
    plant = served.plant(gateway_size=0)
    plant.port.describe(with_connection(plant, tariff="onw"))
    plant.run(1)
    served.http.post("/api/prices", content=hourly_csv("price_eur_mwh", [80] * 48)).raise_for_status()
    plant.run(1)
    with served.service.lock:
        inputs = served.service.controller.status().inputs
        assert (inputs.price.at(START_S), inputs.tariffs.names) == (80, ("flanders", "own"))
    assert served.service.controller.setup.market.renominate_minutes == 45
    (alarm,) = [alarm for alarm in served.get("/api/overview")["alarms"] if alarm["kind"] == "unknown_tariff"]
    assert alarm["devices"] == [TANK] and f"'{TANK}' names 'onw'" in alarm["message"]
    assert "the fleet's tariff, 'flanders'" in alarm["message"]
    plant.port.describe(with_connection(plant, tariff="own"))
    plant.run(2)
    assert "unknown_tariff" not in served.alarms()
    assert served.service.saved.past_prices.values[-1] == 80


def test_two_weeks_of_prices_are_kept_from_a_source_that_gives_only_today():
    midnight_s = START_S - 5 * 3600  # in UTC
    sources = Sources(Config())
    past = None
    for day in range(20):
        today = Posted(quantity="price", start_s=midnight_s + day * 86_400, step_s=3600, values=[day] * 24)
        now_s = today.start_s + 86_399
        price = sources.inputs(now_s, [today], (), past).price
        past = prices_so_far(price, now_s)
    sources.close()
    assert price.means(price.start_s, 86_400, 15).tolist() == list(range(5, 20)) and price.end_s == now_s + 1


def test_a_limit_holds_a_boosted_tank_off_also_after_a_restart(serve, tmp_path):
    served = serve(http=True, fleet=tanks(2), service={"state": tmp_path})
    plant = served.plant()
    plant.run(1)
    served.http.put(f"{ROUTE}/boost").raise_for_status()
    served.http.put(f"{ROUTE}/limit", json={"until": utc(START_S + 7200).isoformat(), "kw": 1}).raise_for_status()
    served.stop()
    served.start()
    plant.run(3)
    tank = served.get(f"/api/devices/{TANK}")
    assert (tank["reason"], plant.fleet.power_kw[1]) == ("home_limit", 0) and "grid operator" in tank["why"]
