"""Emulated homes with quirks under control, beside their twins on thermostats."""

from dataclasses import replace

import numpy as np

from controller.inputs.series import Series
from devices.wire.messages import Alarm
from simulator.fleet import Quirk
from simulator.loop.closed_loop import ClosedLoop
from tests.simulator.loop.homes import CHEAP_NIGHT, NO_RESERVE, world_of


class OddHomes:
    """`log` gives what is noted after each step, by name. The weather is steady and without sun."""

    def __init__(self, homes, quirks, *, outdoor_c, step_s=60, prices=CHEAP_NIGHT, fleet=None, log=None):
        fleet = {"quirk_share": 1, "quirk_weights": dict.fromkeys(quirks, 1), **(fleet or {})}
        world = world_of(homes, prices, fleet, reserve=NO_RESERVE, forecast_errors=False)

        def steady(value):
            return Series(world.start_s - 2 * 86_400, 3600, np.full(240, float(value)), "steady weather")

        self.loop = ClosedLoop(replace(world, outdoor_c=steady(outdoor_c), irradiance_w_m2=steady(0)))
        self.loop.step_s = step_s
        self.fleet = self.loop.fleet
        self.twin = self.fleet.copy()
        self.shard = self.loop.controller.devices
        self.estimator = self.shard.estimator
        self.alarms = []
        self._log = log or {}
        self._seen = {name: [] for name in self._log}

    def having(self, quirk):
        devices = self.fleet.device_quirk == Quirk[quirk.upper()]
        assert devices.any(), quirk
        return devices

    def run(self, hours):
        for _ in range(round(hours * 3600 / self.loop.step_s)):
            outbox = self.loop.step()
            self.twin.advance(self.loop.step_s)
            self.alarms += [message for message in outbox.messages if isinstance(message, Alarm)]
            for name, look in self._log.items():
                self._seen[name].append(np.copy(look(self)))
        return self

    def seen(self, name):
        return np.array(self._seen[name])

    def totals(self, meter, devices):
        """Return a meter's sum over some devices, under control and in the twin."""
        return tuple(getattr(fleet.meters, meter)[devices].sum() for fleet in (self.fleet, self.twin))

    def named(self):
        return {device for alarm in self.alarms for device in alarm.devices}
