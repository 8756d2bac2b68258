"""The compiled program of tanks without a sensor against its plain version, and against the energy balance."""

import numpy as np
from pytest import approx

from controller.mpc.sensorless_program import solve_all_tanks
from controller.mpc.tank_program import LEVELS, TankProblems
from tests.controller.kernels.plain_sensorless_program import PlainSensorlessProgram

COUNT = 2
QUARTERS = 100
SHAPE = (COUNT, QUARTERS)


def some_tanks(rng, **changes):
    columns = {
        "weight": rng.uniform(1, 3, COUNT),
        "offering": np.ones(COUNT),
        "pumped": np.array([False, True]),
        "start": rng.dirichlet(np.ones(LEVELS), COUNT),
        "full_kwh": rng.uniform(6, 18, COUNT),
        "highest_fill": np.ones(COUNT),
        "ambient_kwh": rng.uniform(1, 3, COUNT),
        "loss_per_h": rng.uniform(0.003, 0.02, COUNT),
        "power_kw": rng.choice([1.0, 3.0], SHAPE),
        "cop": rng.choice([1.0, 2.5], SHAPE),
        "draw_kw": rng.uniform(0, 0.8, SHAPE),
        "unusable_kwh": np.full(SHAPE, 0.5),
        "reserve_kwh": rng.uniform(0, 5, SHAPE),
        "lump_kwh": rng.uniform(0.7, 2, COUNT),
        "closing_kwh": rng.uniform(1, 3, COUNT),
        "refilling": rng.random(COUNT),
    }
    return TankProblems(**columns | changes)


def test_the_compiled_bids_and_load_equal_the_plain_ones():
    rng = np.random.default_rng(1)
    tanks = some_tanks(rng)
    price = rng.normal(1, 0.6, QUARTERS)
    values, response = solve_all_tanks(tanks, price, activation_h=1.0)
    plain = [PlainSensorlessProgram(tanks, row) for row in range(COUNT)]
    surplus = np.array([one.surplus(price) for one in plain])
    assert values.surplus == approx(surplus[:, : values.surplus.shape[1]], rel=1e-5, abs=1e-5)
    expected_kw = sum(one.expected_kw(own) for one, own in zip(plain, surplus, strict=True))
    assert response.expected_kw == approx(expected_kw, rel=1e-3, abs=1e-4)


def test_the_expected_load_is_the_draws_and_the_gain_in_store():
    rng = np.random.default_rng(2)
    half_full = np.eye(LEVELS)[[LEVELS // 2] * COUNT]
    tanks = some_tanks(rng, start=half_full, cop=np.ones(SHAPE), loss_per_h=np.zeros(COUNT))
    _, response = solve_all_tanks(tanks, rng.normal(1, 0.6, QUARTERS), activation_h=1.0)
    drawn_kwh = tanks.weight @ tanks.draw_kw[:, :-1].sum(1) / 4
    gained_kwh = response.space_kwh[0] - response.space_kwh[-1]
    assert response.expected_kw[:-1].sum() / 4 == approx(drawn_kwh + gained_kwh, rel=0.01)
