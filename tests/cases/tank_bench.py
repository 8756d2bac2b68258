"""One shard in charge of a few stand-alone tanks, in steps of five minutes. Each can be made odd in its own way."""

import numpy as np

from benchmarks.plants.tanks import LAYERS, SENSOR_LAYERS, step_tanks
from controller.core.shard import Shard
from controller.dispatch.exchange import BidRequest, Clearing
from controller.dispatch.stack import NEUTRAL
from controller.inputs.forecast import Forecast
from controller.mpc.horizon import Horizon, room_steps
from controller.settings import ControlSettings
from devices.wire.batches import DescriptionBatch, Kind, TelemetryBatch
from devices.wire.inbox import Inbox
from tests.simulator.loop.homes import CHEAP_NIGHT

STEP_S = 300
MONDAY_S = 1_546_819_200.0  # midnight on 7 January 2019
PRICE = np.array(CHEAP_NIGHT, float)
LITRES_BY_HOUR = {7: 45, 8: 10, 10: 5, 12: 10, 15: 5, 18: 15, 19: 20, 21: 45}  # at 40 °C, in the hour's first minutes
LOOP_HOURS = range(6, 22)
LOOP_L_PER_MIN = 3.0
LOOP_DROP_K = 2.0

# What each tank is like unless it is given another value. All are described as 200 L, 60 °C by default and 70 at most.
USUAL = {
    "sensors": 2,  # that it is described with
    "reports_c": True,
    "offset_k": 0.0,
    "has_meter": True,
    "counter_kwh": 0.0,  # if above 0, its meter is only a counter with this step
    "dial_c": 70.0,  # no setpoint raises its thermostat above this
    "default_c": 60.0,
    "rated_kw": 2.4,
    "cop": 1.0,  # above 1, it is a heat-pump water heater
    "works": True,
    "has_loop": False,
    "use": 1.0,  # times the litres above
}


class TankBench:
    """`tanks` gives each tank's name and how it is unusual. The attributes named in `USUAL` may be changed later."""

    def __init__(self, **tanks):
        self.ids = np.array(list(tanks), object)
        self.row = {name: row for row, name in enumerate(tanks)}
        for key, usual in USUAL.items():
            setattr(self, key, np.array([tank.get(key, usual) for tank in tanks.values()], type(usual)))
        self.shard = Shard(ControlSettings())
        self.estimator = self.shard.estimator
        self.time_s = MONDAY_S
        self.water_c = np.repeat(np.minimum(self.default_c, self.dial_c)[:, None] - 1, LAYERS, axis=1)
        self.power_kw, self.energy_kwh, self.cost, self.cold_l = np.zeros((4, len(tanks)))
        self.response = None
        self._closed = np.zeros(len(tanks), bool)
        self._unsent = [self._describe()]

    @property
    def hour(self):
        return int(self.time_s // 3600 % 24)

    def run(self, hours, control=True, threshold=NEUTRAL, watch=None):
        """Return what `watch` gives after each step."""
        seen = []
        for _ in range(round(hours * 3600 / STEP_S)):
            self._step(control, threshold)
            seen.append(np.copy(watch(self)) if watch else None)
        return np.array(seen)

    def _step(self, control, threshold):
        now_s = self.time_s
        start_s = now_s - now_s % 900
        week_s = (start_s - MONDAY_S + 900 * np.arange(128)) % (7 * 86_400)
        price = PRICE[(week_s // 3600 % 24).astype(int)]
        forecast = Forecast(start_s, week_s, np.full(128, 10.0), np.zeros(128), price)
        self.status = self.shard.observe(Inbox(self._unsent, telemetry=[self._report()]), forecast, now_s)
        self._unsent = []
        enable = np.ones(len(self.ids), bool)
        setpoint_c = self.default_c
        if control:
            if now_s % 7200 == 0 or self.response is None:
                horizon = Horizon(forecast, room_steps(week_s), (), np.full((128, 1), np.inf), 900.0, 1.0)
                self.response = self.shard.plan(horizon, price / PRICE.mean(), now_s)
            self.curve = self.shard.bid(BidRequest((), np.array([np.inf]), price[0] < 25, False, 0.0), now_s)
            self.shard.command(Clearing(threshold, threshold, STEP_S), now_s)
            told = self.shard.dispatcher.state
            enable = told.enable
            setpoint_c = np.where(np.isnan(told.water_setpoint_c), self.default_c, told.water_setpoint_c)
        self._advance(enable, np.minimum(setpoint_c, self.dial_c))
        self.cost += self.power_kw * price[0]

    def _advance(self, enable, cut_out_c):
        count = len(self.ids)
        tapped_l = self.use * (LITRES_BY_HOUR.get(self.hour, 0) if self.time_s % 3600 == 0 else 0) / 5
        self.power_kw = np.zeros(count)
        for _ in range(5):
            self._closed = self.water_c[:, SENSOR_LAYERS[0]] < cut_out_c - np.where(self._closed, 0.0, 5.0)
            power_kw = np.where(self._closed & enable & self.works, self.rated_kw, 0.0)
            self.cold_l += np.where(self.water_c[:, -1] < 40, tapped_l, 0.0)
            step_tanks(self.water_c, np.full(count, 200.0), np.full(count, 0.0016), power_kw * self.cop, tapped_l)
            if self.hour in LOOP_HOURS and self.has_loop.any():
                layers_c = self.water_c[self.has_loop]
                from_below_c = np.column_stack([layers_c[:, -1] - LOOP_DROP_K, layers_c[:, :-1]])
                self.water_c[self.has_loop] += LOOP_L_PER_MIN / (200 / LAYERS) * (from_below_c - layers_c)
            self.power_kw += power_kw / 5
        self.energy_kwh += self.power_kw * STEP_S / 3600
        self.time_s += STEP_S

    def _report(self):
        unread = np.full(len(self.ids), np.nan)
        read = (np.arange(2) < self.sensors[:, None]) & self.reports_c[:, None]
        counts = self.counter_kwh > 0
        step_kwh = np.where(counts, self.counter_kwh, np.nan)
        return TelemetryBatch(
            ids=self.ids,
            time_s=np.full(len(self.ids), self.time_s),
            power_kw=np.where(self.has_meter & ~counts, self.power_kw, np.nan),
            water_c=np.where(read, (self.water_c[:, SENSOR_LAYERS] + self.offset_k[:, None]).round(1), np.nan),
            room_c=unread,
            charge=unread,
            outdoor_c=unread,
            energy_kwh=np.floor(self.energy_kwh / step_kwh) * step_kwh,
            overridden=np.zeros(len(self.ids), bool),
        )

    def _describe(self):
        count = len(self.ids)
        pumped = self.cop > 1
        numbers = {"max_starts_per_hour": 12, "report_s": STEP_S, "water_volume_l": 200, "water_min_c": 45}
        numbers |= {"water_max_c": 70, "water_default_setpoint_c": 60, "water_deadband_k": 5, "core_capacity_kwh": None}
        numbers |= {
            f"room_{name}": None for name in ("min_c", "max_c", "default_setpoint_c", "deadband_k", "setback_k")
        }
        return DescriptionBatch(
            ids=self.ids,
            kind=np.where(pumped, Kind.HEAT_PUMP, Kind.WATER_HEATER).astype(np.int8),
            home=self.ids,
            group=np.full(count, "", object),
            rated_power_kw=self.rated_kw.copy(),
            min_on_s=np.where(pumped, 600.0, 0.0),
            min_off_s=np.where(pumped, 600.0, 0.0),
            sensor_heights=np.where(np.arange(2) < self.sensors[:, None], [0.25, 0.75], np.nan),
            comfort_slots=np.zeros((count, 7), np.uint64),
            **{name: np.full(count, value, float) for name, value in numbers.items()},
        )
