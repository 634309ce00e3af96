"""What a black box returns beside its objectives and limited outputs: numbers and text, as a dict for each row."""

import numbers
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from jaxmoea.base.text import is_blank


def is_column(value: Any, length: int) -> bool:
    """Return whether a value has one entry for each of so many rows."""
    return (isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0) and len(value) == length


def _cell(value: Any) -> Any:
    """Return a value that JSON holds. Anything but a number becomes its text."""
    value = value.tolist() if hasattr(value, "tolist") else value
    return value if isinstance(value, bool | int) else float(value) if isinstance(value, numbers.Real) else str(value)


def as_records(columns: Mapping[str, Any], length: int) -> list[dict[str, Any]]:
    """Return a dict for each row, without its blanks."""
    records: list[dict[str, Any]] = [{} for _ in range(length)]
    for name, column in columns.items():
        for record, value in zip(records, column, strict=False):
            if value is not None and not is_blank(cell := _cell(value)):
                record[name] = cell
    return records


def as_column(cells: Any) -> np.ndarray:
    """Return floats with NaN for None, if that loses nothing; and else the cells as objects."""
    cells = np.array(cells, object)
    fits = all(cell is None or type(cell) is float or (type(cell) is int and abs(cell) < 2**53) for cell in cells.flat)
    return cells.astype(float) if fits else cells


def as_columns(records: Collection[Mapping[str, Any]]) -> dict[str, np.ndarray]:
    """Undo `as_records`."""
    names = dict.fromkeys(name for record in records for name in record)
    return {name: as_column([record.get(name) for record in records]) for name in names}
