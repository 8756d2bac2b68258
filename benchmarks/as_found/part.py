"""One part of the benchmark: a fleet under control for a season, beside its uncontrolled twin."""

import json
import time
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.as_found.activations import DailyActivations
from benchmarks.as_found.naming import Naming
from benchmarks.as_found.table import progress_line
from devices.common.columns import Array
from devices.common.schedule import HOURS_PER_DAY, QUARTER_H, QUARTER_S, QUARTERS_PER_HOUR
from devices.common.units import KWH_PER_MWH
from devices.wire.messages import Activation
from simulator.fleet import Quirk
from simulator.loop.closed_loop import ClosedLoop
from simulator.loop.quirk_figures import figures_by_quirk
from simulator.world import World

# A home's day is clearly worse than its twin's if it has this much more of any of these. All are assumptions.
CLEARLY_WORSE = {"cold_l": 20.0, "cold_room_kh": 1.0, "warm_room_kh": 1.0}  # 20 L is half a shower
TOTALS = ("cycle_breaks", "supply_cut_breaks", "room_backup_kwh", "warm_room_kh")
MONEY_DECIMALS = 4


class Part:
    def __init__(self, world: World) -> None:
        assert world.price is not None
        self._price = world.price
        self._loop = ClosedLoop(world)
        self._fleet = self._loop.fleet
        self._twin = self._fleet.copy()
        self._activations = DailyActivations(self._loop, world.scenario.days, world.scenario.seed)
        self._naming = Naming(self._loop)
        self._days = 0
        self._prices_kwh: list[float] = []  # by quarter hour
        self._cost = np.zeros(len(self._fleet.ids))
        self._twin_cost = np.zeros(len(self._fleet.ids))
        homes = len(self._fleet.home_quirk)
        self._excess_so_far = np.zeros((len(CLEARLY_WORSE), homes))
        self._worse_days = np.zeros(homes, int)
        self._better_days = np.zeros(homes, int)

    def run_day(self) -> None:
        first_hour = self._days * HOURS_PER_DAY
        for hour in range(first_hour, first_hour + HOURS_PER_DAY):
            requests = self._activations.due(hour)
            for _ in range(QUARTERS_PER_HOUR):
                self._run_quarter(requests)
                requests = []
        self._days += 1
        self._compare_day()

    def results(self) -> dict[str, Any]:
        """Return the figures so far. Heat that a home has less in store than its twin is charged at the mean price."""
        fleet = self._fleet
        scenario = self._loop.world.scenario
        deficit_kwh = self._twin.stored_electric_kwh() - fleet.stored_electric_kwh()
        savings = self._twin_cost - self._cost - deficit_kwh * np.mean(self._prices_kwh)
        comfort = figures_by_quirk(fleet, self._twin, savings, self._twin_cost, self._days)
        return {
            "start": str(scenario.start),
            "days": self._days,
            "seed": scenario.seed,
            "quirks": {key: asdict(figures) | self._totals(Quirk[key.upper()]) for key, figures in comfort.items()},
            "activations": self._activations.results(),
            **self._naming.results(),
            "home_quirk": [Quirk(number).key for number in fleet.home_quirk],
            "home_saving": self._by_home(savings).round(MONEY_DECIMALS).tolist(),
            "home_twin_cost": self._by_home(self._twin_cost).round(MONEY_DECIMALS).tolist(),
            "home_worse_days": self._worse_days.tolist(),
            "home_better_days": self._better_days.tolist(),
        }

    def _run_quarter(self, requests: list[Activation]) -> None:
        loop = self._loop
        price_kwh = float(self._price.means(loop.time_s, QUARTER_S, 1)[0]) / KWH_PER_MWH
        self._prices_kwh.append(price_kwh)
        steps = round(QUARTER_S / loop.step_s)
        for step in range(steps):
            outbox = loop.step(requests if step == 0 else ())
            self._cost += price_kwh * QUARTER_H / steps * self._fleet.power_kw
            self._activations.note_step(outbox)
            self._naming.note_alarms(outbox.messages)
        self._naming.look()
        self._twin.advance(QUARTER_S)
        self._twin_cost += price_kwh * QUARTER_H * self._twin.power_kw

    def _compare_day(self) -> None:
        meters = self._fleet.meters.columns()
        twin_meters = self._twin.meters.columns()
        excess = np.array([self._by_home(meters[name] - twin_meters[name]) / by for name, by in CLEARLY_WORSE.items()])
        today = excess - self._excess_so_far
        self._excess_so_far = excess
        self._worse_days += (today > 1).any(axis=0)
        self._better_days += (today < -1).any(axis=0)

    def _totals(self, quirk: Quirk) -> dict[str, float]:
        rows = self._fleet.home_quirk[self._fleet.home_index] == quirk
        totals = {}
        for prefix, fleet in (("", self._fleet), ("uncontrolled_", self._twin)):
            meters = fleet.meters.columns()
            totals |= {prefix + name: float(meters[name][rows].sum()) for name in TOTALS}
        return totals

    def _by_home(self, by_device: Array) -> Array:
        return np.bincount(self._fleet.home_index, by_device)


def run_part(world: World, path: Path) -> None:
    """Run a part. Its file is written anew after each day, so that the table can be read while it runs."""
    part = Part(world)
    unfinished = path.with_suffix(".tmp")
    for _ in range(world.scenario.days):
        part.run_day()
        results = part.results()
        unfinished.write_text(json.dumps(results))
        unfinished.replace(path)
        print(f"{path.stem} {progress_line(results)}; {time.process_time():.0f} s of CPU", flush=True)
