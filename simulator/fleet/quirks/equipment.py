"""Tanks and heat pumps that are built or set differently from what their descriptions suggest."""

import numpy as np

from devices.common.columns import Array
from devices.common.schedule import HOUR_S, HOURS_PER_DAY
from devices.physics import heat_pump
from devices.physics.circulation import LOOP, circulate
from devices.physics.records import make_records
from devices.physics.tank import layer_at
from devices.wire.batches import DescriptionBatch
from simulator.fleet.homes import RESISTIVE_MAX_C, RESISTIVE_SETPOINT_C, WATER_DEADBAND_K, Homes
from simulator.fleet.layout import Layout
from simulator.fleet.quirks.kinds import Quirk
from simulator.fleet.quirks.placement import Placement

# Each home draws its own value evenly from these ranges.
UNKNOWN_DIAL_C = (52.0, 70.0)
UNKNOWN_DEADBAND_K = (3.0, 8.0)
LOW_DIAL_C = (48.0, 56.0)

LOOP_L_PER_MIN = (1.5, 4.0)
LOOP_LOSS_W_PER_K = (3.0, 10.0)  # 15 to 50 m of insulated pipe
LOOP_RETURN_HEIGHT = (0.0, 0.6)
LOOP_START_H = (5.0, 7.0)
LOOP_DAILY_H = (12.0, 18.0)

PUMP_IDLE_KW = (0.1, 0.3)  # a crankcase heater, and a circulator that never stops
TANK_IDLE_KW = (0.04, 0.25)  # other things behind the same meter; it does not warm the water

DEFROST_PAUSE_S = (60.0, 360.0)
DEFROST_MELT_S = (240.0, 600.0)
DEFROST_MELT_POWER = (0.05, 0.6)  # of rated power

BACKUP_KW = (3.0, 6.0)
BACKUP_ON_BELOW_K = (0.9, 1.7)

COOLING_SETPOINT_C = (24.0, 25.5)  # above every room's `max_c`, so that heating and cooling never fight
TOO_WARM_ABOVE_K = 1.0  # over the cooling setpoint


class Equipment:
    """Changes the homes' tanks and heat pumps when it is made, and runs the parts that it adds."""

    def __init__(self, placement: Placement, homes: Homes, layout: Layout) -> None:
        self._dialled = placement.homes(Quirk.NO_SENSOR, Quirk.SILENT_PROBE, Quirk.LOW_DIAL)
        _set_dials(placement, homes)
        _lengthen_defrosts(placement, homes, layout)
        _enlarge_backups(placement, homes, layout)
        self._add_loops(placement)
        self._add_idle_power(placement, homes, layout)
        self._add_cooling(placement, homes, layout)

    def misdescribe(self, told: DescriptionBatch) -> None:
        """Put the usual thermostat in place of each dial, which nobody has read."""
        told.water_default_setpoint_c[self._dialled] = RESISTIVE_SETPOINT_C
        told.water_max_c[self._dialled] = RESISTIVE_MAX_C
        told.water_deadband_k[self._dialled] = WATER_DEADBAND_K

    def circulate(self, homes: Homes, week_s: float, step_s: float) -> None:
        if len(self._loops):
            self._loops["on"] = (week_s / HOUR_S - self._loop_start_h) % HOURS_PER_DAY < self._loop_daily_h
            circulate(homes.tanks, self._loops, step_s)

    def add_idle_power(self, power_kw: Array) -> None:
        power_kw[self._idling_tanks] += self._tank_idle_kw

    def meter_warm_rooms(self, homes: Homes, step_s: float) -> None:
        too_warm_k = np.maximum(homes.buildings["room_c"][self._cooled_rooms] - self._too_warm_c, 0.0)
        self.warm_room_kh += too_warm_k * (step_s / HOUR_S)

    def _add_loops(self, placement: Placement) -> None:
        rows = placement.homes(Quirk.CIRCULATION)
        rng = placement.rng(Quirk.CIRCULATION)
        self._loops = make_records(
            LOOP,
            len(rows),
            tank=rows,
            l_per_min=rng.uniform(*LOOP_L_PER_MIN, len(rows)),
            loss_w_per_k=rng.uniform(*LOOP_LOSS_W_PER_K, len(rows)),
            return_layer=layer_at(rng.uniform(*LOOP_RETURN_HEIGHT, len(rows))),
        )
        self._loop_start_h = rng.uniform(*LOOP_START_H, len(rows))
        self._loop_daily_h = rng.uniform(*LOOP_DAILY_H, len(rows))

    def _add_idle_power(self, placement: Placement, homes: Homes, layout: Layout) -> None:
        rows = placement.homes(Quirk.IDLE_POWER)
        rng = placement.rng(Quirk.IDLE_POWER)
        pumps = rows[rows >= layout.pumps.start] - layout.pumps.start
        homes.pumps["standby_kw"][pumps] = rng.uniform(*PUMP_IDLE_KW, len(pumps))
        self._idling_tanks = rows[rows < layout.pumps.start]
        self._tank_idle_kw = rng.uniform(*TANK_IDLE_KW, len(self._idling_tanks))

    def _add_cooling(self, placement: Placement, homes: Homes, layout: Layout) -> None:
        self.cooling_devices = placement.homes(Quirk.COOLING)
        pumps = self.cooling_devices - layout.pumps.start
        setpoint_c = placement.rng(Quirk.COOLING).uniform(*COOLING_SETPOINT_C, len(pumps))
        homes.pumps["reversible"][pumps] = True
        homes.pumps["cooling_setpoint_c"][pumps] = setpoint_c
        self._cooled_rooms = layout.room_of[pumps]
        self._too_warm_c = setpoint_c + TOO_WARM_ABOVE_K
        self.warm_room_kh = np.zeros(len(pumps))  # for each of `cooling_devices`


def _set_dials(placement: Placement, homes: Homes) -> None:
    """A dial is a tank's own thermostat, which no command can raise."""
    thermostats = homes.water_thermostats
    unknown = placement.homes(Quirk.NO_SENSOR, Quirk.SILENT_PROBE)
    rng = placement.rng(Quirk.NO_SENSOR)
    thermostats["highest"][unknown] = rng.uniform(*UNKNOWN_DIAL_C, len(unknown))
    thermostats["deadband"][unknown] = rng.uniform(*UNKNOWN_DEADBAND_K, len(unknown))
    low = placement.homes(Quirk.LOW_DIAL)
    thermostats["highest"][low] = placement.rng(Quirk.LOW_DIAL).uniform(*LOW_DIAL_C, len(low))
    for rows in (unknown, low):
        thermostats["default"][rows] = thermostats["highest"][rows]


def _lengthen_defrosts(placement: Placement, homes: Homes, layout: Layout) -> None:
    rows = placement.homes(Quirk.LONG_DEFROST) - layout.pumps.start
    rng = placement.rng(Quirk.LONG_DEFROST)
    pumps = homes.pumps
    pumps["defrosts"][rows] = True
    pumps["longer_pause_s"][rows] = rng.uniform(*DEFROST_PAUSE_S, len(rows)) - heat_pump.DEFROST_PAUSE_S
    pumps["longer_melt_s"][rows] = rng.uniform(*DEFROST_MELT_S, len(rows)) - heat_pump.DEFROST_MELT_S
    pumps["lower_melt_power"][rows] = heat_pump.DEFROST_MELT_POWER - rng.uniform(*DEFROST_MELT_POWER, len(rows))


def _enlarge_backups(placement: Placement, homes: Homes, layout: Layout) -> None:
    rows = placement.homes(Quirk.EAGER_BACKUP) - layout.pumps.start
    rng = placement.rng(Quirk.EAGER_BACKUP)
    pumps = homes.pumps
    pumps["has_room_backup"][rows] = True
    pumps["backup_kw"][rows] = rng.uniform(*BACKUP_KW, len(rows))
    pumps["earlier_backup_k"][rows] = heat_pump.BACKUP_ON_BELOW_K - rng.uniform(*BACKUP_ON_BELOW_K, len(rows))
