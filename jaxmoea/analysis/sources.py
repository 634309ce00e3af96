"""A result as the input of a further step."""

import warnings
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxmoea.api import checked_problem
from jaxmoea.base.checks import float_dtype
from jaxmoea.base.interrupts import Interrupts
from jaxmoea.base.pytree import is_traced, replace
from jaxmoea.blackbox.box import BlackBox
from jaxmoea.blackbox.evaluator import Evaluator
from jaxmoea.core.population import Population
from jaxmoea.core.rows import Rows
from jaxmoea.core.task import Task
from jaxmoea.kernels.loops import map_large
from jaxmoea.run.result import Result, Solutions, names_of, rows_of
from jaxmoea.run.seeds import seeds_at
from jaxmoea.run.status import Status
from jaxmoea.workers.processes import PoolLost


def check_fits(problem: Any, result: Any) -> None:
    """Refuse a result that is not this problem's."""
    task = checked_problem(problem).task
    if not isinstance(result, Solutions):
        raise TypeError(f"result must come from jm.minimize or jm.sweep, but got {type(result).__name__}.")
    if not result.x.shape[-1]:
        raise ValueError("result holds no designs. Leave history_designs=False out of the run.")
    if names_of(result).outputs != task.outputs:
        raise ValueError(
            f"result is from another problem: its outputs are {names_of(result).outputs}, not {task.outputs}."
        )
    found = result.x.shape[-1], result.g.shape[-1], result.h.shape[-1], result.maximize
    wanted = task.space.width, task.n_constraints, task.n_equalities, task.maximize
    if found != wanted:
        raise ValueError(
            f"result is from another problem: its (variables, constraints, equalities, maximize) are {found}, "
            f"but the problem's are {wanted}."
        )
    if part := names_of(result).clashes_with(task.names):
        raise ValueError(f"result is from another problem: it has other {part}, or has these in another order.")


def check_source(problem: Any, result: Any) -> None:
    """Refuse a result that is not this problem's, or that has no front."""
    check_fits(problem, result)
    check_has_front(result)


def check_has_front(result: Solutions) -> None:
    """Refuse a result with no feasible row, unless it is traced."""
    if not is_traced(result.front_mask) and not np.asarray(result.front_mask).any():
        raise ValueError("result has an empty front, since no row is feasible. Run longer, or loosen the constraints.")


def front_rows(task: Task, result: Solutions) -> Population:
    """Return one run's front as algorithms see it, held constant. Other rows are padding at a harmless design."""
    rows, keep = lax.stop_gradient(rows_of(result)), jnp.asarray(result.front_mask)
    middle = task.space.decode(jnp.full((1, task.space.n_var), 0.5, float_dtype()))
    found = task.population(rows._replace(x=jnp.where(keep[:, None], rows.x, middle)), keep)
    return found._replace(violation=jnp.zeros_like(found.violation))


def for_each_run(fn: Callable[[Any], Any], runs: Any, n_axes: int, width: int | None = None) -> Any:
    """Return `fn` mapped over `n_axes` leading axes, so that memory does not grow with the seeds.

    It takes one run at a time, but a GPU takes many if it knows that each needs `width` numbers of work space.
    """
    if n_axes == 0:
        return fn(runs)
    if n_axes == 1 and width is not None:
        return map_large(fn, runs, width)
    return lax.map(lambda run: for_each_run(fn, run, n_axes - 1, width), runs)


def evaluate_more(box: BlackBox, x: np.ndarray, words: Any, purpose: str) -> dict[int, Rows]:
    """Return the rows of designs by their numbers. After Ctrl-C or a dead pool, it warns, and has what is finished."""
    found: dict[int, Rows] = {}
    try:
        with Evaluator(box, Interrupts(), has_worked=True) as evaluator:
            evaluator.run(x, seeds_at(words, purpose, range(len(x))), found)
    except (KeyboardInterrupt, PoolLost) as error:
        warnings.warn(f"The call was interrupted ({error!r}), and its result holds what was finished.", stacklevel=4)
    return found


def cut_short(result: Result) -> Result:
    """Return a result in NumPy with the status `INTERRUPTED`."""
    return replace(result, status_code=np.full_like(result.status_code, Status.INTERRUPTED))
