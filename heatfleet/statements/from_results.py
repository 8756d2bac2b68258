"""A statement from the ledgers that `run` and `backtest` leave in their folder of results."""

from datetime import date
from difflib import get_close_matches
from pathlib import Path

import numpy as np

from controller.tariffs.billing import Ledger
from controller.tariffs.ledger_files import LEDGER_FILE, UNCONTROLLED_LEDGER_FILE, load_ledger
from devices.common.errors import InputError
from heatfleet.statements.statement import Statement, month_text, months_bill

_EMULATED = "This home is emulated, so these are the figures of a simulation and not of a meter."
_MAX_QUOTED_CHARS = 60


def statement_from_results(folder: Path, home: str, month: date | None) -> Statement:
    """Return a home's statement for a month, which by default is the last that the results hold."""
    if not (folder / LEDGER_FILE).is_file():
        raise InputError(
            f"{folder} holds no {LEDGER_FILE}. Give --results the folder of a run or a back-test with --tariff, "
            "or --state the folder of a live fleet."
        )
    ledger = _ledger_of(home, folder / LEDGER_FILE)
    month = _month_held(ledger, month, folder)
    uncontrolled = None
    if (folder / UNCONTROLLED_LEDGER_FILE).is_file():
        twin = _ledger_of(home, folder / UNCONTROLLED_LEDGER_FILE)
        if not twin.has_accounts_of(ledger) or (twin.start_s, twin.end_s) != (ledger.start_s, ledger.end_s):
            raise InputError(f"The two ledgers in {folder} are of different runs. Run the scenario again.")
        uncontrolled = months_bill(twin, month)
    return Statement(home, month, months_bill(ledger, month), uncontrolled, [_EMULATED])


def _ledger_of(home: str, path: Path) -> Ledger:
    ledger = load_ledger(path)
    rows = np.flatnonzero(ledger.homes == home)
    if len(rows):
        return ledger.take(rows)
    name = home[:_MAX_QUOTED_CHARS]
    homes = ledger.homes.tolist()
    nearest = get_close_matches(name, homes, n=1)
    hint = f"Did you mean {nearest[0]}?" if nearest else f"Its homes run from {homes[0]} to {homes[-1]}."
    raise InputError(f"{path} has no home {name!r}. {hint}")


def _month_held(ledger: Ledger, month: date | None, folder: Path) -> date:
    held = sorted({day.replace(day=1) for day, sums in ledger.days.items() if sums.quarters[0]})
    if not held:
        raise InputError(f"The ledger in {folder} is empty. Run the scenario again.")
    if month is None or month in held:
        return month or held[-1]
    choice = f"{held[0]:%Y-%m}" if len(held) == 1 else f"from {held[0]:%Y-%m} to {held[-1]:%Y-%m}"
    raise InputError(f"The results in {folder} hold nothing of {month_text(month)}. Give --month {choice}.")
