"""What homes save by being cooler than their twins, from the heat balance of each emulated building.

A building that is cooler loses less heat. Its loss is the heat that it was given, less the heat that it still holds.
Sun and internal gains are the same for twins, so they drop out of the difference.
"""

import numpy as np

from devices.common.columns import Array
from devices.physics.building import DESIGN_ROOM_C
from devices.physics.heat_pump import LEAST_MODULATION, part_load_heat
from devices.physics.rc import building_heat_kwh
from devices.physics.records import Records
from simulator.fleet import Fleet


class RoomHeatMeter:
    """Totals of one fleet's space heating, with a row for each heated home."""

    def __init__(self, fleet: Fleet) -> None:
        self._homes, self._layout = fleet.live_truth()
        self._fleet = fleet
        room_devices = len(self._layout.room_of)
        self._given_kwh = np.zeros(room_devices)
        self._bought_kwh = np.zeros(room_devices)  # of heat; a storage heater buys it hours before it gives it
        self._electric_kwh = np.zeros(room_devices)
        self._cost = np.zeros(room_devices)

    def add(self, step_h: float, price_kwh: float) -> None:
        """Count the step that the fleet has just made."""
        pumps = self._homes.pumps
        pump_heat_kw = pumps["room_heat_kw"]
        serves_room = pumps["running"] & ~pumps["on_tank"]
        pump_power_kw = np.where(serves_room, pumps["power_kw"] * _marginal_over_mean_power(pumps), 0.0)
        charging_kw = self._fleet.power_kw[self._layout.heaters]
        self._given_kwh += step_h * np.concatenate([pump_heat_kw, self._homes.heaters["room_heat_kw"]])
        self._bought_kwh += step_h * np.concatenate([pump_heat_kw, charging_kw])
        electric_kwh = step_h * np.concatenate([pump_power_kw, charging_kw])
        self._electric_kwh += electric_kwh
        self._cost += price_kwh * electric_kwh

    def lost_kwh(self) -> Array:
        """Return the heat that each building has lost. The zero is arbitrary, so compare twins."""
        return self._by_room(self._given_kwh) - building_heat_kwh(self._homes.buildings, DESIGN_ROOM_C)

    def heat_price_kwh(self, if_none_bought: float) -> Array:
        """Return what each home paid for its last kWh of room heat, which reflects both its hours and its COP."""
        return self._per_heat_bought(self._cost, if_none_bought)

    def electricity_per_heat(self) -> Array:
        """Return the kWh of electricity that each home used for its last kWh of room heat."""
        return self._per_heat_bought(self._electric_kwh, if_none_bought=1.0)

    def share_among_devices(self, by_room: Array) -> Array:
        """Return a column for all devices, in which each room's amount is split among its heaters."""
        heaters_in_room = np.bincount(self._layout.room_of)
        return self._layout.from_rooms(by_room / heaters_in_room, 0.0)

    def by_home(self, by_room: Array) -> Array:
        """Return a column for all homes, with 0 for those whose heating is not emulated."""
        column = np.zeros(self._layout.homes)
        column[self._layout.heated] = by_room
        return column

    def _per_heat_bought(self, by_device: Array, if_none_bought: float) -> Array:
        bought_kwh = self._by_room(self._bought_kwh)
        ratios = np.full(len(bought_kwh), if_none_bought)
        return np.divide(self._by_room(by_device), bought_kwh, out=ratios, where=bought_kwh > 0)

    def _by_room(self, by_device: Array) -> Array:
        return np.bincount(self._layout.room_of, by_device).astype(float)


def _marginal_over_mean_power(pumps: Records) -> Array:
    """Return the electricity for a pump's last kWh of heat, over that for its average kWh.

    An inverter with less to do turns down, which changes the COP of all its heat. Other units only stop sooner.
    """
    modulation = pumps["power_kw"] / pumps["rated_kw"]
    turns_down = pumps["modulating"] & (modulation > LEAST_MODULATION) & (modulation < 1)
    modulation = np.where(turns_down, modulation, 1.0)
    gain = pumps["part_load_gain"]
    mean_heat_per_power = part_load_heat(modulation, gain) / modulation
    marginal_heat_per_power = 1 - gain * LEAST_MODULATION / (1 - LEAST_MODULATION)
    return np.where(turns_down, mean_heat_per_power / marginal_heat_per_power, 1.0)


def cooler_rooms_saving(controlled: RoomHeatMeter, twin: RoomHeatMeter, mean_price_kwh: float) -> Array:
    """Return what each device saved because its home was cooler than its twin over the run.

    The heat is valued at the twin's price, which is what turning the thermostat down would have saved without any
    control. A warmer home gets no credit: its extra loss is a cost of shifting.
    """
    heat_price_kwh = twin.heat_price_kwh(if_none_bought=mean_price_kwh)
    return twin.share_among_devices(_spared_heat_kwh(controlled, twin) * heat_price_kwh)


def cooler_rooms_kwh(controlled: RoomHeatMeter, twin: RoomHeatMeter) -> float:
    """Return the electricity that the fleet saved in homes that were cooler than their twins over the run."""
    return float(_spared_heat_kwh(controlled, twin) @ twin.electricity_per_heat())


def cooler_rooms_home_kwh(controlled: RoomHeatMeter, twin: RoomHeatMeter) -> Array:
    """Return the same for each home."""
    return twin.by_home(_spared_heat_kwh(controlled, twin) * twin.electricity_per_heat())


def _spared_heat_kwh(controlled: RoomHeatMeter, twin: RoomHeatMeter) -> Array:
    return np.maximum(twin.lost_kwh() - controlled.lost_kwh(), 0.0)
