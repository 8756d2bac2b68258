"""Measurements that homes can follow, in place of generated draws and the spread around the archetypes."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np

from devices.common.columns import Array, Columns
from devices.common.schedule import DAY_S, MINUTE_S

MINUTES_PER_DAY = DAY_S // MINUTE_S

Weather = Callable[[float], tuple[float, float]]  # time_s -> outdoor_c, irradiance_w_m2


@dataclass(frozen=True, eq=False)
class FittedBuildings(Columns):
    loss_kw_per_k: Array
    capacity_kwh_per_k: Array
    aperture_m2: Array  # NaN if the file has none

    def deal(self, usual_loss: Array) -> "FittedBuildings":
        """Return a fit for each home, with all used equally. A home that usually loses more gets a leakier one."""
        count = len(usual_loss)
        rank = np.argsort(np.argsort(usual_loss))
        places = ((rank + 0.5) / count * len(self)).astype(np.intp)
        return self.take(np.argsort(self.loss_kw_per_k, kind="stable")[places])


@dataclass(frozen=True, eq=False)
class Measurements:
    draws: Array | None = None  # one home's flow as (days, minutes), in any unit; each day begins at midnight
    buildings: FittedBuildings | None = None


class ReplayedDraws:
    """Each home begins on its own day of the record, moves it by `shift_s`, and scales it to its own `daily_l`."""

    def __init__(self, days: Array, rng: np.random.Generator, daily_l: Array, shift_s: Array, zone: ZoneInfo) -> None:
        self._drawn = np.append(0.0, np.cumsum(days))  # by the start of each minute
        self._scale = daily_l / days.sum(axis=1).mean()
        first_day = rng.integers(len(days), size=len(daily_l))
        self._lead_minutes = first_day * MINUTES_PER_DAY - shift_s / MINUTE_S
        self._zone = zone

    def draws_l(self, start_s: float, end_s: float) -> Array:
        offset = datetime.fromtimestamp(start_s, self._zone).utcoffset()
        local_s = start_s + (offset.total_seconds() if offset else 0.0)
        first_minute = (local_s / MINUTE_S + self._lead_minutes) % (len(self._drawn) - 1)
        last_minute = first_minute + (end_s - start_s) / MINUTE_S
        return self._scale * np.maximum(self._drawn_by(last_minute) - self._drawn_by(first_minute), 0.0)

    def _drawn_by(self, minute: Array) -> Array:
        """Return the total up to a moment. After its last day, the record begins again."""
        whole = minute.astype(np.intp)
        laps, row = np.divmod(whole, len(self._drawn) - 1)
        in_this_minute = self._drawn[row + 1] - self._drawn[row]
        return laps * self._drawn[-1] + self._drawn[row] + (minute - whole) * in_this_minute
