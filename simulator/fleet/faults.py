"""Seeded faults on the way between the fleet and its controller."""

from dataclasses import replace
from typing import Generic, Self, TypeVar

import numpy as np
from pydantic import Field, model_validator

from devices.common.columns import Array, Mask, Rows
from devices.common.schedule import DAY_S, DAYS_PER_YEAR, HOUR_S
from devices.common.settings import Settings
from devices.wire.batches import CommandBatch, Ids, TelemetryBatch
from simulator.fleet.chance import Purpose, moment_of, stream
from simulator.fleet.commands import UNKNOWN_ROW, RowFinder

PROBE_ERRORS_C = (85.0, -127.0)  # what a DS18B20 reads after a reset, and its driver when it is unplugged
MAX_CLOCK_ERROR_YEARS = 20  # an assumption

_PROBE_COLUMNS = ("water_c", "room_c", "outdoor_c")
_SENSOR_COLUMNS = (*_PROBE_COLUMNS, "charge")
_READING_COLUMNS = (*_SENSOR_COLUMNS, "power_kw", "energy_kwh", "grid_kw", "pv_kw")
_CORRUPTING_FAULTS = ("stuck_sensor", "probe_error", "nan", "wrong_clock")

Batch = TypeVar("Batch", TelemetryBatch, CommandBatch)
Struck = dict[str, Mask]  # for each fault, the messages of a batch that it strikes


class Fault(Settings):
    share: float = Field(0.0, ge=0, le=1, description="Share of the devices that have this fault.")
    chance: float = Field(1.0, ge=0, le=1, description="Share of those devices' messages that it strikes.")
    start_h: float = Field(0.0, ge=0, description="When it begins, in hours from the start.")
    end_h: float | None = Field(None, description="When it ends, in hours from the start; never if left out.")

    @model_validator(mode="after")
    def _ends_after_start(self) -> Self:
        if self.end_h is not None and self.end_h <= self.start_h:
            raise ValueError("end_h must be later than start_h")
        return self

    def is_on(self, hours: float) -> bool:
        """Return whether it strikes so many hours after the start."""
        has_ended = self.end_h is not None and hours >= self.end_h
        return self.share > 0 and hours >= self.start_h and not has_ended


class FaultSettings(Settings):
    silent: Fault = Field(Fault(), description="Devices that neither report nor hear commands.")
    lost: Fault = Field(Fault(), description="Messages, in either direction, that never arrive.")
    doubled: Fault = Field(Fault(), description="Messages that arrive twice.")
    late: Fault = Field(Fault(), description="Messages that arrive `late_s` after they were sent.")
    out_of_order: Fault = Field(
        Fault(), description="Messages that arrive a step late, behind newer ones; set `chance` below 1."
    )
    nan: Fault = Field(Fault(), description="Telemetry in which every reading is NaN.")
    probe_error: Fault = Field(Fault(), description="Temperatures that read 85 or -127 °C.")
    stuck_sensor: Fault = Field(Fault(), description="Temperatures and charge that repeat their first faulty reading.")
    wrong_clock: Fault = Field(Fault(), description="Telemetry stamped 1 to 20 years early or late.")
    ignores_commands: Fault = Field(Fault(), description="Devices that report but stay on their own thermostat.")
    late_s: float = Field(300.0, gt=0, le=DAY_S, description="The delay of a late message, in seconds.")


FAULT_NAMES = tuple(name for name, field in FaultSettings.model_fields.items() if field.annotation is Fault)


class _Channel(Generic[Batch]):
    """One direction between fleet and controller, with the messages that faults hold back in it."""

    def __init__(self, number: int, late_s: float) -> None:
        self.number = number  # gives each direction its own random numbers
        self._late_s = late_s
        self._late: list[tuple[float, Batch]] = []  # with the time at which they arrive
        self._overtaken: list[Batch] = []  # these arrive behind the next batch

    def carry(self, batch: Batch, struck: Struck, now_s: float) -> list[Batch]:
        """Take in a batch, and return the batches that arrive at this time, in order."""
        sent = ~(struck["silent"] | struck["lost"])
        late = sent & struck["late"]
        overtaken = sent & ~late & struck["out_of_order"]
        prompt = sent & ~late & ~overtaken

        arriving = [messages for due_s, messages in self._late if due_s <= now_s]
        arriving.append(batch if prompt.all() else batch.take(prompt))
        arriving.append(batch.take(prompt & struck["doubled"]))
        arriving += self._overtaken

        self._late = [(due_s, messages) for due_s, messages in self._late if due_s > now_s]
        if late.any():
            self._late.append((now_s + self._late_s, batch.take(late)))
        self._overtaken = [batch.take(overtaken)]
        return [messages for messages in arriving if len(messages)]


class Faults:
    """Loses, delays and corrupts messages.

    Pass each step's batches through `telemetry` and `commands`, and deliver the batches that come out, in order.
    """

    def __init__(self, settings: FaultSettings, seed: int, start_s: float, ids: Ids) -> None:
        self._faults = {name: fault for name, fault in settings if isinstance(fault, Fault)}
        self._seed = seed
        self._start_s = start_s
        self._device_count = len(ids)
        self._find_rows = RowFinder(ids)
        self.victims = {name: self._choose_victims(name) for name in FAULT_NAMES}  # the devices with each fault
        self._faultless = not any(victims.any() for victims in self.victims.values())

        rng = stream(seed, Purpose.FAULT_VICTIMS, len(FAULT_NAMES))
        self._probe_error_c = rng.choice(PROBE_ERRORS_C, len(ids))
        early_or_late = rng.choice([-1.0, 1.0], len(ids))
        error_years = rng.integers(1, MAX_CLOCK_ERROR_YEARS + 1, len(ids))
        self._clock_error_s = early_or_late * error_years * DAYS_PER_YEAR * DAY_S
        self._stuck_readings: dict[str, Array] = {}  # by column; NaN until a device's sensor sticks
        self._to_controller: _Channel[TelemetryBatch] = _Channel(0, settings.late_s)
        self._to_devices: _Channel[CommandBatch] = _Channel(1, settings.late_s)

    def telemetry(self, batch: TelemetryBatch, now_s: float) -> list[TelemetryBatch]:
        """Return what reaches the controller now. With no fault on, that is `batch` itself."""
        if self._faultless:
            return [batch]
        rows = self._find_rows(batch.ids)
        struck = self._strike(rows, now_s, self._to_controller.number)
        return self._to_controller.carry(self._corrupt(batch, rows, struck), struck, now_s)

    def commands(self, batch: CommandBatch, now_s: float) -> list[CommandBatch]:
        """Return what reaches the devices now. Held commands come out only here, so pass empty batches too."""
        if self._faultless:
            return [batch] if len(batch) else []
        struck = self._strike(self._find_rows(batch.ids), now_s, self._to_devices.number)
        struck["lost"] |= struck["ignores_commands"]
        return self._to_devices.carry(batch, struck, now_s)

    def _choose_victims(self, name: str) -> Mask:
        rng = stream(self._seed, Purpose.FAULT_VICTIMS, FAULT_NAMES.index(name))
        victim_count = round(self._faults[name].share * self._device_count)
        return rng.permutation(self._device_count) < victim_count

    def _strike(self, rows: Rows, now_s: float, channel_number: int) -> Struck:
        hours = (now_s - self._start_s) / HOUR_S
        struck = {name: np.zeros(len(rows), bool) for name in FAULT_NAMES}
        for index, (name, fault) in enumerate(self._faults.items()):
            if fault.is_on(hours):
                rng = stream(self._seed, Purpose.FAULT_EVENTS, index, channel_number, moment_of(now_s))
                struck_devices = self.victims[name] & (rng.random(self._device_count) < fault.chance)
                struck[name] = struck_devices[rows] & (rows != UNKNOWN_ROW)
        return struck

    def _corrupt(self, batch: TelemetryBatch, rows: Rows, struck: Struck) -> TelemetryBatch:
        if not any(struck[name].any() for name in _CORRUPTING_FAULTS):
            return batch
        readings = {name: column.copy() for name, column in batch.columns().items() if name in _READING_COLUMNS}
        for name in _SENSOR_COLUMNS:
            self._repeat_stuck_readings(name, readings[name], rows, struck["stuck_sensor"])
        for name in _PROBE_COLUMNS:
            by_sensor = readings[name].T  # a tank may have two probes
            failed = struck["probe_error"] & ~np.isnan(by_sensor)
            np.copyto(by_sensor, self._probe_error_c[rows], where=failed)
        for column in readings.values():
            column[struck["nan"]] = np.nan
        clock_error_s = np.where(struck["wrong_clock"], self._clock_error_s[rows], 0.0)
        return replace(batch, time_s=batch.time_s + clock_error_s, **readings)

    def _repeat_stuck_readings(self, name: str, column: Array, rows: Rows, stuck: Mask) -> None:
        """Overwrite the readings of each stuck sensor with the first that it gave after it stuck."""
        if name not in self._stuck_readings:
            self._stuck_readings[name] = np.full((self._device_count, *column.shape[1:]), np.nan)
        stuck_readings = self._stuck_readings[name]
        earlier = stuck_readings[rows[stuck]]
        repeated = np.where(np.isnan(earlier), column[stuck], earlier)
        stuck_readings[rows[stuck]] = repeated
        column[stuck] = repeated
