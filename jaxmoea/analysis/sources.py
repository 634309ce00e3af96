"""A result as the input of a further step."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxmoea.api import checked_problem
from jaxmoea.base.checks import float_dtype
from jaxmoea.base.pytree import is_traced
from jaxmoea.core.population import Population
from jaxmoea.core.task import Task
from jaxmoea.kernels.loops import map_large
from jaxmoea.run.result import Result, Solutions, Status, solution_fields


def check_fits(problem: Any, result: Any) -> None:
    """Refuse a result that is not this problem's."""
    task = checked_problem(problem).task
    if not isinstance(result, Solutions):
        raise TypeError(f"result must come from jm.minimize or jm.sweep, but got {type(result).__name__}.")
    if not result.x.shape[-1]:
        raise ValueError("result holds no designs. Leave history_designs=False out of the run.")
    if result._names.outputs != task.outputs:
        raise ValueError(
            f"result is from another problem: its outputs are {result._names.outputs}, not {task.outputs}."
        )
    found = result.x.shape[-1], result.g.shape[-1], result.h.shape[-1], result.maximize
    wanted = task.space.width, task.n_constraints, task.n_equalities, task.maximize
    if found != wanted:
        raise ValueError(
            f"result is from another problem: its (variables, constraints, equalities, maximize) are {found}, "
            f"but the problem's are {wanted}."
        )
    if part := result._names.clashes_with(task.names):
        raise ValueError(f"result is from another problem: it has other {part}, or has these in another order.")


def check_source(problem: Any, result: Any) -> None:
    """Refuse a result that is not this problem's, or that has no front."""
    check_fits(problem, result)
    if not is_traced(result.front_mask) and not np.asarray(result.front_mask).any():
        raise ValueError("result has an empty front, since no row is feasible. Run longer, or loosen the constraints.")


def front_rows(task: Task, result: Solutions) -> Population:
    """Return one run's front as algorithms see it, held constant. Other rows are padding at a harmless design."""
    x, f, g, h = (
        lax.stop_gradient(jnp.asarray(v, float_dtype())) for v in (result.x, result.f, result._raw_g, result.h)
    )
    keep = jnp.asarray(result.front_mask)
    x = jnp.where(keep[:, None], x, task.space.decode(jnp.full((1, task.space.n_var), 0.5, x.dtype)))
    return task.population(task.space.encode(x), x, (f, g, h), keep)._replace(violation=jnp.zeros(len(x), x.dtype))


def for_each_run(fn: Callable[[Any], Any], runs: Any, n_axes: int, width: int | None = None) -> Any:
    """Return `fn` mapped over `n_axes` leading axes, so that memory does not grow with the seeds.

    It takes one run at a time, but a GPU takes many if it knows that each needs `width` numbers of work space.
    """
    if n_axes == 0:
        return fn(runs)
    if n_axes == 1 and width is not None:
        return map_large(fn, runs, width)
    return lax.map(lambda run: for_each_run(fn, run, n_axes - 1, width), runs)


def as_result(task: Task, rows: Population, n_evals: jax.Array, n_failed: jax.Array) -> Result:
    """Return evaluated rows as a `Result`."""
    status = jnp.where(rows.feasible.any(), int(Status.BUDGET), int(Status.INFEASIBLE)).astype(jnp.int32)
    counts: dict[str, Any] = {"n_evals": n_evals.astype(jnp.int32), "n_failed": n_failed.astype(jnp.int32)}
    fields = solution_fields(task, rows) | counts
    return Result(**fields, maximize=task.maximize, _names=task.names, status_code=status)
