"""Polishing a front by gradients."""

import functools
import warnings
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxmoea.algorithms.gradients import descent
from jaxmoea.algorithms.gradients.descent import Aim, Walker
from jaxmoea.analysis.sources import check_source, for_each_run, front_rows
from jaxmoea.base import checks
from jaxmoea.base.keys import as_words, wrap
from jaxmoea.compilation.programs import with_static
from jaxmoea.compiled.derivatives import with_derivatives
from jaxmoea.compiled.evaluation import with_jacobians
from jaxmoea.compiled.repair import repaired
from jaxmoea.core.jacobians import Jacobians
from jaxmoea.core.population import Population
from jaxmoea.core.problem import Problem, fresh_seeds, one_row
from jaxmoea.core.task import flip
from jaxmoea.kernels.lanes import select
from jaxmoea.pareto.distances import extent, first_positive, in_frame, onto_simplex
from jaxmoea.pareto.dominance import dominates
from jaxmoea.pareto.penalties import unpenalized
from jaxmoea.run.finishing import as_result
from jaxmoea.run.result import Result, Solutions, within_thresholds


@checks.standard_promotion()
def refine(problem: Problem, result: Solutions, optimizer: Any = None, steps: int = 200, *, key: Any = 0) -> Result:
    """Move the points of a front downhill, along the constraints and bounds that they meet, keeping their spread.

    Each point minimises a smooth Tchebycheff cost along its own ray from the ideal point. The ideal point and the
    scale follow the front as it moves. Each returns its last position that was feasible and not dominated by where it
    began. Discrete variables stay as they are.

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
    descent.check_optimizer(optimizer)
    if problem.task.space.discrete.all():
        warnings.warn("refine moves only continuous variables, and there are none. Run longer instead.", stacklevel=2)
    refined = _refine(optimizer, problem, result, np.int32(checks.count("steps", steps, 0)), as_words(key))
    return within_thresholds(refined, result)


@with_static(0)
def _refine(optimizer: Any, problem: Problem, result: Solutions, steps: jax.Array, words: jax.Array) -> Result:
    optimizer = descent.with_default(optimizer, 1e-2)

    def of_run(run: Solutions) -> Result:
        origin = front_rows(problem.task, run)
        origin = origin._replace(seed=fresh_seeds(problem, wrap(words), origin.size))
        rows, n_failed = _descend(*lax.stop_gradient((problem, origin)), optimizer, steps)
        return as_result(problem.task, with_derivatives(problem, rows), steps * jnp.sum(origin.mask), n_failed)

    return for_each_run(of_run, result, result.mask.ndim - 1)


def _descend(problem: Problem, origin: Population, optimizer: Any, steps: jax.Array) -> tuple[Population, jax.Array]:
    space, (ideal, span) = problem.task.space, extent(origin.f, unpenalized(origin.f, origin.mask))
    # A single point has no ranges, so its own magnitudes stand in.
    first_unit = first_positive(span, jnp.abs(ideal))
    rays = onto_simplex(jnp.clip(in_frame(origin.f, origin.mask, ideal, first_unit), 0, 1) + descent.OFFSET)

    def walk(walker: Walker, row: Population, jacobians: Jacobians, aim: Aim) -> Walker:
        def objectives(u: jax.Array) -> jax.Array:
            x = jnp.where(space.discrete, row.x, space.decode(u))
            return flip(one_row(problem, x, row.seed).f, problem.maximize)

        return descent.walk(optimizer, space, walker, row, jacobians, aim, objectives_fn=objectives)

    def step(_: jax.Array, carry: Any) -> Any:
        walkers, best, n_failed = carry
        u = space.snap(walkers.u)
        u, x = repaired(problem, u, jnp.where(space.discrete[None], origin.x, space.decode(u)), origin.seed)
        rows, jacobians = with_jacobians(problem, u, x, origin.mask, origin.seed)
        ideal, span = extent(best.f, unpenalized(best.f, best.mask))
        aims = Aim(rays, ideal, jnp.where(span > 0, jnp.maximum(span, 1e-3 * first_unit), first_unit))
        walkers = jax.vmap(walk, (0, 0, 0, Aim(0, None, None)))(walkers, rows, jacobians, aims)  # type: ignore[arg-type]
        best = jax.vmap(select)(rows.feasible & ~jax.vmap(dominates)(origin.f, rows.f), rows, best)
        return walkers, best, n_failed + jnp.sum(rows.mask & ~rows.valid, dtype=jnp.int32)

    walkers = jax.vmap(functools.partial(descent.set_out, optimizer, space))(origin)
    return lax.fori_loop(jnp.int32(0), steps, step, (walkers, origin, jnp.int32(0)))[1:]
