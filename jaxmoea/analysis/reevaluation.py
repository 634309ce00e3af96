"""Testing a result's designs again."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxmoea.analysis.inverse import precision_of
from jaxmoea.analysis.sources import check_fits, cut_short, evaluate_more, for_each_run
from jaxmoea.base import checks
from jaxmoea.base.keys import as_words, wrap
from jaxmoea.blackbox.box import BlackBox
from jaxmoea.compilation.programs import program, with_static
from jaxmoea.core.problem import Problem, evaluate_rows, fresh_seeds
from jaxmoea.core.rows import Rows, blank_rows, joined_rows
from jaxmoea.core.task import Task
from jaxmoea.kernels import random
from jaxmoea.run.finishing import as_result
from jaxmoea.run.result import Result, Solutions, within_thresholds

_STREAM = 2**31 - 1  # No run has a step of this number, so its keys are fresh even if the run had the same `key`.


def reevaluate(problem: Problem | BlackBox, result: Solutions, n: int = 30, key: Any = 0) -> Result:
    """Evaluate each member `n` more times, and return a result with the means of those evaluations alone.

    The rows keep their places. `f_error` is the standard error of each mean, and feasibility and `front_mask` follow
    from the means and the run's thresholds. Failed evaluations are left out of them, and counted in `n_failed`.

    Args:
        problem: The problem that `result` is from.
        result: A result, a sweep, an archive or a history.
        n: The evaluations of each member.
        key: The key of a stochastic problem. Each evaluation gets a seed of its own, and not those of a run.
    """
    check_fits(problem, result)
    n, words = checks.count("n", n), as_words(key)
    if isinstance(problem, BlackBox):
        fresh = _outside(problem, np.asarray(result.x, float), np.asarray(result.mask), n, words)
    else:
        fresh = _in_jax(n, problem, jnp.asarray(result.x, checks.float_dtype()), result.mask, words)
    return within_thresholds(fresh, result)


def _averaged(task: Task, x: jax.Array, repeats: Rows, made: jax.Array) -> Result:
    """Return the result of one set of designs, from `(n, rows)` evaluations and which of them were `made`."""
    valid = made & ~repeats.failed(task.limited)
    count, used = jnp.sum(valid, axis=0, dtype=jnp.int32), valid[:, :, None]
    n = count[:, None].astype(x.dtype)
    mean = repeats.map(lambda field: jnp.sum(jnp.where(used, field, 0), axis=0) / n)._replace(x=x)
    error = jnp.sqrt(jnp.sum(jnp.where(used, repeats.f - mean.f[None], 0) ** 2, axis=0) / (n * (n - 1)))
    rows = task.population(mean, made.any(axis=0), x[:, :0])
    return as_result(task, rows, jnp.sum(made), jnp.sum(made & ~valid), error, count)


@with_static(0)
def _in_jax(n: int, problem: Problem, x: jax.Array, mask: jax.Array, words: jax.Array) -> Result:
    def of_run(run: tuple[jax.Array, jax.Array, jax.Array]) -> Result:
        x, mask, key = run
        x = jnp.where(mask[:, None], x, x[jnp.argmax(mask)][None])

        def once(key: jax.Array) -> Rows:
            return evaluate_rows(problem, x, fresh_seeds(problem, key, len(x)))._replace(x=x[:, :0])

        return _averaged(problem.task, x, lax.map(once, random.split(key, n)), jnp.tile(mask[None], (n, 1)))

    keys = random.split(wrap(words), math.prod(mask.shape[:-1]), _STREAM).reshape(mask.shape[:-1])
    return for_each_run(of_run, (x, mask, keys), mask.ndim - 1)


@program
def _from_values(task: Task, x: jax.Array, repeats: Rows, made: jax.Array) -> Result:
    return for_each_run(lambda run: _averaged(task, *run), (x, repeats, made), x.ndim - 2)


def _outside(box: BlackBox, x: np.ndarray, mask: np.ndarray, n: int, words: Any) -> Result:
    wanted = np.repeat(mask[..., None, :], n, axis=-2)
    places, repeats, made = np.argwhere(wanted), blank_rows(box.task.widths, *wanted.shape), np.zeros_like(wanted)
    found = evaluate_more(box, x[tuple(np.delete(places, -2, axis=1).T)], words, "reevaluate")
    done = tuple(places[[*found]].T)
    for field, values in zip((made, *repeats), (True, *joined_rows(box.task.widths, [*found.values()])), strict=True):
        field[done] = values
    with precision_of(box):
        result = jax.device_get(_from_values(box.task, x, repeats, made))
    return result if len(found) == len(places) else cut_short(result)
