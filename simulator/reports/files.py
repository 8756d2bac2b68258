"""CSV and JSON result files."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import orjson

from devices.common.errors import InputError

CSV_DECIMALS = 4
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")  # a spreadsheet runs a cell that begins with one of these


def make_folder(folder: Path) -> Path:
    """Make the folder for results, and check that it can be written. Call this first, so that no work is lost."""
    trial_file = folder / "summary.json"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        trial_file.open("a").close()  # appending leaves an earlier result as it is
        if not trial_file.stat().st_size:
            trial_file.unlink()
    except OSError as error:
        raise InputError(
            f"Cannot write results to {folder}: {error.strerror}. Give another folder with --out."
        ) from None
    return folder


def write_csv(path: Path, columns: Mapping[str, Any]) -> None:
    """Write a table. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    import pandas as pd  # slow to import, and not needed until the results are written

    table = pd.DataFrame({_as_text(name): values for name, values in columns.items()})
    for name in table.select_dtypes(exclude=["number", "bool"]):
        table[name] = table[name].map(_as_text)
    table.round(CSV_DECIMALS).to_csv(path, index=False, lineterminator="\n")


def write_json(path: Path, summary: Any) -> None:
    path.write_bytes(orjson.dumps(summary, option=orjson.OPT_INDENT_2 | orjson.OPT_SERIALIZE_NUMPY) + b"\n")


def _as_text(cell: Any) -> Any:
    if isinstance(cell, str) and cell.lstrip(" ").startswith(_FORMULA_STARTS):
        return f"'{cell}"
    return cell
