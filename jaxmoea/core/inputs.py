"""Designs and their values, in any form that a user gives them, as checked arrays."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxmoea.base import checks
from jaxmoea.base.pytree import is_traced
from jaxmoea.base.text import listed
from jaxmoea.core.frames import Sheet, as_frame
from jaxmoea.core.names import unused
from jaxmoea.core.task import Task
from jaxmoea.variables.reading import flat_designs, settled

ID, STATUS, REASON = "id", "status", "reason"
DONE, FAILED, PENDING, ABANDONED = "done", "failed", "pending", "abandoned"


def _known(task: Task) -> list[str]:
    return [name for part in task.names.columns(task.sizes) for name in part]


def _sheet(name: str, task: Task, value: Any, part: int) -> Sheet | None:
    """Return a frame that is to be read by name for x, f, g or h. One that knows none of our names is read in order."""
    if (frame := as_frame(value)) is None:
        return None
    sheet, declared = Sheet(name, frame, _known(task)), (task.space.variables, task.objectives, None, None)
    named = declared[part] or any(map(sheet.has, task.objectives or ()))
    return sheet if named or all(map(sheet.has, task.names.columns(task.sizes)[part])) else None


def read_designs(name: str, task: Task, value: Any) -> tuple[Any, Sequence[Any]]:
    """Return flat designs `(k, width)`, and the labels of their rows."""
    layout = task.space.layout
    if (sheet := _sheet(name, task, value, 0)) is not None:
        return settled(name, layout, sheet.designs(layout), sheet.rows), sheet.rows
    x = checks.as_rows(name, value, layout.width) if task.space.variables is None else flat_designs(name, layout, value)
    return x, range(len(x))


def _is_outside(task: Task, x: np.ndarray) -> np.ndarray:
    # A design that sat on a bound in float32 may lie just outside it in float64.
    slack, (lower, upper) = np.finfo(np.float32).eps, task.space.bounds
    return ~((x >= lower - slack * abs(lower)) & (x <= upper + slack * abs(upper)))


def old_data(name: str, task: Task, x: Any, rows: Sequence[Any]) -> tuple[Any, np.ndarray]:
    """Return designs that have values, and which of them lie outside the bounds. Those are named in a warning."""
    if is_traced((x, task.space)):
        return x, np.zeros(len(x), bool)
    x, outside = x.copy(), _is_outside(task, x).any(axis=1) & np.isfinite(x).all(axis=1)
    x[~outside] = within_bounds(name, task, x[~outside], [rows[i] for i in np.flatnonzero(~outside).tolist()])
    if outside.any():
        warnings.warn(
            f"{name}: rows {listed(rows[i] for i in np.flatnonzero(outside).tolist())} lie outside the bounds. They "
            "stay on record, but are not searched from and are in no front. Widen the bounds to use them.",
            stacklevel=5,
        )
    return x, outside


def within_bounds(name: str, task: Task, x: Any, rows: Sequence[Any]) -> Any:
    """Return the designs, and refuse any that the problem does not allow."""
    space = task.space
    if is_traced((x, space)):
        return x
    lower, upper = space.bounds
    fractions = np.array([space.integer]) & (x != np.round(x)) if space.variables is None else np.zeros(x.shape, bool)
    faults = {
        ("lie outside the bounds or are not numbers", "Remove them, or clip them"): _is_outside(task, x),
        ("have a fraction in an integer variable", "Round them"): fractions,
    }
    for (fault, cure), entries in faults.items():
        for row, j in np.argwhere(entries):
            raise ValueError(
                f"{name}: rows {listed(rows[i] for i in np.flatnonzero(entries.any(axis=1)).tolist())} {fault}. In row "
                f"{rows[row]}, {space.layout.columns[j]!r} is {x[row, j]:.10g}, and its bounds are {lower[j]:g} and "
                f"{upper[j]:g}. {cure}."
            )
    return np.clip(x, lower, upper)


def holds_values(name: str, task: Task, value: Any) -> bool:
    """Return whether designs come in a frame that has columns for their objectives too, or ones meant for them."""
    sheet, objectives = _sheet(name, task, value, 0), task.names.of_objectives(task.space.n_obj)
    if sheet is None:
        return False
    return any(map(sheet.has, objectives)) or any(map(sheet.resembling, task.objectives or ()))


def _from_sheet(task: Task, sheet: Sheet, part: int) -> np.ndarray:
    status = unused(STATUS, _known(task))
    failed, cure = sheet.says(status, FAILED), f"Fill it in, or write {FAILED!r} in a column {status!r} if it did"
    columns = [sheet.column(name, skip=failed, cure=cure) for name in task.names.columns(task.sizes)[part]]
    return np.where(failed[:, None] & (part == 1), np.nan, np.array(columns).reshape(len(columns), len(failed)).T)


def _by_name(name: str, task: Task, f: Any) -> Any:
    """Return objectives in order, from a dict of values or of columns, or a list of dicts."""
    if isinstance(f, list | tuple) and any(isinstance(row, Mapping) for row in f):
        return [task.names.in_order(name, row) for row in f]
    if (columns := task.names.in_order(name, f)) is f:
        return f
    return jnp.array(columns).T if is_traced(columns) else checks.real_array(name, columns).T


def as_outputs(task: Task, length: int, f: Any, g: Any, h: Any, prefix: str = "") -> tuple[Any, Any, Any]:
    """Return checked objectives and constraints for `length` designs. A frame of objectives may hold all three."""
    outputs, whole = [], _sheet(prefix.removesuffix(".") or "f", task, f, 1)
    for part, (letter, value) in enumerate(zip("fgh", (f, g, h), strict=True), 1):
        sheet = whole if part == 1 or value is None else _sheet(prefix + letter, task, value, part)
        if sheet is not None:
            value = _from_sheet(task, sheet, part)
        elif part == 1:
            value = _by_name(prefix + letter, task, value)
        else:
            checks.warn_of_truths(f"The constraint {prefix}{letter}", value)
        outputs.append(checks.as_rows(prefix + letter, value, task.sizes[part], length))
    return outputs[0], outputs[1], outputs[2]
