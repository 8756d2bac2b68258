"""Stratified tanks with an element at the bottom, two sensors and a mixing valve. No tank guards its own comfort."""

import numpy as np
from numba import njit

from benchmarks.plants.conditions import KJ_PER_KWH, STEP_S, Array, Mask, PlantConditions
from benchmarks.plants.draws import Households
from benchmarks.plants.trial import Body, Commands, Tally

WATER_KJ_PER_L_K = 4.186
L_PER_M3 = 1000
MAINS_C = 10.0
TAP_C = 40.0  # the valve mixes down to this, and cooler water counts as cold
AMBIENT_C = 18.0

MIN_C = 45.0  # the limits and the thermostat are those of examples/rig.py
MAX_C = 70.0
DEFAULT_SETPOINT_C = 60.0
DEADBAND_K = 5.0

LAYERS = 14  # which puts the middles of two layers at a quarter and at three quarters of the height
SENSOR_LAYERS = [3, 10]  # from the bottom; the first is the thermostat's
HEIGHT_M = 1.3
CONDUCTIVITY_KW_PER_M_K = 0.0012  # twice that of water, to allow for the steel wall
DIFFUSIVITY_M2_S = CONDUCTIVITY_KW_PER_M_K / (L_PER_M3 * WATER_KJ_PER_L_K)
CONDUCTED_SHARE = DIFFUSIVITY_M2_S * STEP_S / (HEIGHT_M / LAYERS) ** 2  # of the gap between two layers, in a step

RATED_KW_BY_VOLUME_L = {150: 2.0, 200: 2.4, 300: 3.0}  # common sizes in Belgium
DAILY_SHARE_OF_VOLUME = (0.5, 0.9)  # litres at the tap
LOSS_KW_PER_K_AT_200_L = (0.0013, 0.0020)  # 1.4 to 2.2 kWh a day at 45 K above the room


class StratifiedTanks:
    def __init__(self, conditions: PlantConditions, count: int, seed: int) -> None:
        random = np.random.default_rng([seed, 0])
        self.ids = [f"tank-{number:03}" for number in range(count)]
        self.tally = Tally()
        self.volume_l = random.choice(list(RATED_KW_BY_VOLUME_L), count).astype(float)
        self.rated_kw = np.array([RATED_KW_BY_VOLUME_L[volume_l] for volume_l in self.volume_l])
        relative_surface = (self.volume_l / 200) ** (2 / 3)
        self.loss_kw_per_k = random.uniform(*LOSS_KW_PER_K_AT_200_L, count) * relative_surface
        self.households = Households(self.volume_l * random.uniform(*DAILY_SHARE_OF_VOLUME, count), seed)
        start_c = DEFAULT_SETPOINT_C - random.uniform(0, DEADBAND_K, count)
        self.water_c = np.repeat(start_c[:, None], LAYERS, axis=1)
        self._time_s = conditions.time_s
        self._tapped_l = self.households.drawn_l(conditions)
        self._commands = Commands(self.ids, "water_setpoint_c", DEFAULT_SETPOINT_C, MAX_C)
        self._on = np.zeros(count, bool)

    def describe(self) -> Body:
        return {
            "version": 1,
            "ids": self.ids,
            "kind": "water_heater",
            "rated_power_kw": self.rated_kw.tolist(),
            "water_volume_l": self.volume_l.tolist(),
            "water_min_c": MIN_C,
            "water_max_c": MAX_C,
            "water_default_setpoint_c": DEFAULT_SETPOINT_C,
            "water_deadband_k": DEADBAND_K,
            "sensor_heights": [(layer + 0.5) / LAYERS for layer in SENSOR_LAYERS],
        }

    def report(self, step: int) -> Body:
        return {
            "ids": self.ids,
            "time_s": float(self._time_s[step]),
            "power_kw": np.where(self._on, self.rated_kw, 0.0).tolist(),
            "water_c": self.water_c.T[SENSOR_LAYERS].round(1).tolist(),
        }

    def obey(self, command: Body) -> None:
        self._commands.take(command)

    def _switch(self, step: int) -> Mask:
        """Return the elements that are on in this step."""
        setpoint_c, enable = self._commands.in_force(self._time_s[step])
        switch_at_c = np.where(self._on, setpoint_c, setpoint_c - DEADBAND_K)
        return enable & (self.water_c[:, SENSOR_LAYERS[0]] < switch_at_c)

    def advance(self, step: int) -> float:
        on = self._switch(step)
        self.tally.starts += np.count_nonzero(on & ~self._on)
        self._on = on
        power_kw = np.where(on, self.rated_kw, 0.0)
        tapped_l = self._tapped_l[step]
        self.tally.tapped_l += tapped_l.sum()
        self.tally.cold_l += step_tanks(self.water_c, self.volume_l, self.loss_kw_per_k, power_kw, tapped_l)
        return power_kw.sum()

    def stored_kwh(self) -> float:
        return WATER_KJ_PER_L_K * self.volume_l @ (self.water_c.mean(axis=1) - MAINS_C) / KJ_PER_KWH


@njit(cache=True)
def step_tanks(water_c: Array, volume_l: Array, loss_kw_per_k: Array, power_kw: Array, tapped_l: Array) -> float:
    """Advance `water_c`, which is (tanks, layers from the bottom), by a step. Return the litres that came out cold."""
    cold_l = 0.0
    for tank in range(len(water_c)):
        layers_c = water_c[tank]
        layer_l = volume_l[tank] / LAYERS
        cold_l += draw(layers_c, layer_l, tapped_l[tank])
        layers_c[0] += power_kw[tank] * STEP_S / (WATER_KJ_PER_L_K * layer_l)
        lost_share = loss_kw_per_k[tank] * STEP_S / (WATER_KJ_PER_L_K * volume_l[tank])
        for layer in range(LAYERS):
            layers_c[layer] -= lost_share * (layers_c[layer] - AMBIENT_C)
        conduct(layers_c)
        let_warm_water_rise(layers_c)
    return cold_l


@njit(cache=True)
def draw(layers_c: Array, layer_l: float, tapped_l: float) -> float:
    """Push mains water in from below, and return the litres that came out cold.

    At most half a layer moves at a time. The blending that this causes stands for the stirring by the inlet.
    """
    cold_l = 0.0
    while tapped_l > 0:
        portion_l = min(tapped_l, layer_l / 2)
        tapped_l -= portion_l
        outlet_c = layers_c[-1]
        if outlet_c < TAP_C:
            cold_l += portion_l
        hot_share = (TAP_C - MAINS_C) / (max(outlet_c, TAP_C) - MAINS_C)
        moved_share = portion_l * hot_share / layer_l
        for layer in range(LAYERS - 1, 0, -1):
            layers_c[layer] += moved_share * (layers_c[layer - 1] - layers_c[layer])
        layers_c[0] += moved_share * (MAINS_C - layers_c[0])
    return cold_l


@njit(cache=True)
def conduct(layers_c: Array) -> None:
    for layer in range(LAYERS - 1):
        conducted_k = CONDUCTED_SHARE * (layers_c[layer + 1] - layers_c[layer])
        layers_c[layer] += conducted_k
        layers_c[layer + 1] -= conducted_k


@njit(cache=True)
def let_warm_water_rise(layers_c: Array) -> None:
    """Mix each layer with those below it for as long as they are warmer."""
    for top in range(1, LAYERS):
        bottom = top
        mixed_c = layers_c[top]
        while bottom > 0 and layers_c[bottom - 1] > mixed_c:
            bottom -= 1
            mixed_c += (layers_c[bottom] - mixed_c) / (top - bottom + 1)
        layers_c[bottom : top + 1] = mixed_c
