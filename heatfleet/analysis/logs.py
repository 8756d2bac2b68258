"""A data logger's table of a room or a tank: which column is which, and its readings.

What a column stands for is its role: room, outdoor, heat, sun, water or ambient. Each role has a flag of that name.
"""

import re
from dataclasses import replace

import numpy as np

from controller.inputs.files import ReadOptions, TextTable
from controller.inputs.files.clocks import choose_zone, to_utc
from controller.inputs.files.names import listed, words
from controller.inputs.files.numbers import unit_in
from controller.inputs.files.publishers import find_publisher
from controller.inputs.files.timecolumns import find_times
from controller.inputs.files.tracks import parse_units
from controller.inputs.files.units import MeasureUnit, find_unit
from devices.common.columns import Array
from devices.common.errors import InputError
from devices.common.schedule import HOUR_S
from devices.common.units import W_PER_KW
from heatfleet.analysis.samples import Samples

# The column names of each role, as lower-case words. The symbols, like T_i, are those of the grey-box literature.
_ROLE_NAMES = {
    "room": r"\b(room|indoors?|inside|interior|innen\w*|raum\w*|binnen\w*|interieure?)\b|^(t ?(i|in|int)|xi)\b",
    "outdoor": r"\b(outdoors?|outside|external|ambient|aussen\w*|buiten\w*|exterieure?)\b|^t ?(a|e|o|ext|out|amb)\b",
    "heat": (
        r"\b(heat|heating|heater|heatpump|hvac|power|energy|\w*leistung|vermogen|puissance)\b"
        r"|^(p|q|phi) ?(h|hea|heat)\b"
    ),
    "sun": r"\b(sun|solar|irradiance|radiation|ghi|\w*strahlung)\b|^[ipq] ?(s|sol)\b",
    "water": r"\b(water|tank|cylinder|dhw|\w*wasser\w*|speicher\w*)\b",
    "ambient": r"\b(ambient|room|umgebung\w*)\b|^t ?(a|amb)\b",
}
_NOT_A_READING = r"\b(set ?point|target|humidity|rh|co2)\b"
_NOT_HEAT = rf"\btemp|{_ROLE_NAMES['sun']}"  # like "heating temperature" or "solar power"
_ROLE_UNIT_KINDS = {
    "room": "temperature",
    "outdoor": "temperature",
    "heat": "power",
    "sun": "irradiance",
    "water": "temperature",
    "ambient": "temperature",
}
_MODELICA_TABLE = r"(double|float) \w+ ?\(\d+"  # the first column of such a table counts seconds
_COLUMN_NUMBERS = r"\s*(?P<first>\d{1,4})(?:-(?P<last>\d{1,4}))?\s*"  # like 3 or 2-7

# These are assumptions. A median outside its range shows a wrong unit or column.
_USUAL_RANGE_C = {"room": (0, 45), "outdoor": (-45, 38), "water": (5, 99), "ambient": (-20, 45)}
_FAULT_MARGIN_K = 15  # a single reading this far outside the range is a sensor's fault
_MIN_METER_RISES = 12  # a column that never falls but rises less often may be a heating that was turned up


class SensorLog:
    """A logger's table, with its rows in order of time. `notes` collects what was assumed in reading it."""

    def __init__(self, table: TextTable, options: ReadOptions) -> None:
        table = _with_modelica_header(table)
        publisher = find_publisher(table)
        times = find_times(table, publisher, options.date_order)
        if times is None:
            raise InputError(
                f"{table.name} has no column of times. It has: {listed(table.header)}. "
                "Name one 'time', with dates or with seconds from the start."
            )
        zone, zone_note = choose_zone(table, times, publisher, options.timezone)
        row_time_s = to_utc(times, np.arange(len(table)), zone).start_s
        timed_rows = np.flatnonzero(np.isfinite(row_time_s))
        self.time_s, first_with_time = np.unique(row_time_s[timed_rows], return_index=True)
        self.table = table
        self.has_dates = not times.relative
        self.notes = [zone_note] if zone_note else []
        self._rows = timed_rows[first_with_time]
        self._given_units = parse_units(options.unit)
        self._value_columns = [column for column in range(len(table.header)) if column not in times.columns]

    def candidates(self, role: str) -> list[int]:
        """Return the columns whose names and units fit a role."""
        return [column for column in self._value_columns if _fits_role(self.table.header[column], role)]

    def column(self, role: str, choice: str | None) -> int:
        """Return the one column that the user chose for a role, or else the one that fits it."""
        found = self.candidates(role) if choice is None else self.chosen_columns(role, choice)
        if len(found) == 1:
            return found[0]
        how_many = "several columns" if found else "no column"
        names = listed(self.table.header[column] for column in found or self._value_columns)
        tank_hint = " For a tank's cooling record, choose its sensors with --water." if role == "room" else ""
        raise InputError(
            f"{self.table.name} has {how_many} that may be the {role}. "
            f"Choose one of {names} with --{role}, by its name or number.{tank_hint}"
        )

    def chosen_columns(self, role: str, choice: str) -> list[int]:
        """Return the columns in a flag: names, numbers from 1 or ranges like 2-7, with commas between them."""
        parts = [choice] if self.table.has(choice) else choice.split(",")
        columns_by_part = [self._columns_called(part) for part in parts]
        found = [column for columns in columns_by_part for column in columns]
        if not all(columns_by_part) or not set(found) <= set(self._value_columns):
            names = listed(self.table.header[column] for column in self._value_columns)
            raise InputError(
                f"--{role} {choice[:60]!r} names no column of values in {self.table.name}. It has: {names}."
            )
        return found

    def _columns_called(self, text: str) -> list[int]:
        column = self.table.find(text)
        if column is not None:
            return [column]
        numbers = re.fullmatch(_COLUMN_NUMBERS, text)
        if numbers is None:
            return []
        first = int(numbers["first"])
        last = int(numbers["last"] or first)
        return list(range(first - 1, last))

    def read(self, role: str, column: int) -> Samples:
        """Return a column's readings in °C, in kW/m² for the sun, or in the file's own unit for heat."""
        name = self.table.header[column]
        values = self.table.numbers(column)[self._rows]
        if np.isnan(values).all():
            raise InputError(f"{self.table.name} has no values in {name!r}. Choose another column with --{role}.")
        self.notes.append(f"The {role} is {name!r}.")
        if role == "heat":
            values = self._heat_rates(values, name)
        elif role == "sun":
            values = self._sun_kw_m2(values, self._unit(role, column))
        else:
            values = self._temperatures_c(values, self._unit(role, column), role, name)
        return Samples(self.time_s, values)

    def _unit(self, role: str, column: int) -> MeasureUnit | None:
        """Take the unit from the column's name, or else from beside its first number, or else from `--unit`."""
        first_cell = next(filter(None, self.table.text(column)))
        units = (find_unit(self.table.header[column]), find_unit(unit_in(first_cell)), *self._given_units)
        return next((unit for unit in units if unit and unit.kind == _ROLE_UNIT_KINDS[role]), None)

    def _heat_rates(self, values: Array, name: str) -> Array:
        """Return a power as it is, or a meter's rise per hour. A meter never falls, and it rises in many rows."""
        known = np.isfinite(values)
        rises = np.diff(values[known])
        if (rises < 0).any() or np.count_nonzero(rises > 0) < _MIN_METER_RISES:
            return values
        self.notes.append(f"{name!r} only rises, so it is read as a meter.")
        rises_per_h = rises / np.diff(self.time_s[known]) * HOUR_S
        rates = np.full(len(values), np.nan)
        rates[known] = np.append(rises_per_h, 0.0)
        return rates

    def _sun_kw_m2(self, values: Array, unit: MeasureUnit | None) -> Array:
        to_w_m2 = unit.factor if unit else 1.0
        if unit and unit.is_energy:
            step_h = np.median(np.diff(self.time_s)) / HOUR_S
            to_w_m2 = float(to_w_m2 / step_h)
        return np.maximum(values, 0) * to_w_m2 / W_PER_KW

    def _temperatures_c(self, values: Array, unit: MeasureUnit | None, role: str, name: str) -> Array:
        values_c = values * unit.factor + unit.offset if unit else values
        low_c, high_c = _USUAL_RANGE_C[role]
        median_c = np.nanmedian(values_c)
        if not low_c <= median_c <= high_c:
            raise InputError(
                f"{self.table.name}: {name!r} is around {median_c:.0f} °C, which cannot be the {role}. "
                f"Give --unit degF or --unit K, or choose another column with --{role}."
            )
        faulty = (values_c < low_c - _FAULT_MARGIN_K) | (values_c > high_c + _FAULT_MARGIN_K)
        if faulty.any():
            self.notes.append(f"{faulty.sum()} impossible value(s) in {name!r} were left out.")
        return np.where(faulty, np.nan, values_c)


def _with_modelica_header(table: TextTable) -> TextTable:
    """Name the columns of a Modelica table, which has only a declaration above its rows. Leave any other as it is."""
    if not any(re.match(_MODELICA_TABLE, line) for line in (*table.titles, table.header[0])):
        return table
    other_names = [f"column {number}" for number in range(2, len(table.header) + 1)]
    return replace(table, header=["time", *other_names])


def _fits_role(column_name: str, role: str) -> bool:
    name = words(column_name.casefold())
    if not re.search(_ROLE_NAMES[role], name) or re.search(_NOT_A_READING, name):
        return False
    if role == "heat" and re.search(_NOT_HEAT, name):
        return False
    unit = find_unit(column_name)
    return unit is None or unit.kind == _ROLE_UNIT_KINDS[role]
