"""A finished month as a folder, which appears whole or not at all.

It holds JSON and plain arrays, never pickles, so a folder from someone else is safe to read.
"""

import shutil
import zlib
from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, TypeVar
from zipfile import BadZipFile

import numpy as np

from controller.tariffs.ledger_files import LEDGER_FILE, UNCONTROLLED_LEDGER_FILE, load_ledger, save_ledger
from devices.common.columns import Columns
from devices.common.errors import InputError
from simulator.backtest.month_run import MonthResult, MonthTotals
from simulator.backtest.months import Month
from simulator.money.accounts import AccountDays, Accounts, HomeTraits
from simulator.money.books import Books, HomeBooks
from simulator.money.trading import Positions

MONTHS_FOLDER = "months"
TOTALS_FILE = "month.json"
ARRAYS_FILE = "books.npz"
LEDGER_FILES = {
    "controlled": LEDGER_FILE,
    "uncontrolled": UNCONTROLLED_LEDGER_FILE,
    "simple_rule": "simple_rule_ledger.npz",
}

Table = TypeVar("Table", bound=Columns)


def month_folder(results: Path, month: Month) -> Path:
    """Return a month's folder. It is named by its days, so that a part of a month never replaces the whole."""
    return results / MONTHS_FOLDER / f"{month.first}_{month.last}"


def save_month(result: MonthResult, folder: Path) -> None:
    books = result.books
    arrays: dict[str, Any] = {"reserve_income": books.reserve_income, "credits": books.credits}
    arrays |= _named("positions", books.positions) | _named("twin_positions", books.twin_positions)
    fleets = {"simple_rule": result.simple_rule} if result.simple_rule else {}
    if books.homes:
        fleets |= {"controlled": books.homes.accounts, "uncontrolled": books.homes.twin_accounts}
        arrays |= _named("homes", books.homes.accounts.homes) | {"cooler_rooms_kwh": books.homes.cooler_rooms_kwh}
    folder.parent.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory(prefix=".unfinished-", dir=folder.parent) as scratch:
        unfinished = Path(scratch, folder.name)
        unfinished.mkdir()
        for name, accounts in fleets.items():
            save_ledger(accounts.ledger, unfinished / LEDGER_FILES[name])
            arrays |= _named(name, accounts.days)
        np.savez_compressed(unfinished / ARRAYS_FILE, **arrays)
        (unfinished / TOTALS_FILE).write_text(result.totals.model_dump_json(indent=2) + "\n", "utf-8")
        shutil.rmtree(folder, ignore_errors=True)
        unfinished.rename(folder)


def load_month(folder: Path) -> MonthResult:
    """Read a month. One that is damaged raises `InputError`."""
    try:
        totals = MonthTotals.model_validate_json((folder / TOTALS_FILE).read_bytes())
        with (folder / ARRAYS_FILE).open("rb") as file, np.load(file, allow_pickle=False) as archive:
            return _month_from(totals, dict(archive), folder)
    except (OSError, ValueError, LookupError, TypeError, EOFError, BadZipFile, zlib.error):
        raise InputError(f"{folder} is damaged, or is not a month of a back-test.") from None


def _month_from(totals: MonthTotals, arrays: Mapping[str, Any], folder: Path) -> MonthResult:
    def table(kind: type[Table], name: str) -> Table:
        return kind(**{field.name: arrays[f"{name}.{field.name}"] for field in fields(kind)})

    def accounts(name: str) -> Accounts:
        return Accounts(table(HomeTraits, "homes"), load_ledger(folder / LEDGER_FILES[name]), table(AccountDays, name))

    homes = None
    if "cooler_rooms_kwh" in arrays:
        homes = HomeBooks(accounts("controlled"), accounts("uncontrolled"), arrays["cooler_rooms_kwh"])
    books = Books(
        homes=homes,
        positions=table(Positions, "positions"),
        twin_positions=table(Positions, "twin_positions"),
        reserve_income=float(arrays["reserve_income"]),
        credits=float(arrays["credits"]),
    )
    return MonthResult(totals, books, accounts("simple_rule") if totals.simple_rule_comfort else None)


def _named(name: str, table: Columns) -> dict[str, Any]:
    return {f"{name}.{column}": values for column, values in table.columns().items()}
