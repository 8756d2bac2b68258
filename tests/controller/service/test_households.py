"""Absences and boosts in the live service, by wire and by API."""

from dataclasses import replace

import numpy as np

from controller.dispatch.reasons import Reason
from controller.estimation.troubles import Trouble
from controller.storage.device_admin import EXPLANATIONS, TROUBLE_EXPLANATIONS
from devices.wire.inbox import HouseholdRequest
from devices.wire.messages import Alarm, utc
from tests.controller.service.harness import START_S, tanks
from tests.devices.wire.fleet import Outsider

BACK_S = START_S + 7 * 86_400
HOME = "home-000001"
TANK = "home-000001-tank"
AWAY = {"time": utc(START_S).isoformat(), "until": utc(BACK_S).isoformat()}


def in_shard(served, device_id):
    """Return the ends of a device's absence and boost, as its shard has them."""
    wishes = served.get(f"/api/devices/{device_id}")["state"]["households"]
    return wishes["away_until_s"], wishes["boost_until_s"]


def test_a_retained_absence_finds_its_home_and_stays_ended_after_a_restart(serve, broker, tmp_path):
    with Outsider(broker.port, "retained-absence") as household:
        household.publish(f"home/{HOME}/away", AWAY, retain=True)
    served = serve(http=True, fleet=tanks(3), service={"state": tmp_path, "fleet": "retained-absence"})
    plant = served.plant(gateway_size=0)
    plant.port.leave([TANK])
    plant.run(1)
    plant.port.describe(plant.fleet.describe())
    plant.run(1)
    assert in_shard(served, TANK)[0] == BACK_S
    assert [device["away_until_s"] for device in served.get("/api/devices")["devices"]].count(None) == 2

    back_s = served.service.now_s
    served.http.delete(f"/api/households/{HOME}/away").raise_for_status()
    assert served.http.put(f"/api/households/{HOME}/boost").json() == {
        "away_until_s": None,
        "boost_until_s": back_s + 7200,
    }
    served.stop()
    served.start()
    plant.run(2)
    assert in_shard(served, TANK) == (back_s, back_s + 7200)
    assert not served.alarms().keys() & {"bad_message", "internal_error"}


def test_a_wish_covers_the_devices_that_are_in_the_home_and_is_erased_with_it(serve, tmp_path):
    served = serve(http=True, fleet=tanks(3), service={"state": tmp_path})
    plant = served.plant(gateway_size=0)
    plant.run(1)
    plant.port.send_household(HouseholdRequest(HOME, BACK_S, START_S + 3600), START_S)
    plant.run(1)
    newcomer = replace(plant.fleet.describe().take(slice(1)), ids=np.array(["new"], object))
    for home, away in ((HOME, True), ("elsewhere", False)):
        plant.port.describe(replace(newcomer, home=np.array([home], object)))
        plant.run(1)
        assert (in_shard(served, "new")[0] == BACK_S) == away

    exported = served.get(f"/api/homes/{HOME}")
    assert exported["wishes"]["away"]["until_s"] == exported["devices"][TANK]["now"]["away_until_s"] == BACK_S
    assert exported["wishes"]["boost"]["until_s"] == START_S + 3600

    plant.port.send_household(HouseholdRequest(HOME, boost_until_s=BACK_S), START_S)
    alarm = Alarm(id="a", time=utc(START_S), kind="test", message="Two.", active=True, devices=("new", TANK))
    with served.service.lock:
        served.service.controller.alarms.active["test"] = alarm
        served.service.recorder.enter_alarm(alarm)
    plant.run(1)
    assert f"home/{HOME}/boost" in served.alarms()["bad_message"]

    def listed():
        alarms = served.get("/api/overview")["alarms"] + served.get("/api/alarms")
        return [sorted(one["devices"]) for one in alarms if one["id"] == "a"]

    assert listed() == [[TANK, "new"]] * 2
    served.http.delete(f"/api/homes/{HOME}").raise_for_status()
    plant.run(1)
    served.service.store.flush()
    assert listed() == [["new"]] * 2
    assert HOME.encode() not in b"".join(path.read_bytes() for path in tmp_path.iterdir())


def test_a_bad_wish_is_refused_by_its_field_and_changes_nothing(serve):
    served = serve(http=True, fleet=tanks(2))
    served.plant().run(1)
    cases = [
        ("away", {}, "until: Field required"),
        ("away", {"until": "2026-01-20T18:00"}, "until: Input should have timezone"),
        ("away", {"until": "2026-01-11T18:00Z"}, "until: give a time after now"),
        ("away", {"until": "2062-01-20T18:00Z"}, "until: an absence may last at most 366 days"),
        ("away", {"until": AWAY["until"], "from": AWAY["time"]}, "from: "),
        *(("boost", {"minutes": minutes}, "minutes: ") for minutes in (0, 361, True, "soon", None)),
    ]
    for wish, body, words in cases:
        reply = served.http.put(f"/api/households/{HOME}/{wish}", json=body)
        assert (reply.status_code, reply.json()["detail"].startswith(words)) == (422, True), reply.text
    for method, wish in (("PUT", "boost"), ("DELETE", "boost"), ("DELETE", "away")):
        reply = served.http.request(method, f"/api/households/no/such home/{wish}")
        assert (reply.status_code, reply.json()["detail"]) == (404, "There is no home 'no/such home'.")
    assert served.get(f"/api/homes/{HOME}")["wishes"] == {}


def test_every_reason_and_trouble_has_its_words_and_a_device_shows_them(serve):
    assert set(EXPLANATIONS) == set(Reason) and set(TROUBLE_EXPLANATIONS) == set(Trouble) - {Trouble.NONE}
    served = serve(http=True, fleet=tanks(2))
    served.plant().run(1)
    with served.service.lock:
        served.service.controller.devices.estimator.watch.state.trouble[0] = Trouble.NO_HEAT
    broken, healthy = served.get("/api/devices")["devices"]
    assert (broken["trouble"], healthy["trouble"], healthy["trouble_why"]) == ("no_heat", None, None)
    assert "gives none" in broken["trouble_why"]
