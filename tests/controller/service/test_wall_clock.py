import subprocess
import sys
import threading
from contextlib import contextmanager

import httpx
import numpy as np
import pytest

from devices.wire.clocks import WallClock
from tests.controller.service.harness import START_S, hourly_csv, tanks
from tests.servers import Mosquitto, eventually

TANKS = tanks(100)


@contextmanager
def following(plant, clock):
    stop = threading.Event()

    def follow():
        while not stop.is_set():
            plant.emulator.follow(clock, stop)

    thread = threading.Thread(target=follow)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


def count_enabled(command):
    """A gateway's message gives a column as one value if that is the same for all its devices."""
    return np.broadcast_to(command["enable"], len(command["ids"])).sum()


def test_in_real_time_an_activation_is_dispatched_at_once(serve):
    clock = WallClock.starting_now(1, START_S + 5)  # the next dispatch by the minute is 57 s away
    served = serve(clock=clock, fleet=TANKS)
    heard = served.listen()
    plant = served.plant(START_S + 5)
    with following(plant, clock):
        eventually(lambda: heard["plan"] and heard["offer"][-1]["blocks"])
        plant.activate("a", -60, 10)
        eventually(lambda: served.service.controller.state.dispatched.requests_kw == {"a": -60})
        assert clock.now_s() < START_S + 60
        eventually(lambda: count_enabled(heard["command"][-1]) > 20)


def test_dispatch_goes_on_during_a_long_solve_which_then_runs_once(serve, monkeypatch, tmp_path):
    path = tmp_path / "prices.csv"
    clock = WallClock.starting_now(300, START_S)
    path.write_text(hourly_csv("price_eur_mwh", [50] * 24))
    served = serve(clock=clock, fleet=TANKS, prices=path)
    solving = []
    finish = threading.Event()
    planner = served.service.sources.planner
    real_plan = served.service.sources.planner.plan
    monkeypatch.setattr(planner, "plan", lambda ask: (solving.append(ask), finish.wait(30), real_plan(ask))[-1])
    heard = served.listen()
    plant = served.plant(clock.now_s())
    with following(plant, clock):
        try:
            eventually(lambda: solving)
            before = len(heard["command"])
            eventually(lambda: len(heard["command"]) >= before + 5)
            assert not heard["plan"]
        finally:
            finish.set()
        eventually(lambda: heard["plan"])
        assert len(solving) == 1
        path.write_text(hourly_csv("price_eur_mwh", [60] * 24))
        eventually(lambda: served.service.controller.scheduler.inputs.price.at(clock.now_s()) == 60)


def test_a_broker_that_is_down_shows_at_once_and_control_resumes(serve, tmp_path):
    clock = WallClock.starting_now(300, START_S)
    with Mosquitto(tmp_path) as broker:
        served = serve(broker.url, http=True, clock=clock, fleet={"homes": 5})
        plant = served.plant(clock.now_s())
        with following(plant, clock):
            eventually(lambda: served.service.controller.fleet_status.controllable)
            broker.kill()
            eventually(lambda: {"broker", "lost_telemetry"} <= served.alarms().keys())
            assert [served.http.get(path).status_code for path in ("/healthz", "/readyz")] == [200, 503]
            assert served.get("/api/overview")["stale"]
            broker.start()
            eventually(lambda: not {"broker", "lost_telemetry"} & served.alarms().keys())
            assert served.http.get("/readyz").status_code == 200


def test_the_demo_starts_both_processes_and_stops_them():
    command = [sys.executable, "-m", "heatfleet", "demo", "--homes", "20", "--speed", "120", "--http", "127.0.0.1:0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as demo:
        try:
            printed = dict(next(demo.stdout).strip().partition(": ")[::2] for _ in range(4))
            with httpx.Client(base_url=printed["Dashboard"], trust_env=False, verify=False) as http:
                eventually(lambda: http.get("/api/overview").json()["devices"]["controllable"] == 30)
                assert http.put("/api/release", headers={"Authorization": f"Bearer {printed['Token']}"}).is_success
        finally:
            demo.terminate()
    assert demo.returncode == 0
    with pytest.raises(httpx.ConnectError):
        httpx.get(printed["Dashboard"], trust_env=False)
