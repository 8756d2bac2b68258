"""The order of homes, devices and rooms, which makes each kind a slice of the fleet.

    homes    | tank only | with storage heaters | with a heat pump |
    devices  | resistive tanks                  | heat pumps       | storage heaters |
    rooms                | with storage heaters | with a heat pump |

Every home has one tank, so home `i` and the device that heats its tank have the same row. A heated home has one room.
"""

import numpy as np

from devices.common.columns import Array
from devices.wire.batches import Ids, Kind
from simulator.fleet.settings import FleetSettings

HEATERS_PER_HOME = 2  # in a home with storage heaters


class Layout:
    def __init__(self, settings: FleetSettings) -> None:
        self.homes = settings.homes
        shares = np.array([settings.tank_share, settings.storage_heater_share, settings.heat_pump_share])
        tank_only_homes, self.storage_homes, self.pump_homes = apportion(self.homes, shares)
        self.devices = self.homes + HEATERS_PER_HOME * self.storage_homes
        room_count = self.homes - tank_only_homes

        # These slices select homes, and equally the devices that heat those homes' tanks.
        self.tanks = slice(0, self.homes)
        self.resistive = slice(0, self.homes - self.pump_homes)
        self.pumps = slice(self.resistive.stop, self.homes)
        self.heated = slice(tank_only_homes, self.homes)

        # These select devices.
        self.heaters = slice(self.homes, self.devices)
        self.room_devices = slice(self.pumps.start, self.devices)

        # These select rooms.
        self.heater_rooms = slice(0, self.storage_homes)
        self.pump_rooms = slice(self.storage_homes, room_count)

        rooms = np.arange(room_count)
        room_of_pump = rooms[self.pump_rooms]
        room_of_heater = rooms[self.heater_rooms].repeat(HEATERS_PER_HOME)
        self.room_of = np.concatenate([room_of_pump, room_of_heater])  # for each of `room_devices`
        first_heaters = self.heaters.start + HEATERS_PER_HOME * rooms[self.heater_rooms]
        self.first_device_of_room = np.concatenate([first_heaters, tank_only_homes + room_of_pump])

        self.kind = np.full(self.devices, Kind.WATER_HEATER, np.int8)
        self.kind[self.pumps] = Kind.HEAT_PUMP
        self.kind[self.heaters] = Kind.STORAGE_HEATER
        self.home_index = np.concatenate([np.arange(self.homes), tank_only_homes + room_of_heater])
        home_names = np.array([f"home-{home:06d}" for home in range(self.homes)], object)
        self.home_ids = home_names[self.home_index]
        self.ids = self.home_ids + self._id_endings()

    def spread(self, devices: slice, values: Array | float, absent: float = np.nan) -> Array:
        """Return a column for all devices from the values of some."""
        column = np.full((self.devices, *np.shape(values)[1:]), absent)
        column[devices] = values
        return column

    def from_rooms(self, values: Array, absent: float = np.nan) -> Array:
        """Return a column for all devices from one value per room."""
        return self.spread(self.room_devices, values[self.room_of], absent)

    def _id_endings(self) -> Ids:
        tanks = ["-tank"] * self.resistive.stop
        pumps = ["-heat-pump"] * self.pump_homes
        heaters = [f"-heater-{number + 1}" for number in range(HEATERS_PER_HOME)] * self.storage_homes
        return np.array(tanks + pumps + heaters, object)


def apportion(total: int, shares: Array) -> list[int]:
    """Split a whole number by largest remainders."""
    exact = shares / shares.sum() * total
    counts = np.floor(exact).astype(int)
    largest_remainder_first = np.argsort(counts - exact, kind="stable")
    left_over = total - counts.sum()
    counts[largest_remainder_first[:left_over]] += 1
    return counts.tolist()
