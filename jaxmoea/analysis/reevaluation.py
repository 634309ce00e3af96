"""Testing a result's designs again."""

import math
import warnings
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxmoea.analysis.inverse import precision_of
from jaxmoea.analysis.sources import as_result, check_fits, for_each_run
from jaxmoea.base import checks
from jaxmoea.base.interrupts import Interrupts
from jaxmoea.base.keys import as_words, wrap
from jaxmoea.base.pytree import replace
from jaxmoea.blackbox.box import BlackBox
from jaxmoea.blackbox.draws import seeds_at
from jaxmoea.blackbox.evaluator import Evaluator
from jaxmoea.blackbox.programs import as_population
from jaxmoea.compilation.programs import program, with_static
from jaxmoea.core.problem import Problem, fresh_seeds, outputs
from jaxmoea.core.task import Task
from jaxmoea.kernels import random
from jaxmoea.run.result import Result, Solutions, Status, estimate_fields
from jaxmoea.run.steps import Batch
from jaxmoea.workers.processes import PoolLost

_STREAM = 2**31 - 1  # No run has a step of this number, so its keys are fresh even if the run had the same `key`.


def reevaluate(problem: Problem | BlackBox, result: Solutions, n: int = 30, key: Any = 0) -> Result:
    """Evaluate each member `n` more times, and return a result with the means of those evaluations alone.

    The rows keep their places. `f_error` is the standard error of each mean, and feasibility and `front_mask` follow
    from the means. Failed evaluations are left out of them, and counted in `n_failed`.

    Args:
        problem: The problem that `result` is from.
        result: A result, a sweep, an archive or a history.
        n: The evaluations of each member.
        key: The key of a stochastic problem. Each evaluation gets a seed of its own, and not those of a run.
    """
    check_fits(problem, result)
    n, words = checks.count("n", n), as_words(key)
    if isinstance(problem, BlackBox):
        return _outside(problem, np.asarray(result.x, float), np.asarray(result.mask), n, words)
    return _in_jax(n, problem, jnp.asarray(result.x, checks.float_dtype()), result.mask, words)


def _averaged(task: Task, x: jax.Array, values: jax.Array, made: jax.Array) -> Result:
    """Return the result of one set of designs, from `[f, g, h]` `(n, rows, outputs)` and which of them were `made`."""
    valid = jax.vmap(lambda own, mask: as_population(task, Batch(x, x, mask), own).valid)(values, made)
    count, used = jnp.sum(valid, axis=0, dtype=jnp.int32), valid[:, :, None]
    n = count[:, None].astype(x.dtype)
    mean = jnp.sum(jnp.where(used, values, 0), axis=0) / n
    error = jnp.sqrt(jnp.sum(jnp.where(used, values - mean[None], 0) ** 2, axis=0) / (n * (n - 1)))
    rows = as_population(task, Batch(x, x, made.any(axis=0)), mean)
    result = as_result(task, rows, jnp.sum(made), jnp.sum(made & ~valid))
    return replace(result, **estimate_fields(task, rows, error[:, : task.space.n_obj], count)) if task.noisy else result


@with_static(0)
def _in_jax(n: int, problem: Problem, x: jax.Array, mask: jax.Array, words: jax.Array) -> Result:
    def of_run(run: tuple[jax.Array, jax.Array, jax.Array]) -> Result:
        x, mask, key = run
        x = jnp.where(mask[:, None], x, x[jnp.argmax(mask)][None])

        def once(key: jax.Array) -> jax.Array:
            return jnp.concatenate(outputs(problem, x, fresh_seeds(problem, key, len(x))), axis=1)

        return _averaged(problem.task, x, lax.map(once, random.split(key, n)), jnp.tile(mask[None], (n, 1)))

    keys = random.split(wrap(words), math.prod(mask.shape[:-1]), _STREAM).reshape(mask.shape[:-1])
    return for_each_run(of_run, (x, mask, keys), mask.ndim - 1)


@program
def _from_values(task: Task, x: jax.Array, values: jax.Array, made: jax.Array) -> Result:
    return for_each_run(lambda run: _averaged(task, *run), (x, values, made), x.ndim - 2)


def _outside(box: BlackBox, x: np.ndarray, mask: np.ndarray, n: int, words: Any) -> Result:
    """Ctrl-C or a dead pool keeps what is finished."""
    wanted = np.repeat(mask[..., None, :], n, axis=-2)
    values, made = np.full((*wanted.shape, sum(box.task.sizes[1:])), np.nan), np.zeros_like(wanted)
    places, interrupted = np.argwhere(wanted), False

    def record(job: int, found: np.ndarray) -> None:
        values[tuple(places[job])], made[tuple(places[job])] = found, True

    try:
        with Evaluator(box, Interrupts(), has_worked=True) as evaluator:
            designs = x[tuple(np.delete(places, -2, axis=1).T)]
            evaluator.run(designs, record, seeds_at(words, "reevaluate", range(len(places))))
    except (KeyboardInterrupt, PoolLost) as error:
        warnings.warn(f"reevaluate was interrupted ({error!r}), and holds what was finished.", stacklevel=3)
        interrupted = True
    with precision_of(box):
        result = jax.device_get(_from_values(box.task, x, values, made))
    return replace(result, status_code=np.full_like(result.status_code, Status.INTERRUPTED)) if interrupted else result
