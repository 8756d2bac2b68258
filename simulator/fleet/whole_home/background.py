"""Each home's other load and solar power, which no command can change. Twins share them."""

from functools import lru_cache
from math import ceil

import numpy as np

from devices.common.columns import Array
from devices.common.schedule import MINUTE_S
from simulator.fleet.measurements import MINUTES_PER_DAY, Weather
from simulator.fleet.whole_home.other_load import OtherLoad
from simulator.fleet.whole_home.panels import Panels

# Minutes are worked out in blocks: of a day in a small fleet, and in a large one of as many as fill about 30 MB.
BLOCK_HOME_MINUTES = 2_000_000
SHORTEST_BLOCK_MINUTES = 5  # a step of the closed loop, by which a twin may lag


class Background:
    def __init__(self, other_load: OtherLoad, panels: Panels, weather: Weather) -> None:
        self.other_load = other_load
        self.panels = panels
        self._weather = weather
        self._homes = len(other_load.base_kw)
        self._block_minutes = min(max(BLOCK_HOME_MINUTES // self._homes, SHORTEST_BLOCK_MINUTES), MINUTES_PER_DAY)
        self._block_kw = lru_cache(maxsize=2)(self._generate_block)  # twins may be on either side of a block's end

    def mean_kw(self, start_s: float, end_s: float) -> Array:
        """Return two rows, not to be written to: each home's mean other load and solar power between two times."""
        minutes = range(int(start_s // MINUTE_S), ceil(end_s / MINUTE_S))
        if len(minutes) <= 1:
            return self._minute_kw(minutes.start)
        energy_kj = np.zeros((2, self._homes))
        for minute in minutes:
            overlap_s = min(end_s, (minute + 1) * MINUTE_S) - max(start_s, minute * MINUTE_S)
            energy_kj += overlap_s * self._minute_kw(minute)
        return energy_kj / (end_s - start_s)

    def _minute_kw(self, minute: int) -> Array:
        block, place = divmod(minute, self._block_minutes)
        return self._block_kw(block)[place]

    def _generate_block(self, block: int) -> Array:
        first_minute = block * self._block_minutes
        middles_s = MINUTE_S * (first_minute + np.arange(self._block_minutes) + 0.5)
        irradiance_w_m2 = np.array([self._weather(time_s)[1] for time_s in middles_s.tolist()], float)
        other_kw = self.other_load.by_minute_kw(first_minute, self._block_minutes)
        pv_kw = np.zeros_like(other_kw)
        pv_kw[:, self.panels.homes] = self.panels.power_kw(middles_s, irradiance_w_m2)
        return np.stack([other_kw, pv_kw], axis=1)
