"""Finished pieces of work, each kept under a digest of all that went into it."""

import hashlib
import json
from collections.abc import Callable, Mapping
from dataclasses import fields, is_dataclass
from datetime import date
from enum import Enum
from functools import cache
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import BaseModel

from devices.common.shipped import CONFIG_FOLDER, PACKAGES_FOLDER
from devices.common.textfiles import read_bytes
from simulator.scenario import Scenario

SETTINGS_WITHOUT_EFFECT = ("out", "study", "broker", "influx")  # on the result of any one piece of work
SOURCE_PACKAGES = ("controller", "devices", "simulator")
SOURCE_SUFFIXES = (".py", ".toml", ".csv")
DIGEST_CHARACTERS = 24  # short enough for a file name, and far too long for two inputs to share by chance


class Cache:
    """A folder of finished results. They are JSON, never pickles, so a folder from someone else is safe to resume."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.reused = 0  # how many results were read instead of computed

    def call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Return `function(*arguments)`, from the folder if it was computed before.

        The result may hold dicts with text keys, lists, numbers, text and arrays. Tuples come back as lists.
        """
        is_lambda_or_closure = "<" in function.__qualname__
        is_bound_method = hasattr(function, "__self__")
        if is_lambda_or_closure or is_bound_method:
            raise TypeError(f"{function.__qualname__} may hide inputs from the cache. Define it at module level.")
        key = json.dumps([source_digest(), function.__module__, function.__qualname__, _described(arguments)])
        path = self.folder / f"{function.__name__.strip('_')}-{_digest(key.encode())}.json"
        try:
            result = json.loads(path.read_bytes(), object_hook=_decoded)
        except (OSError, ValueError, TypeError):
            text = json.dumps(function(*arguments), default=_encoded)
            self.folder.mkdir(exist_ok=True)
            path.write_text(text, "utf-8")  # a file cut short does not parse, and is made again
            return json.loads(text, object_hook=_decoded)
        self.reused += 1
        return result


def digest_of(value: Any) -> str:
    """Return a short text that differs whenever the value does."""
    return _digest(json.dumps(_described(value)).encode())


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:DIGEST_CHARACTERS]


@cache
def source_digest() -> str:
    """Return a digest of heatfleet's own code and data, since an upgrade is a changed input too."""
    roots = [CONFIG_FOLDER, *(PACKAGES_FOLDER / package for package in SOURCE_PACKAGES)]
    paths = [path for root in roots for path in sorted(root.rglob("*")) if path.suffix in SOURCE_SUFFIXES]
    return _digest(b"".join(path.read_bytes() for path in paths))


def _described(value: Any) -> Any:
    """Return plain data that differs whenever the value does. A path counts by what its file holds."""
    if isinstance(value, Path):
        return [value.name, _digest(read_bytes(value))]
    if isinstance(value, np.ndarray):
        return [value.dtype.str, value.shape, _digest(value.tobytes())]
    if isinstance(value, Scenario):
        kept = {name: part for name, part in value if name not in SETTINGS_WITHOUT_EFFECT}
        # A fuel price that is stated replaces the generated system's own, even if it equals the default.
        return _described([kept, value.read_options, sorted(value.power_system.model_fields_set)])
    if isinstance(value, BaseModel):
        return [type(value).__name__, _described(dict(value))]
    if is_dataclass(value):
        return [type(value).__name__, [_described(getattr(value, field.name)) for field in fields(value)]]
    if isinstance(value, Mapping):
        return [_described(item) for item in value.items()]
    if isinstance(value, list | tuple):
        return [_described(item) for item in value]
    if value is None or isinstance(value, str | int | float | date | Enum | ZoneInfo | np.generic):
        return repr(value)
    raise TypeError(f"The cache cannot tell one {type(value).__name__} from another.")


def _encoded(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return {"__array__": value.tolist(), "dtype": value.dtype.str}
    if isinstance(value, np.generic):
        return value.item()
    raise TypeError(f"A piece of work cannot return a {type(value).__name__}.")


def _decoded(table: dict[str, Any]) -> Any:
    return np.array(table["__array__"], table.get("dtype")) if "__array__" in table else table
