"""A room's record from a home's export, as `heatfleet home export` writes it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import orjson
import pandas as pd

from controller.estimation.cop import relative_cop
from controller.estimation.rooms import SAME_ROOM_K
from controller.inputs.files.names import listed
from devices.common.columns import Array, Mask
from devices.common.decoding import decode
from devices.common.errors import InputError
from devices.common.schedule import HOUR_S
from heatfleet.analysis.samples import Samples, even_times_s

# Two heaters share a room if their readings differ by less than this on average. The controller's limit is from the
# mean of the heaters, so it is doubled here.
_SAME_ROOM_MEAN_K = 2 * SAME_ROOM_K


def parse_export(data: bytes, file_name: str) -> dict[str, Any] | None:
    """Return the export's devices, or None for any other file."""
    try:
        document = orjson.loads(decode(data, file_name, names_matter=False))
    except (orjson.JSONDecodeError, InputError):
        return None
    is_export = isinstance(document, dict) and "home" in document and "devices" in document
    return document["devices"] if is_export else None


@dataclass(frozen=True, eq=False)
class _ExportedHeater:
    description: dict[str, Any]
    readings: pd.DataFrame


class ExportedRoom:
    """The temperatures and the heat of one device's room, on even steps.

    A damaged export raises KeyError, TypeError, ValueError or AttributeError.
    """

    def __init__(self, devices: dict[str, Any], chosen_device: str | None, file_name: str) -> None:
        readings = {name: pd.DataFrame(device["telemetry"], dtype=float) for name, device in devices.items()}
        usable = [name for name in devices if _is_metered_room_heater(devices[name], readings[name])]
        if not usable:
            raise InputError(f"{file_name} has no metered device that reports a room. Export a home that has one.")
        if chosen_device is not None and chosen_device not in usable:
            raise InputError(
                f"{file_name} has no metered room from {chosen_device[:60]!r}. Give --room one of {listed(usable)}."
            )
        heaters = {
            name: _ExportedHeater(devices[name]["now"]["state"]["description"], readings[name]) for name in usable
        }
        self.device = chosen_device or usable[0]
        self._heater = heaters[self.device]
        self._commands = pd.DataFrame(devices[self.device]["command"], dtype=float)
        self.edges_s = even_times_s(self._heater.readings.time_s.to_numpy(), file_name)
        self.room_c = self._room_c(self._heater)
        self._storage_heaters = [heater for heater in heaters.values() if self._is_storage_heater_in_room(heater)]
        outdoor_sensors = [_samples(table, "outdoor_c") for table in readings.values() if "outdoor_c" in table]
        self.outdoor_c = outdoor_sensors[0].means(self.edges_s) if outdoor_sensors else None

    def heat(self, outdoor_c: Array) -> Array:
        """Return the room's heat as a share of the rated power, as the controller works it out."""
        description = self._heater.description
        if description["core_capacity_kwh"]:
            output_kw = np.sum([self._storage_output_kw(heater) for heater in self._storage_heaters], axis=0)
            rated_kw = sum(heater.description["rated_power_kw"] for heater in self._storage_heaters)
            return output_kw / rated_kw
        room_power_kw = self._power_kw(self._heater, left_out=self._heats_water())
        return room_power_kw * relative_cop(outdoor_c) / description["rated_power_kw"]

    def _room_c(self, heater: _ExportedHeater) -> Array:
        """Return the room's temperature at the end of each step."""
        return _samples(heater.readings, "room_c").at(self.edges_s[1:])

    def _is_storage_heater_in_room(self, heater: _ExportedHeater) -> bool:
        mean_difference_k = pd.Series(self._room_c(heater) - self.room_c).abs().mean()
        return bool(heater.description["core_capacity_kwh"] and mean_difference_k < _SAME_ROOM_MEAN_K)

    def _power_kw(self, heater: _ExportedHeater, left_out: Mask | None = None) -> Array:
        """Return the mean electric power in each step. The readings that are `left_out` count as zero."""
        readings = heater.readings
        if "power_kw" in readings:
            metered_kw = readings.power_kw
        else:
            metered_kw = readings.energy_kwh.diff() / readings.time_s.diff() * HOUR_S
        power_kw = metered_kw.where(metered_kw >= 0).to_numpy()  # a meter that was reset gives a negative power
        if left_out is not None:
            power_kw = np.where(left_out & ~np.isnan(power_kw), 0.0, power_kw)
        return Samples(readings.time_s.to_numpy(), power_kw).means(self.edges_s, looks_back=True)

    def _storage_output_kw(self, heater: _ExportedHeater) -> Array:
        """A storage heater gives off what it draws, less what goes into its core."""
        core_kwh = _samples(heater.readings, "charge").at(self.edges_s) * heater.description["core_capacity_kwh"]
        stored_kw = np.diff(core_kwh) / np.diff(self.edges_s) * HOUR_S
        return self._power_kw(heater) - stored_kw

    def _heats_water(self) -> Mask:
        """Tell for each reading whether the tank was heated since the one before.

        Hot water has priority over the room, so replaying the tank's thermostat shows where the heat went.
        """
        readings = self._heater.readings
        description = self._heater.description
        if not description["water_volume_l"]:
            return np.zeros(len(readings), bool)
        heights = np.array(description["sensor_heights"], float)
        if np.isnan(heights).all():
            raise InputError("This heat pump's tank has no sensor, so its room's heat cannot be told from its water's.")
        lowest_sensor = np.nanargmin(heights)
        water_c = readings[f"water_c_{lowest_sensor}"]
        setpoint_c = self._water_setpoint_c()
        turns_off = water_c >= setpoint_c
        turns_on = water_c <= setpoint_c - description["water_deadband_k"]
        # Inside the deadband, the thermostat stays as it was.
        is_on = pd.Series(np.select([turns_off, turns_on], [0, 1], np.nan)).ffill()
        return is_on.shift().to_numpy() == 1

    def _water_setpoint_c(self) -> pd.Series:
        """Return the setpoint at each reading: that of the last command while it is valid, or else the default."""
        readings = self._heater.readings
        default_c = pd.Series(self._heater.description["water_default_setpoint_c"], readings.index)
        if "water_setpoint_c" not in self._commands:
            return default_c
        last_command = pd.merge_asof(readings[["time_s"]], self._commands, on="time_s")
        is_valid = last_command.valid_until_s > readings.time_s
        return last_command.water_setpoint_c.where(is_valid).fillna(default_c)


def _is_metered_room_heater(device: dict[str, Any], readings: pd.DataFrame) -> bool:
    is_metered = "power_kw" in readings or "energy_kwh" in readings
    return "room_c" in readings and bool(device["now"]) and is_metered


def _samples(readings: pd.DataFrame, column: str) -> Samples:
    return Samples(readings.time_s.to_numpy(), readings[column].to_numpy())
