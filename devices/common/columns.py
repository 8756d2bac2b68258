"""Tables held as NumPy columns, one row per device."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.floating[Any]]
Mask = NDArray[np.bool_]
Rows = NDArray[np.intp]  # row numbers
Number = TypeVar("Number", int, float)

_NAMES_BY_TABLE: dict[type, tuple[str, ...]] = {}  # `fields` is too slow to ask in every step


@dataclass(frozen=True, eq=False)
class Columns:
    """A dataclass whose fields are all arrays with the same first axis."""

    def columns(self) -> dict[str, NDArray[Any]]:
        return {name: getattr(self, name) for name in _column_names(type(self))}

    def __len__(self) -> int:
        return len(getattr(self, _column_names(type(self))[0]))

    def take(self, rows: Rows | Mask | slice) -> Self:
        """Return a table of these rows. As in NumPy, a slice gives views, and row numbers or a mask give copies."""
        if isinstance(rows, np.ndarray) and rows.dtype == bool:
            rows = np.flatnonzero(rows)  # once, and not for each column
        return type(self)(**{name: column[rows] for name, column in self.columns().items()})

    def put(self, rows: Rows, part: Self) -> None:
        """Write back a table that `take` returned for these rows."""
        for name, column in self.columns().items():
            column[rows] = getattr(part, name)

    @classmethod
    def concat(cls, tables: Sequence[Self]) -> Self:
        """Stack one or more tables. A column whose second axis differs between them is padded with NaN."""
        if len(tables) == 1:
            return tables[0]
        stacked = {field.name: _stack([getattr(table, field.name) for table in tables]) for field in fields(cls)}
        return cls(**stacked)


def fill_nan(values: Array, fill: float) -> Array:
    """Return the values with `fill` for each NaN, in a fifth of the time that `np.nan_to_num` takes for a few."""
    return np.where(np.isnan(values), fill, values)


def between(value: Number, lowest: Number, highest: Number) -> Number:
    """Clip one number, which takes NumPy many times as long."""
    return min(max(value, lowest), highest)


def _column_names(table: type[Columns]) -> tuple[str, ...]:
    if table not in _NAMES_BY_TABLE:
        _NAMES_BY_TABLE[table] = tuple(field.name for field in fields(table))
    return _NAMES_BY_TABLE[table]


def _stack(parts: list[NDArray[Any]]) -> NDArray[Any]:
    if parts[0].ndim == 2:
        width = max(part.shape[1] for part in parts)
        parts = [_widened(part, width) for part in parts]
    return np.concatenate(parts)


def _widened(matrix: NDArray[Any], width: int) -> NDArray[Any]:
    missing = width - matrix.shape[1]
    return np.pad(matrix, ((0, 0), (0, missing)), constant_values=np.nan) if missing else matrix
