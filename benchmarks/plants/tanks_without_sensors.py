"""The stratified tanks behind metering relays. Each has a mechanical thermostat, whose dial nobody has read."""

import numpy as np

from benchmarks.plants.conditions import Mask, PlantConditions
from benchmarks.plants.tanks import SENSOR_LAYERS, StratifiedTanks
from benchmarks.plants.trial import Body

# Each tank draws its own value evenly from these ranges, which are assumptions.
DIAL_C = (52.0, 70.0)
DEADBAND_K = (3.0, 8.0)


class TanksWithoutSensors(StratifiedTanks):
    """They describe the usual thermostat, report only their power, and heed only `enable`."""

    def __init__(self, conditions: PlantConditions, count: int, seed: int) -> None:
        super().__init__(conditions, count, seed)
        random = np.random.default_rng([seed, 3])
        self.dial_c = random.uniform(*DIAL_C, count)
        self.deadband_k = random.uniform(*DEADBAND_K, count)
        self.water_c[:] = (self.dial_c - self.deadband_k * random.random(count))[:, None]
        self._closed = np.zeros(count, bool)

    def describe(self) -> Body:
        return super().describe() | {"sensor_heights": []}

    def report(self, step: int) -> Body:
        report = super().report(step)
        del report["water_c"]
        return report

    def _switch(self, step: int) -> Mask:
        _, enable = self._commands.in_force(self._time_s[step])
        switch_at_c = np.where(self._closed, self.dial_c, self.dial_c - self.deadband_k)
        self._closed = self.water_c[:, SENSOR_LAYERS[0]] < switch_at_c
        return enable & self._closed
