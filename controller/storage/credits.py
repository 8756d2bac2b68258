"""Departure credits: what each home is owed for each local day on which the fleet had it depart from its own price."""

import sqlite3
from contextlib import closing
from datetime import date, datetime, timedelta
from pathlib import Path
from typing import NamedTuple
from zoneinfo import ZoneInfo

from devices.common.errors import InputError

ADD_CREDIT = """
    INSERT INTO departure_credits VALUES (?, ?, ?)
    ON CONFLICT (home, day) DO UPDATE SET amount = amount + excluded.amount"""
_READ_CREDITS = "SELECT day, amount FROM departure_credits WHERE home = ? AND day BETWEEN ? AND ? ORDER BY day"


class CreditRow(NamedTuple):
    home: str
    day: str  # the local date, like "2026-01-12"
    amount: float  # in the fleet's currency


def credited_day(last_step_s: float | None, now_s: float, zone: ZoneInfo) -> date:
    """Return the day whose credits are given now. That is yesterday, or after a longer stop the last step's day."""
    yesterday = datetime.fromtimestamp(now_s, zone).date() - timedelta(days=1)
    if last_step_s is None:
        return yesterday
    return min(yesterday, datetime.fromtimestamp(last_step_s, zone).date())


def select_credits(database: sqlite3.Connection, home: str, first: date, last: date) -> dict[date, float]:
    rows = database.execute(_READ_CREDITS, (home, first.isoformat(), last.isoformat()))
    return {date.fromisoformat(day): amount for day, amount in rows}


def read_credits(path: Path, home: str, first: date = date.min, last: date = date.max) -> dict[date, float]:
    """Return a home's credits by local day, from `first` to `last` with both included, in the fleet's currency.

    `path` is a state file, which is only read and may be in use. One from before credits were kept has none.
    """
    if not path.is_file():
        raise InputError(f"There is no {path}. Give --state and --fleet as you gave them to serve.")
    try:
        with closing(sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", uri=True)) as database:
            has_table = database.execute("SELECT 1 FROM sqlite_master WHERE name = 'departure_credits'").fetchone()
            return select_credits(database, home, first, last) if has_table else {}
    except sqlite3.Error as error:
        raise InputError(f"{path} cannot be read ({error}). Check its permissions, or restore a backup.") from None
