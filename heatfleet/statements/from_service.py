"""A statement from what a live fleet has stored: readings, prices and credits. The service may be running."""

import json
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from datetime import date, datetime, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from controller.inputs.files import DataFile, read_file
from controller.storage.credits import read_credits
from controller.storage.database import state_file
from controller.storage.files import name_for_files
from controller.storage.telemetry import Store, StoreError, open_store
from controller.storage.telemetry.points import Row
from controller.tariffs import Tariffs, load_tariffs
from controller.tariffs.billing import Ledger
from devices.common.columns import Array
from devices.common.errors import InputError
from devices.common.schedule import MINUTE_S, QUARTER_H, QUARTER_S
from heatfleet.statements.readings import LONGEST_SPACING_S, HomeEnergy, home_energy
from heatfleet.statements.statement import Statement, last_day_of, month_span_s, month_text, months_bill
from simulator.scenario import Scenario

_MAX_QUOTED_CHARS = 60
_NO_STATE = "The fleet's records were not at hand, so credits are missing, and the fleet's usual tariff is assumed."
_ON_CREDITS = "A day's credit is added once that day is over. Any payment for reserve is not shown."
_NO_TWIN = "No meter shows what your heaters would have used on their own thermostats, so there is no comparison."


def statement_from_service(scenario: Scenario, home: str, month: date | None, devices: Sequence[str] = ()) -> Statement:
    """Return a home's statement for a month, by default the last whole one. `devices` replaces the stored list."""
    price_file = read_file(scenario.prices, scenario.read_options) if scenario.prices else None
    currency = (price_file and price_file.currency) or scenario.feeds.openadr.currency
    tariffs = load_tariffs(scenario.tariff, scenario.tariffs, currency)
    if tariffs is None:
        raise InputError("A statement needs a tariff. Give --tariff, or the scenario that you gave to serve.")
    month = month or (datetime.now(scenario.zone).date().replace(day=1) - timedelta(days=1)).replace(day=1)
    state = scenario.service.state
    fleet = scenario.service.fleet
    devices = devices or (_devices_of(home, state_file(state, fleet)) if state else [home])
    number, caveats = _tariff_number(tariffs, devices, state, fleet) if state else (0, [_NO_STATE])

    start_s, end_s = month_span_s(month, tariffs.all[number])
    rows_by_device, fleet_rows = _stored_rows(scenario, devices, start_s, end_s)
    energy = home_energy(rows_by_device, start_s, end_s)
    if energy is None:
        raise InputError(
            f"No readings of {home[:_MAX_QUOTED_CHARS]!r} are stored for {month_text(month)}. "
            f"Check --month and --influx. {_retention(scenario)}"
        )
    caveats += energy.caveats
    notes = [_NO_TWIN, _ON_CREDITS]
    if energy.start_s > start_s:
        caveats.append(f"The start of the month has no readings. {_retention(scenario)}")
    else:
        notes.append(_retention(scenario))
    wholesale: Array = np.zeros(len(energy.import_kwh))
    if tariffs.all[number].follows_wholesale:
        wholesale = _wholesale(energy, price_file, fleet_rows, caveats, notes)

    ledger = Ledger(tariffs, [home], np.array([number]))
    for place, price in enumerate(wholesale):
        this = slice(place, place + 1)
        ledger.add(energy.start_s + place * QUARTER_S, energy.import_kwh[this], energy.export_kwh[this], price)
    credits = read_credits(state_file(state, fleet), home, month, last_day_of(month)) if state else {}
    for day, amount in credits.items():
        ledger.credit(day, {home: amount})
    return Statement(home, month, months_bill(ledger, month), None, caveats, notes)


def _select(path: Path, query: str, *values: str) -> list[Any]:
    """Return the first column of a query on a state file, which is only read."""
    if not path.is_file():
        raise InputError(f"There is no {path}. Give --state and --fleet as you gave them to serve.")
    try:
        with closing(sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", uri=True)) as database:
            return [value for value, *_ in database.execute(query, values)]
    except sqlite3.Error as error:
        raise InputError(f"{path} cannot be read ({error}). Check its permissions, or restore a backup.") from None


def _devices_of(home: str, path: Path) -> list[str]:
    devices = _select(path, "SELECT device FROM homes WHERE home = ?", home)
    if not devices:
        raise InputError(f"{path} has no home {home[:_MAX_QUOTED_CHARS]!r}. The dashboard shows each device's home.")
    return devices


def _folders_of(state: Path) -> list[Path]:
    """Return the coordinator's folder and those of its shards, which hold their own devices and readings."""
    return [state, *sorted(state.glob("shard-*-of-*"))]


def _tariff_number(tariffs: Tariffs, devices: Sequence[str], state: Path, fleet: str) -> tuple[int, list[str]]:
    """Return the place of the tariff that the home's devices last named, with a caveat if it is unknown."""
    named: dict[str, str] = {}
    paths = [path for folder in _folders_of(state) if (path := state_file(folder, fleet)).is_file()]
    for path in sorted(paths, key=lambda path: path.stat().st_mtime):  # the latest wins, if the shards have changed
        columns = _select(path, "SELECT data FROM arrays WHERE name IN ('devices.ids', 'devices.tariff') ORDER BY name")
        if len(columns) == 2:  # a file from before homes had tariffs has only the ids
            named.update(zip(*map(json.loads, columns), strict=True))
    stated = [name for device, name in named.items() if name and device in devices]
    names = np.array(stated[-1:] or [""], object)  # if the devices differ, the controller too goes by the last
    number = int(tariffs.numbers(names)[0])
    unknown = tariffs.unknown(names)
    return number, [f"Your tariff {name!r} is not known here, so {tariffs.names[number]} is used." for name in unknown]


def _stored_rows(
    scenario: Scenario, devices: Sequence[str], start_s: float, end_s: float
) -> tuple[dict[str, list[Row]], list[Row]]:
    """Return each device's readings and the fleet's figures. A reading after the end may tell of the time before it."""
    span_s = (start_s - LONGEST_SPACING_S, end_s + LONGEST_SPACING_S)
    try:
        with _opened_stores(scenario) as stores:
            by_device = {
                device: [row for store in stores for row in store.device_history(device, *span_s)] for device in devices
            }
            return by_device, [row for store in stores for row in store.fleet_history(start_s, end_s)]
    except StoreError as error:
        raise ConnectionError(str(error)) from None


@contextmanager
def _opened_stores(scenario: Scenario) -> Iterator[list[Store]]:
    fleet = scenario.service.fleet
    state = scenario.service.state
    with ExitStack() as stack:
        if scenario.influx or not state:
            # A store sends the spool that it finds in its folder, and that is for the service alone to do.
            folders = [Path(stack.enter_context(TemporaryDirectory(prefix="heatfleet-")))]
        else:
            file_name = f"telemetry-{name_for_files(fleet)}.sqlite"
            folders = [folder for folder in _folders_of(state) if (folder / file_name).is_file()]
        yield [stack.enter_context(open_store(scenario.influx, folder, fleet, scenario.store)) for folder in folders]


def _retention(scenario: Scenario) -> str:
    if scenario.influx:
        return "Readings and prices are kept for as long as InfluxDB's retention allows."
    return f"Readings and prices are kept for up to {scenario.store.retention_days} days, and earlier ones are lost."


def _wholesale(
    energy: HomeEnergy, price_file: DataFile | None, fleet_rows: Sequence[Row], caveats: list[str], notes: list[str]
) -> Array:
    """Return each quarter hour's price: the file's, or else the stored one, or else the mean. Say which."""
    quarters = len(energy.import_kwh)
    stored = np.full(quarters, np.nan)
    for row in fleet_rows:
        place = int((row["time_s"] - energy.start_s) // QUARTER_S)
        if "price" in row and 0 <= place < quarters:
            stored[place] = row["price"]
    published = _file_prices(price_file, energy.start_s, quarters) if price_file else np.full(quarters, np.nan)
    prices = np.where(np.isnan(published), stored, published)
    missing = np.isnan(prices)
    if missing.all():
        raise InputError("The tariff follows the wholesale price, and none is stored for that month. Give --prices.")
    if (np.isnan(published) & ~missing).any():
        notes.append("Wholesale prices are those that the fleet planned with, which are forecasts where it had none.")
    has_energy = energy.import_kwh + energy.export_kwh > 0
    if guessed_h := (missing & has_energy).sum() * QUARTER_H:
        caveats.append(f"The price of {guessed_h:,.2f} hours is not known, so the mean of the others is used.")
    return np.where(missing, np.nanmean(prices), prices)


def _file_prices(price_file: DataFile, start_s: float, quarters: int) -> Array:
    """Return a file's price in each quarter hour, or NaN where it has none."""
    track = price_file.track("price")
    minutes_s = np.arange(start_s, start_s + quarters * QUARTER_S, MINUTE_S)
    place = ((minutes_s - track.start_s) // track.step_s).astype(np.intp)
    inside = (place >= 0) & (place < len(track.values))
    by_minute = np.where(inside, track.values.take(place, mode="clip"), np.nan)
    return by_minute.reshape(quarters, -1).mean(axis=1)
