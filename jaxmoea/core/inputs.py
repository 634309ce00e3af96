"""Designs and their values, in any form that a user gives them, as checked arrays."""

import re
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxmoea.base import checks
from jaxmoea.base.pytree import is_traced
from jaxmoea.base.text import folded, listed
from jaxmoea.core.frames import SHIFTED, Sheet, as_frame, may_be_shifted, shifted_back
from jaxmoea.core.names import split_outputs, unused
from jaxmoea.core.recorded import as_records, is_column
from jaxmoea.core.rows import FAILED, HAS_VALUES, PARTIAL, TRUTH, Rows, blank_rows
from jaxmoea.core.sources import CHEAP
from jaxmoea.core.task import Task
from jaxmoea.variables.reading import flat_rows, numbers, settled
from jaxmoea.variables.shapes import flat_designs

ID, STATUS, REASON = "id", "status", "reason"


def own_column(task: Task, name: str) -> str:
    """Return what `ID`, `STATUS` or `REASON` is called in this problem's sheets."""
    return unused(name, task.columns())


def say_cheap(task: Task, sheet: Sheet) -> np.ndarray:
    """Return which rows of a sheet give as their reason that they are of a cheap level."""
    return np.array([CHEAP in text for text in sheet.texts(own_column(task, REASON))], bool)


def open_sheet(name: str, task: Task, value: Any) -> Sheet | None:
    """Return a frame as a sheet, and None for anything else."""
    if (frame := as_frame(value)) is None:
        return value if isinstance(value, Sheet) else None
    sheet = Sheet(name, frame, task.columns())
    if may_be_shifted(frame):
        as_it_is, shifted = (_share_allowed(task, rows) for rows in (frame.head(20), shifted_back(frame.head(20))))
        is_counted = frame.index.tolist() == list(range(len(frame)))
        sheet.is_shifted |= shifted > max(as_it_is, 0.5) or (shifted == 1 and not is_counted)
    return sheet


def _share_allowed(task: Task, frame: Any) -> float:
    """Return the share of a frame's design cells that hold a value of their variable."""
    sheet, layout = Sheet("", frame, task.columns()), task.space.layout
    try:
        x = np.hstack([numbers(*pair) for pair in zip(layout.fields, sheet.designs(layout), strict=True)])
    except ValueError:
        return 0
    x = x if is_traced(task) else task.space.at_rest(x)
    faulty = np.hstack([field.settled(x[:, own])[1] for field, own in layout.parts()])
    return np.sum(~faulty & ~(np.isnan(x) if is_traced(task) else is_outside(task, x))) / max(x.size, 1)


def _sheet(name: str, task: Task, value: Any, part: str) -> Sheet | None:
    """Return a frame that is to be read by name for x, f, g or h. One that knows none of our names is read in order."""
    if (sheet := open_sheet(name, task, value)) is None or sheet is value:
        return sheet
    is_declared = {"x": task.space.variables, "f": task.objectives}.get(part)
    if is_declared or any(map(sheet.has, task.objectives or ())) or all(map(sheet.has, task.columns(part))):
        return sheet
    if sheet.is_shifted and may_be_shifted(as_frame(value)):
        raise ValueError(f"{name} has a blank last column and fractions in its index, so {SHIFTED}")
    return None


def read_designs(
    name: str, task: Task, value: Any, asked: Any = None, as_given: bool = False
) -> tuple[Any, Sequence[Any]]:
    """Return flat designs `(k, width)`, and the labels of their rows. `asked` has the designs of the rows' ids.

    Rounded shares are made to sum to 1, unless the designs have been run, and are wanted `as_given`.
    """
    x, labels = _designs(name, task, value, asked)
    x = x if as_given or is_traced(x) else task.space.layout.normalized(x)
    if task.space.resting is None or is_traced(x):
        return task.space.at_rest(x), labels
    return np.where(np.isnan(x).all(axis=1, keepdims=True), x, task.space.at_rest(x)), labels


def _designs(name: str, task: Task, value: Any, asked: Any) -> tuple[Any, Sequence[Any]]:
    layout = task.space.layout
    if (sheet := _sheet(name, task, value, "x")) is not None:
        asked = asked if asked is not None and len(asked) == len(sheet.rows) else None
        x = flat_rows(name, layout, sheet.designs(layout), sheet.rows, asked)
        return settled(name, layout, x, sheet.rows), sheet.rows
    if task.space.variables is None:
        return (x := checks.as_rows(name, value, layout.width)), range(len(x))
    return (x := flat_designs(name, layout, value, asked)), range(len(x))


def is_outside(task: Task, x: np.ndarray) -> np.ndarray:
    """Return which entries of flat designs lie outside the bounds, are no numbers, or are dropped options."""
    # A design that sat on a bound in float32 may lie just outside it in float64.
    slack, (lower, upper) = np.finfo(np.float32).eps, task.space.bounds
    return ~((x >= lower - slack * abs(lower)) & (x <= upper + slack * abs(upper))) | task.space.layout.dropped(x)


def old_data(name: str, task: Task, x: Any, rows: Sequence[Any]) -> tuple[Any, np.ndarray]:
    """Return designs that have values, and which of them lie outside the bounds. Those are named in a warning."""
    if is_traced((x, task.space)):
        return x, np.zeros(len(x), bool)
    x, outside = x.copy(), is_outside(task, x).any(axis=1) & np.isfinite(x).all(axis=1)
    x[~outside] = within_bounds(name, task, x[~outside], [rows[i] for i in np.flatnonzero(~outside).tolist()])
    if outside.any():
        warnings.warn(
            f"{name}: rows {listed(rows[i] for i in np.flatnonzero(outside).tolist())} lie outside the bounds. They "
            "stay on record, and models learn from the near ones, but they are in no front. Widen the bounds for that.",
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
        ("lie outside the bounds or are not numbers", "Remove them, or clip them"): is_outside(task, x),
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
    sheet, objectives = _sheet(name, task, value, "x"), task.names.of_objectives(task.space.n_obj)
    if sheet is None:
        return False
    return any(map(sheet.has, objectives)) or any(map(sheet.resembling, task.objectives or ()))


def _from_sheet(task: Task, sheet: Sheet, names: Sequence[str], may_be_blank: bool = False) -> np.ndarray:
    status = own_column(task, STATUS)
    may_lack = may_be_blank | sheet.says(status, PARTIAL)
    failed, cure = sheet.says(status, FAILED), f"Fill it in, or write {FAILED!r} in a column {status!r} if it did"
    columns = [sheet.column(name, failed | (may_lack & sheet.all_blank([name])), cure) for name in names]
    values = np.array(columns).reshape(len(names), len(failed)).T
    for row, j in np.argwhere(np.isnan(values)):
        if re.search(r"\d", text := str(sheet.cells(names[j]).values[row, 0])):
            warn_of_rows(sheet, [row], f"say {FAILED!r}, and {text!r} under {names[j]!r} is no number. It is left out.")
    return values


def warn_of_rows(sheet: Sheet, rows: Any, text: str) -> None:
    """Warn of some rows of a sheet, if there are any."""
    if len(rows):
        warnings.warn(f"{sheet.name}: rows {listed(sheet.rows[row] for row in rows)} {text}", stacklevel=6)


def _side_by_side(name: str, columns: Any) -> Any:
    return jnp.array(columns).T if is_traced(columns) else checks.real_array(name, columns).T


def _by_name(name: str, task: Task, f: Any, more: Any) -> tuple[Any, dict[str, Any]]:
    """Return objectives in order, and a column for each other name, from a dict of values or of columns, or dicts."""
    limited = () if more else task.outputs[: task.n_limited]
    if isinstance(f, list | tuple) and any(isinstance(row, Mapping) for row in f):
        rows, named = zip(*(_by_name(name, task, row, more) for row in f), strict=True)
        keys = dict.fromkeys(key for own in named for key in own)
        return list(rows), {key: [own.get(key, [None])[0] for own in named] for key in keys}
    if limited and not (len(f) if isinstance(f, list | tuple) else getattr(f, "size", 1)):
        return f, dict.fromkeys(limited, ())
    if task.objectives is None or not (limited or isinstance(f, Mapping)):
        return f if (columns := task.names.in_order(name, f)) is f else _side_by_side(name, columns), {}
    objectives, named = split_outputs(name, f, task.objectives, limited)
    f = _side_by_side(name, [*objectives.values()])
    if f.ndim == 1:
        return f, {key: [value] for key, value in named.items()}
    return f, {key: own if is_column(own, len(f)) else [own] * len(f) for key, own in named.items()}


def as_values(
    task: Task, x: Any, f: Any, g: Any, h: Any, prefix: str = "", more: Any = None, may_be_blank: bool = False
) -> tuple[Rows, list[dict[str, Any]]]:
    """Return flat designs with their values, and what else is recorded of each.

    A frame of objectives may hold all values, and dicts all but `g` and `h`.
    `more` has further outputs, as a dict of columns. With `may_be_blank`, a frame's blank cells are NaN.
    """
    whole, length, widths = _sheet(prefix.removesuffix(".") or "f", task, f, "f"), len(x), task.widths
    fields = dict.fromkeys(("g", "outputs", "h"), np.zeros((length, 0)))
    if whole is None:
        f, named = _by_name(prefix + "f", task, f, more)
    else:
        limited = task.outputs[: task.n_limited]
        f, named = _from_sheet(task, whole, task.columns("f"), may_be_blank), spare_columns(task, whole)
        named |= dict(zip(limited, _from_sheet(task, whole, limited, may_be_blank).T, strict=True))
    f, named = checks.as_rows(prefix + "f", f, task.space.n_obj, length), named | dict(more or {})
    for part, value in (("g", g), ("h", h)):
        if value is None and not widths[part]:
            continue
        sheet = whole if value is None else _sheet(prefix + part, task, value, part)
        if sheet is not None:
            value = _from_sheet(task, sheet, task.columns(part), may_be_blank)
        else:
            checks.no_truths(prefix + part, value)
        fields[part] = checks.as_rows(prefix + part, value, widths[part], length)
    for j, name in enumerate(task.outputs):
        column = named.pop(name, None if j < task.n_limited else np.full(length, np.nan))
        both = [fields["outputs"], checks.as_rows(f"{prefix}{name!r}", column, 1, length)]
        fields["outputs"] = (jnp if is_traced(both) else np).hstack(both)
    rows = blank_rows(widths, length, x=x, f=f, **fields)
    if whole is not None and not may_be_blank and not is_traced(rows):
        said = whole.says(own_column(task, STATUS), FAILED) & ~rows.failed(task.limited)
        warn_of_rows(whole, np.flatnonzero(said), f"say {FAILED!r}, {HAS_VALUES}")
    return rows, as_records({} if named and is_traced(named) else named, length)


def spare_columns(task: Task, sheet: Sheet) -> dict[str, Any]:
    """Return the columns that are neither the problem's nor a sheet's own. A JAX problem's outputs count as spare."""
    own = [own_column(task, name) for name in (ID, STATUS, REASON)]
    taken = [name for name in task.columns() if name not in task.outputs[task.n_limited :]] + own
    spare = sheet.others([*taken, *task.space.layout.names])
    return {name.removesuffix("_") if name[:-1] in taken else name: cells for name, cells in spare.items()}


def with_level(name: str, task: Task, recorded: dict[str, Any], label: Any, usual: Any = None) -> dict[str, Any]:
    """Return a row's recorded values with its level as the problem names it. A blank one is `usual`, or the truth."""
    if (levels := task.levels) is None or (column := task.level_column) is None:
        return recorded
    own = next((key for key in recorded if folded(key) == column), column)
    if (cell := recorded.get(own)) is None:
        cell = levels.names[TRUTH] if usual is None else usual
    if (source := levels.source_of(cell)) is None:
        raise ValueError(
            f"{name}: row {label} has {cell!r} under {column!r}, but the levels are {listed(map(repr, levels.names))}. "
            "Write one of those, or remove the row."
        )
    return {key: value for key, value in recorded.items() if key != own} | {column: levels.names[source]}
