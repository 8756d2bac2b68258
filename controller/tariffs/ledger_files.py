"""A ledger as a NumPy archive. It holds its tariffs too, so its bills do not change when their files do."""

import json
import zlib
from dataclasses import fields
from datetime import date
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np

from controller.tariffs.billing import DaySums, Ledger
from controller.tariffs.tariff import Tariff, Tariffs
from controller.tariffs.terms import TariffTerms
from devices.common.errors import InputError

# In a folder of results, where `heatfleet statement` looks for them.
LEDGER_FILE = "ledger.npz"
UNCONTROLLED_LEDGER_FILE = "uncontrolled_ledger.npz"  # of the same homes on their thermostats
FORMAT = 1


def save_ledger(ledger: Ledger, path: Path) -> None:
    """Write a ledger. The file appears whole or not at all."""
    days = sorted(ledger.days)
    header = {
        "format": FORMAT,
        "currency": ledger.tariffs.currency,
        "tariffs": [_stored_tariff(tariff) for tariff in ledger.tariffs.all],
        "homes": ledger.homes.tolist(),
        "days": [day.isoformat() for day in days],
    }
    arrays: dict[str, Any] = {
        "header": np.frombuffer(json.dumps(header).encode(), np.uint8),
        "span_s": np.array([ledger.start_s, ledger.end_s]),
        "numbers": ledger.numbers,
        "window_kwh": ledger.window_kwh,
    }
    for field in fields(DaySums):
        arrays[field.name] = np.array([getattr(ledger.days[day], field.name) for day in days])
    unfinished = path.with_name(path.name + ".part")
    with unfinished.open("wb") as file:
        np.savez_compressed(file, **arrays)
    unfinished.replace(path)


def _stored_tariff(tariff: Tariff) -> dict[str, Any]:
    terms = tariff.terms.model_dump(mode="json", exclude_unset=True)
    return {"name": tariff.name, "exchange_rate": tariff.exchange_rate, "terms": terms}


def load_ledger(path: Path) -> Ledger:
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            return _ledger_from(dict(archive), path)
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror or error}). Check the folder.") from None
    except (ValueError, LookupError, TypeError, EOFError, BadZipFile, zlib.error):
        raise InputError(f"{path} is damaged, or is not a ledger. Run the scenario again to write it anew.") from None


def _ledger_from(arrays: dict[str, Any], path: Path) -> Ledger:
    header = json.loads(arrays["header"].tobytes())
    if header["format"] > FORMAT:
        raise InputError(f"{path} was written by a later heatfleet. Upgrade to read it.")
    tariffs = [
        Tariff(stored["name"], TariffTerms.model_validate(stored["terms"]), stored["exchange_rate"])
        for stored in header["tariffs"]
    ]
    ledger = Ledger(Tariffs(tariffs, header["currency"]), header["homes"], arrays["numbers"])
    ledger.start_s, ledger.end_s = arrays["span_s"].tolist()
    ledger.window_kwh = arrays["window_kwh"]
    for place, day in enumerate(header["days"]):
        columns = {field.name: arrays[field.name][place] for field in fields(DaySums)}
        ledger.days[date.fromisoformat(day)] = DaySums(**columns)
    return ledger
