"""The one rule by which users' values become flat designs, whatever they came in."""

import enum
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxmoea.base.text import folded, is_blank, listed
from jaxmoea.variables.kind import Field
from jaxmoea.variables.layout import Layout
from jaxmoea.variables.options import Options


class Form(enum.Enum):
    """How cells stand for options that are not all numbers."""

    GIVEN = "They are the options, or their texts."
    PARSED = "They are what a reader of text files has made of those texts."
    CODES = "They are indices, as in `result.x` and in a JAX function."
    EITHER = "They are indices or options, and that must be clear from each."


class Cells(NamedTuple):
    """One variable's values in some designs, `(k, size)`: numbers, or objects that are still to be read."""

    values: Any
    form: Form = Form.GIVEN


def _indices(options: Options, cell: Any, form: Form) -> list[int]:
    """Return the options that a cell may stand for."""
    found, cell = options.find(cell, form is Form.PARSED), cell.item() if isinstance(cell, np.number) else cell
    is_index = type(cell) in (int, float) and 0 <= cell < len(options.values) and cell == int(cell)
    if form is Form.CODES and is_index and not found:
        return [int(cell)]
    if form is Form.EITHER and is_index and (type(cell) is float or not options.has_numbers):
        return sorted({int(cell), *(i for i in found if not isinstance(options.values[i], str))})
    return found


def _number(field: Field, cell: Any, form: Form, asked: float) -> float | None:
    if (options := field.listed_options) is None:
        return field.number(cell)
    found = _indices(options, cell, form)
    if asked in options.codes[found]:
        return asked
    is_sure = len(found) == 1 and (not is_blank(cell) or found[0] in options.blanks or type(cell) is str)
    return options.codes[found[0]] if is_sure else None


def _is_read(field: Field, cells: Cells) -> bool:
    options = field.listed_options
    return cells.values.dtype != object and (options is None or options.is_numeric or cells.form is Form.CODES)


def numbers(field: Field, cells: Cells, asked: Any = np.nan) -> Any:
    """Return cells as flat designs hold them, with NaN for those that have no meaning, or several.

    Of several, the one that was `asked` for is taken.
    """
    if _is_read(field, cells):
        return cells.values
    values = cells.values
    pairs = zip(values.flat, np.broadcast_to(asked, values.shape).flat, strict=True)
    return np.array([_number(field, cell, cells.form, own) for cell, own in pairs], np.float64).reshape(values.shape)


def unreadable(name: str, column: str, row: Any, field: Field, cell: Any, form: Form, if_blank: str) -> ValueError:
    """Return the error for a cell that `numbers` could not read."""
    cell, options = cell.item() if isinstance(cell, np.generic) else cell, field.listed_options
    found = [] if options is None else [options.cells[i] for i in _indices(options, cell, form)]
    fault, cure = f"but must be {field.expected}", "Correct it, or remove the row"
    if len(found) > 1:
        fault = f"which may be any of the options {listed(map(repr, found))}"
        cure = "Read the file with dtype=str and keep_default_na=False, or give the rows' ids to tell"
        cure = "Give options by name in a dict, or their indices in an array of floats" if form is Form.EITHER else cure
    elif is_blank(cell):
        lost = "If pandas took an option for a blank, read the file with keep_default_na=False"
        cure = lost if found else f"{if_blank}, or remove the row"
    elif re.fullmatch(r"[+-]?[\d.' ]*,[\d.,]+(e[+-]?\d+)?", folded(cell)):
        cure = "Read the file with decimal=',' or thousands=',', whichever its commas mean"
    elif re.search("[\ufffdÃÂ]", str(cell)):
        cure = "It looks garbled. Read the file with its encoding=, such as 'utf-8-sig'"
    held = "is blank or 'n/a'" if is_blank(cell) else f"holds {cell!r}"
    return ValueError(f"{name}: the column {column!r} {held} in row {row}, {fault}. {cure}.")


def flat_rows(
    name: str, layout: Layout, parts: Sequence[Cells], rows: Sequence[Any], asked: Any = None, padded: bool = False
) -> np.ndarray:
    """Return flat designs from each variable's cells, and refuse any that cannot be read. Idle ones may be NaN.

    Args:
        name: The argument that they came in.
        layout: The variables.
        parts: Their cells.
        rows: The rows' labels.
        asked: The designs that the rows' ids stand for.
        padded: Whether NaN passes where numbers are wanted.
    """
    x = np.zeros((len(rows), layout.width))
    for (field, own), cells in zip(layout.parts(), parts, strict=True):
        x[:, own] = numbers(field, cells, np.nan if asked is None else asked[:, own])
    lost = np.isnan(x) & layout.active(x)
    for (field, own), cells in zip(layout.parts(), parts, strict=True):
        passes = padded and _is_read(field, cells) and not layout.conditional[own].any()
        for row, j in () if passes else np.argwhere(lost[:, own]):
            cell = cells.values[row, j]
            if not (cells.form is Form.EITHER and cell != cell):
                raise unreadable(name, layout.columns[own.start + j], rows[row], field, cell, cells.form, "Fill it in")
    return x


def settled(name: str, layout: Layout, x: np.ndarray, rows: Sequence[Any]) -> np.ndarray:
    """Return flat designs with rounding undone, and refuse what their kinds do not allow. `rows` are their labels.

    Rows of NaN are padding, and pass. So does anything in an idle variable.
    """
    x, real = x.copy(), ~np.isnan(x).all(axis=1, keepdims=True)
    counts = real & layout.active(x)
    for field, own in layout.parts():
        values, faulty = field.settled(x[:, own])
        for row, j in np.argwhere(faulty & counts[:, own]):
            raise ValueError(
                f"{name}: {layout.columns[own][j]!r} is {x[row, own][j]:.10g} in row {rows[row]}, but must be "
                f"{field.expected}. Correct it, or remove the row."
            )
        x[:, own] = np.where(real, values, np.nan)
    return x
