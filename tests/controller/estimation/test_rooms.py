"""The room model, on a room whose temperature is worked out here."""

from dataclasses import replace
from types import SimpleNamespace
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from controller.core.shard import Shard
from controller.estimation.comfort import room_floor_c
from controller.estimation.room_model import HEAT, HIGHEST, LOSS, LOWEST, PRIOR, RoomModels
from controller.estimation.rooms import Rooms
from controller.settings import ControlSettings
from devices.wire.batches import Kind
from simulator.fleet import Fleet, FleetSettings
from tests.simulator.loop.homes import HEAT_PUMPS, loop_of

STEP_H = 0.5
TRUSTED = np.ones(1, bool)


def live(models, hours, loss_per_h=0.025, heat_k_h=1.2, noise_k=0.0, trusted=TRUSTED, seed=0):
    """Show the model a room of one capacity, heated at random."""
    rng = np.random.default_rng(seed)
    room_c = np.nan_to_num(models.room_c, nan=20.0)
    for step in range(round(hours / STEP_H)):
        outdoor_c = 4 + 6 * np.sin(step / 17)
        heat = np.array([float(rng.random() < 0.4)])
        room_c = room_c + STEP_H * (loss_per_h * (outdoor_c - room_c) + heat_k_h * heat)
        models.advance(room_c + noise_k * rng.standard_normal(), heat, outdoor_c, 0.0, STEP_H)
        models.sample(trusted, STEP_H)
    return models


def test_a_week_finds_the_rooms_loss_and_heating():
    models = live(RoomModels.from_prior(1), 168)
    models.refit()
    assert models.candidate[0, [LOSS, HEAT]] == pytest.approx([0.025, 1.2], rel=0.2)


@pytest.mark.parametrize("room", [{"loss_per_h": -0.002}, {"heat_k_h": -1.0}, {"heat_k_h": 60.0}])
def test_an_impossible_room_is_fitted_within_the_bounds(room):
    models = live(RoomModels.from_prior(1), 96, **room)
    models.refit()
    assert ((models.candidate >= LOWEST) & (models.candidate <= HIGHEST)).all()
    assert ((models.candidate == LOWEST) | (models.candidate == HIGHEST))[0, [LOSS, HEAT]].any()


def test_a_fit_is_adopted_only_after_it_has_predicted_unseen_data_better():
    models = live(RoomModels.from_prior(1), 72)
    models.refit()
    candidate = models.candidate.copy()
    assert (models.parameters == PRIOR).all()
    live(models, 12, seed=1).refit()
    assert (models.parameters == candidate).all()


def test_a_fit_to_a_day_with_open_windows_is_not_adopted():
    models = live(RoomModels.from_prior(1), 24, loss_per_h=0.1)
    models.refit()
    assert models.candidate[0, LOSS] > 2 * PRIOR[LOSS]
    models.sample(~TRUSTED, STEP_H)
    live(models, 12, PRIOR[LOSS], PRIOR[HEAT]).refit()
    assert (models.parameters == PRIOR).all()


def test_readings_that_are_not_trusted_teach_nothing():
    models = live(RoomModels.from_prior(1), 48, trusted=~TRUSTED)
    models.refit()
    assert models.candidate[0] == pytest.approx(PRIOR)


def test_a_room_that_is_predicted_worse_is_kept_warmer_up_to_its_own_thermostat():
    def floor_c(noise_k):
        limits = {"room_min_c": 19.0, "room_default_setpoint_c": 21.0, "room_deadband_k": 0.5}
        described = loop_of(1, fleet=HEAT_PUMPS, warm_up_days=0).fleet.describe()
        shard = Shard(ControlSettings())
        shard._register([replace(described, **{name: np.array([value]) for name, value in limits.items()})], [])
        state = shard.estimator.rooms.state
        state.error_k2[:] = live(RoomModels.from_prior(1), 48, PRIOR[LOSS], PRIOR[HEAT], noise_k).error_k2
        state.sensor_step_k[:] = 0.1
        return room_floor_c(shard.estimator, ControlSettings()).item()

    assert 19.1 < floor_c(0.0) < floor_c(1.5) - 0.2
    assert floor_c(20.0) == 20.5


@pytest.mark.parametrize(("apart_k", "heat"), [(0.1, [0.15, 0.15]), (2.0, [0.3, 0.0])])
def test_storage_heaters_share_their_heat_only_if_they_read_the_same_room(apart_k, heat):
    settings = FleetSettings(homes=1, tank_share=0, heat_pump_share=0)
    described = Fleet(settings, 1, 0, ZoneInfo("UTC"), lambda _: (5, 0)).describe()
    rooms = Rooms()
    described = replace(described.take(described.kind == Kind.STORAGE_HEATER), rated_power_kw=np.full(2, 2.0))
    rooms.follow(described, np.full(2, -1))
    reported = SimpleNamespace(fresh=np.ones(2, bool), room_c=np.array([20, 20 + apart_k]), charge=np.full(2, 0.5))
    power_kw = np.array([0.6, 0.0])
    pumped_heat = np.zeros(0)
    for _ in range(48):
        rooms.advance(reported, power_kw, pumped_heat, 5.0, 0.0, 900)
    assert rooms.state.lagged[:, 0] == pytest.approx(heat, abs=0.01)
