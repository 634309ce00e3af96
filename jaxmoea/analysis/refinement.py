"""Polishing a front by gradients."""

import functools
import warnings
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxmoea.analysis.sources import as_result, check_source, for_each_run, front_rows
from jaxmoea.base import checks, random
from jaxmoea.base.keys import as_words
from jaxmoea.base.lanes import select
from jaxmoea.compiled.derivatives import with_derivatives
from jaxmoea.core.population import Population
from jaxmoea.core.problem import Problem, fresh_seeds, outputs
from jaxmoea.pareto.distances import extent, first_positive, in_frame, onto_simplex
from jaxmoea.pareto.dominance import dominates
from jaxmoea.run.result import Result, Solutions

_MARGIN = 1e-6  # Off the bounds, where roots and logarithms have no derivative.
_OFFSET = 0.05  # How far below the ideal point the rays meet, in ranges of the front.
_SOFTNESS = 0.02


def refine(problem: Problem, result: Solutions, optimizer: Any = None, steps: int = 200, *, key: Any = 0) -> Result:
    """Move the points of a front downhill, inside the bounds, keeping their spread.

    Each point minimises a smooth Tchebycheff cost along its own ray from the ideal point. The ideal point and the
    scale follow the front as it moves. While a point is infeasible, it descends its violation instead. Each returns
    its last position that was feasible and not dominated by where it began. Discrete variables stay as they are.

    Row i of the new result comes from row i of `result`; rows outside its front become padding. `n_evals` counts this
    call's evaluations of value and gradient, but not those that an optimiser's line search adds.

    Args:
        problem: The JAX problem that `result` is from.
        result: A result, a sweep or an archive.
        optimizer: Any optax optimiser; `optax.adam(1e-2)` by default. It works in the unit cube, so its rate is a share
            of each variable's range. Reuse the object, since each new one compiles anew.
        steps: The number of steps.
        key: The key of a stochastic problem. Each point keeps one key for all its steps.
    """
    check_source(problem, result)
    if not isinstance(problem, Problem):
        raise TypeError("refine needs gradients, so problem must be a jm.Problem. For a black box, use estimate_front.")
    if optimizer is not None and not (hasattr(optimizer, "init") and hasattr(optimizer, "update")):
        raise TypeError(f"optimizer must be an optax optimiser such as optax.adam(1e-3), but got {optimizer!r}.")
    if problem.task.space.discrete.all():
        warnings.warn("refine moves only continuous variables, and there are none. Run longer instead.", stacklevel=2)
    return _refine(problem, result, optimizer, np.int32(checks.count("steps", steps, 0)), as_words(key))


@functools.partial(jax.jit, static_argnums=2)
def _refine(problem: Problem, result: Solutions, optimizer: Any, steps: jax.Array, words: jax.Array) -> Result:
    import optax

    optimizer = optax.with_extra_args_support(optax.adam(1e-2) if optimizer is None else optimizer)

    def of_run(run: Solutions) -> Result:
        origin = front_rows(problem.task, run)
        origin = origin._replace(seed=fresh_seeds(problem, random.wrap(words), origin.size))
        rows, n_failed = _descend(*lax.stop_gradient((problem, origin)), optimizer, steps)
        return as_result(problem.task, with_derivatives(problem, rows), steps * jnp.sum(origin.mask), n_failed)

    return for_each_run(of_run, result, result.mask.ndim - 1)


def _descend(problem: Problem, origin: Population, optimizer: Any, steps: jax.Array) -> tuple[Population, jax.Array]:
    task, space = problem.task, problem.task.space
    ideal, span = extent(origin.f, origin.mask)
    # A single point has no ranges, so its own magnitudes stand in.
    first_unit = first_positive(span, jnp.abs(ideal))
    rays = onto_simplex(in_frame(origin.f, origin.mask, ideal, first_unit) + _OFFSET)

    def evaluate(u: jax.Array, start: Population) -> Population:
        x = jnp.where(space.discrete, start.x, space.decode(u))
        rows = task.population(u[None], x[None], outputs(problem, x[None], start.seed[None]), start.mask[None])
        return jax.tree.map(lambda field: field[0], rows)._replace(seed=start.seed)

    def move(u: jax.Array, state: Any, best: Population, start: Population, ray: jax.Array, frame: Any) -> Any:
        def costs(u: jax.Array) -> tuple[jax.Array, Population]:
            row = evaluate(u, start)
            f = (row.f - frame[0]) / frame[1] + _OFFSET
            cost = _SOFTNESS * jax.nn.logsumexp(f / ray / (len(f) * _SOFTNESS)) + _OFFSET * jnp.sum(f)
            return jnp.stack([cost, row.violation]), row

        values, pull_back, row = jax.vjp(costs, u, has_aux=True)
        downhill, inward = (
            jnp.nan_to_num(pull_back(weights)[0], posinf=0, neginf=0) for weights in jnp.eye(2, dtype=u.dtype)
        )
        # A violation has arbitrary units, so its gradient takes its length from the cost's.
        inward *= 2 * jnp.linalg.norm(downhill) / first_positive(jnp.linalg.norm(inward))
        gradient = downhill + jnp.where(row.violation > 0, inward, 0)
        best = select(row.feasible & ~dominates(start.f, row.f), row, best)
        extras = {"value": values[0], "grad": gradient, "value_fn": lambda u: costs(_inside(u))[0][0]}
        update, state = optimizer.update(gradient, state, u, **extras)
        # From a failed evaluation, go halfway back.
        u = jnp.where(row.valid & jnp.isfinite(update).all(), u + update, (u + best.u) / 2)
        return _inside(u), state, best, row.mask & ~row.valid

    def step(_: jax.Array, carry: Any) -> Any:
        u, state, best, n_failed = carry
        ideal, span = extent(best.f, best.mask)
        frame = ideal, jnp.where(span > 0, jnp.maximum(span, 1e-3 * first_unit), first_unit)
        u, state, best, failed = jax.vmap(move, in_axes=(0, 0, 0, 0, 0, None))(u, state, best, origin, rays, frame)
        return u, state, best, n_failed + jnp.sum(failed, dtype=jnp.int32)

    start = _inside(origin.u), jax.vmap(optimizer.init)(origin.u), origin, jnp.int32(0)
    return lax.fori_loop(jnp.int32(0), steps, step, start)[2:]


def _inside(u: jax.Array) -> jax.Array:
    return jnp.clip(u, _MARGIN, 1 - _MARGIN)
