"""The `initial=` argument: start points, evaluated or not."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxmoea.base import checks
from jaxmoea.base.pytree import frozen, is_traced
from jaxmoea.core.problem import Task
from jaxmoea.pareto.ordering import kept_first
from jaxmoea.run.result import Solutions


@frozen
class Evaluated:
    """Designs whose values are known, so that a run neither evaluates nor charges them.

    Attributes:
        x: The designs, `(k, n_var)`.
        f: Their objectives in the user's signs, `(k, n_obj)`. NaN marks a failed evaluation.
        g: Their inequality constraints, if the problem has any.
        h: Their equality constraints, if it has any.
    """

    x: Any
    f: Any
    g: Any = None
    h: Any = None


class Start(NamedTuple):
    """Checked start points, and their `(f, g, h)` if those are known."""

    x: Any
    outputs: tuple[Any, Any, Any] | None

    @property
    def n_known(self) -> int:
        """The number of rows that cost nothing."""
        return 0 if self.outputs is None else self.x.shape[-2]

    @property
    def per_seed(self) -> bool:
        """Whether each run of a sweep has its own rows."""
        return self.x.ndim == 3

    def of_seeds(self, seeds: Any) -> "Start":
        """Return the rows of some runs of a sweep."""
        return jax.tree.map(lambda field: field[seeds], self) if self.per_seed else self


def as_rows(name: str, value: Any, width: int, length: int | None = None) -> Any:
    """Return an array-like as `(rows, width)`. A flat one is a single row, or a column if `width` is 1."""
    if value is None and width:
        raise ValueError(f"{name} is missing, but the problem needs {width} value(s) of it for each design.")
    array = checks.floats(name, value) if is_traced(value) else checks.real_array(name, () if value is None else value)
    if array.size == 0 and not (width and length):
        return np.zeros((length or 0, width))
    if array.ndim < 2 and (width == 1 or array.size == width):
        array = array.reshape(-1, width)
    if array.ndim != 2 or array.shape[1] != width or length not in (None, len(array)):
        wanted = f"({'points' if length is None else length}, {width})"
        raise ValueError(f"{name} must have shape {wanted}, but has shape {array.shape}.")
    return array


def as_outputs(task: Task, length: int, f: Any, g: Any, h: Any, prefix: str = "") -> tuple[Any, Any, Any]:
    """Return checked objectives and constraints for `length` designs."""
    return (
        as_rows(f"{prefix}f", f, task.space.n_obj, length),
        as_rows(f"{prefix}g", g, task.n_constraints, length),
        as_rows(f"{prefix}h", h, task.n_equalities, length),
    )


def _checked_designs(x: Any, task: Task) -> Any:
    space = task.space
    x = as_rows("initial", x, space.n_var)
    if is_traced((x, space)):
        return x
    # A design that sat on a bound in float32 may lie just outside it in float64.
    slack = np.finfo(np.float32).eps
    lower, upper = space.lower[None], space.upper[None]
    faults = {
        "lie outside the bounds or are not numbers. Remove them, or clip them": ~(
            (x >= lower - slack * abs(lower)) & (x <= upper + slack * abs(upper))
        ),
        "have a fraction in an integer variable. Round them": np.array([space.integer]) & (x != np.round(x)),
    }
    for fault, entries in faults.items():
        if len(rows := np.flatnonzero(entries.any(axis=1))):
            listed = ", ".join(map(str, rows[:10])) + (f" and {len(rows) - 10} more" if len(rows) > 10 else "")
            raise ValueError(f"initial: rows {listed} {fault}.")
    return np.clip(x, lower, upper)


def _real_rows(solutions: Solutions) -> Evaluated:
    """Return all real rows. Where their number must stay fixed, real rows are repeated in place of the padding."""
    mask = solutions.mask.reshape(-1)
    rows = kept_first(mask)[jnp.arange(len(mask)) % jnp.sum(mask)] if is_traced(mask) else np.flatnonzero(mask)
    fields = solutions.x, solutions.f, solutions.g, solutions.h
    return Evaluated(*((v if is_traced(mask) else np.asarray(v)).reshape(len(mask), -1)[rows] for v in fields))


def make_start(initial: Any, task: Task, n_seeds: int | None) -> Start:
    """Return checked start points. A sweep's result is continued run by run if it has `n_seeds` runs, else pooled."""
    if isinstance(initial, Solutions):
        if initial.maximize != task.maximize:
            raise ValueError(
                f"initial is from a problem with maximize={initial.maximize}, but this one has {task.maximize}. "
                "Pass its designs alone, initial=result.front()[0], to evaluate them again."
            )
        if initial.mask.shape[:-1] == (n_seeds,):
            size = initial.mask.shape[-1]
            starts = [
                make_start(run, task, None) for run in (initial if is_traced(initial) else jax.device_get(initial))
            ]
            filled = [jax.tree.map(lambda v: v[np.arange(size) % len(v)], start) for start in starts]
            return jax.tree.map(lambda *parts: (jnp if is_traced(parts) else np).stack(parts), *filled)
        initial = _real_rows(initial)
    if isinstance(initial, Evaluated):
        x = _checked_designs(initial.x, task)
        return Start(x, as_outputs(task, len(x), initial.f, initial.g, initial.h, "initial."))
    return Start(_checked_designs([] if initial is None else initial, task), None)
