"""The `related=` argument: evaluations of similar problems."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxmoea.base.pytree import is_traced
from jaxmoea.core.frames import Sheet
from jaxmoea.core.inputs import STATUS, is_outside, open_sheet, own_column, read_designs, say_cheap
from jaxmoea.core.rows import FAILED, VALUES, Rows, blank_rows
from jaxmoea.core.sources import check_count
from jaxmoea.core.task import Task, flip
from jaxmoea.pareto.weights import thin
from jaxmoea.record.table import as_wholes
from jaxmoea.run.result import Solutions, frame_of, names_of, record_of, rows_of


class Related(NamedTuple):
    """The rows of all related studies, with NaN for the values that they lack, and the study of each."""

    rows: Rows
    source: np.ndarray


def _from_sheet(task: Task, sheet: Sheet) -> Rows:
    status = own_column(task, STATUS)
    is_kept = ~sheet.all_blank(task.columns("f")) & ~sheet.says(status, FAILED)
    sheet = sheet.only(is_kept & ~say_cheap(task, sheet))
    rows = blank_rows(task.widths, len(sheet.rows), x=read_designs(sheet.name, task, sheet, as_given=True)[0])
    for field in VALUES:
        for j, name in enumerate(task.columns(field)):
            if sheet.has(name):
                getattr(rows, field)[:, j] = sheet.column(name, sheet.all_blank([name]))
    return rows


def _from_result(name: str, task: Task, result: Solutions) -> Rows:
    """Its constraints count only if it has as many."""
    result = record if isinstance(record := record_of(result), Solutions) else result
    names, rows = names_of(result), rows_of(result).map(np.asarray)
    if len(result.mask.shape) > 1:
        raise ValueError(f"{name} holds {len(result)} runs. Pick one, as in runs[0], or give their to_pandas().")
    is_kept = np.asarray(result.mask) & np.isfinite(result.violation)
    if (names.variables, names.objectives) != (task.space.variables, task.objectives):
        return _from_sheet(task, Sheet(name, frame_of(result, np.flatnonzero(is_kept)), task.columns()))
    if (found := (rows.widths["x"], rows.widths["f"])) != (wanted := (task.space.width, task.space.n_obj)):
        raise ValueError(f"{name} has {found} variables and objectives, but this problem has {wanted}. Leave it out.")
    fits = [field for field in ("x", "f", "g", "h") if rows.widths[field] == task.widths[field]]
    own = blank_rows(task.widths, len(is_kept), **{field: np.float64(getattr(rows, field)) for field in fits})
    for j, output in enumerate(task.outputs):
        own.outputs[:, j] = result.outputs[output] if output in names.outputs else np.nan
    return own.take(is_kept)


def _read_one(name: str, task: Task, value: Any) -> Rows:
    if is_traced(value if isinstance(value, Solutions) else None) or is_traced(task):
        raise TypeError(
            f"{name} and the bounds must be known before the run is traced. Make them outside jit and vmap."
        )
    if isinstance(value, Solutions):
        rows = _from_result(name, task, value)
    elif (sheet := open_sheet(name, task, value)) is not None:
        rows = _from_sheet(task, sheet)
    else:
        raise TypeError(f"{name} must be a result or a pandas frame, but got {type(value).__name__}.")
    rows = rows.take(np.isfinite(rows.f).any(axis=1) & ~task.space.layout.dropped(rows.x).any(axis=1))
    if not len(rows.x):
        raise ValueError(f"{name} has no row with values. Leave it out.")
    return rows


def read_related(task: Task, related: Any) -> Related | None:
    """Return a user's `related`: a result or a frame, or a list of those."""
    values = [] if related is None else related if isinstance(related, list | tuple) else [related]
    each = [_read_one(f"related[{j}]", task, value) for j, value in enumerate(values)]
    check_count(len(each) + len(task.space.costs))
    sources = np.repeat(np.arange(len(each), dtype=np.int32), [len(rows.x) for rows in each])
    return Related(each[0].map(lambda *own: np.concatenate(own), *each[1:]), sources) if each else None


def best_designs(task: Task, related: Related, count: int, allowed_fn: Callable[[np.ndarray], Any]) -> np.ndarray:
    """Return up to so many designs that can be run, evenly from the fronts of all the studies."""
    import moocore

    rows, fronts = related.rows, []
    usable = ~is_outside(task, rows.x).any(axis=1) & np.isfinite(rows.f).all(axis=1)
    rows = rows._replace(x=task.space.layout.normalized(np.clip(rows.x, *task.space.bounds)))
    with jax.ensure_compile_time_eval():
        usable[usable] = allowed_fn(rows.x[usable])
    violation = np.nan_to_num(task.violation(rows), posinf=0)  # Its study may lack the constraints.
    for source in np.unique(related.source[usable]):
        own = np.flatnonzero(usable & (related.source == source))
        own = own[violation[own] == violation[own].min()]
        f = flip(rows.f[own], task.maximize)
        own, f = (part[moocore.is_nondominated(f[:, [0, *range(f.shape[1])]])] for part in (own, f))
        scaled = (f - f.min(axis=0)) / np.maximum(np.ptp(f, axis=0), 1e-300)
        fronts.append(own[thin(scaled, min(len(own), max(count, 1)), scaled[:, :1].argmin(axis=0))])
    turns = np.concatenate([np.zeros(0, int), *(np.arange(len(own)) for own in fronts)])
    x = rows.x[np.concatenate([turns[:0], *fronts])[np.argsort(turns, kind="stable")]]
    return x[np.sort(np.unique(as_wholes(x), return_index=True)[1])][:count]
