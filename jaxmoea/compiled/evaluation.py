"""From proposed designs to evaluated rows: repair, and then the user's functions."""

import functools
from typing import Any

import jax
import jax.numpy as jnp

from jaxmoea.compiled.repair import repaired
from jaxmoea.core.jacobians import Jacobians, linearized
from jaxmoea.core.population import Population
from jaxmoea.core.problem import Problem, are_allowed, fresh_seeds, one_row, outputs
from jaxmoea.kernels.hashing import exact_fingerprints, is_repeat
from jaxmoea.kernels.lanes import when
from jaxmoea.run import repeats
from jaxmoea.run.plan import Plan
from jaxmoea.run.steps import Batch


def evaluated(
    problem: Problem, key: Any, u: jax.Array, x: jax.Array, mask: jax.Array, search: Any = None, draws: Any = None
) -> Population:
    """Repair and evaluate the designs `x`, which lie at `u` in the cube. Only a stochastic problem needs a key.

    With the plan and the run of a `search`, new designs stand in for those that it has lately evaluated. Designs with
    equal `draws` share a seed.
    """
    seed = fresh_seeds(problem, key, len(x))
    seed = seed if draws is None else seed[draws]
    u, x = repaired(problem, u, x, seed)
    if search is not None and avoids_repeats(problem):
        u, x = _without_repeats(problem, search[0], search[1], Batch(u, x, mask))[:2]
    mask, safe = _guarded(problem, x, mask)
    return problem.task.population(u, x, outputs(problem, safe, seed), mask, seed)


def avoids_repeats(problem: Problem) -> bool:
    """Return whether it has a repair of the user's, which may lead to the same designs again and again."""
    return problem._repair is not None and not problem._repair.is_newton and not problem.task.stochastic


def _guarded(problem: Problem, x: jax.Array, mask: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Return the mask without forbidden designs, and designs to compute. Padding is computed too, so it is replaced."""
    if problem._allowed is None:
        return mask, x
    passes = are_allowed(problem, x)
    return mask & passes, jnp.where(passes[:, None], x, x[jnp.argmax(passes)][None])


def _without_repeats(problem: Problem, plan: Plan, run: Any, batch: Batch) -> Batch:
    known, prints = run.recent.prints, exact_fingerprints(batch.x)
    is_old = batch.mask & is_repeat(prints, known, known != 0)

    def replace_them(batch: Batch) -> Batch:
        u, x = repeats.spares(problem.task, plan, run, batch, is_old)[:2]
        u, x = repaired(problem, u, x, fresh_seeds(problem, None, len(x)))
        is_new = ~is_repeat(exact_fingerprints(x), jnp.append(known, prints), jnp.append(known != 0, batch.mask))
        return repeats.replaced(plan, run, batch, is_old, Batch(u, x, is_new & are_allowed(problem, x)))

    return when(is_old.any(), replace_them, batch)


def with_jacobians(
    problem: Problem, u: jax.Array, x: jax.Array, mask: jax.Array, seed: jax.Array
) -> tuple[Population, Jacobians]:
    """Evaluate designs as they are, with the Jacobians of their minimised objectives and their constraints."""

    def of_row(x: jax.Array, seed: jax.Array) -> tuple[tuple[jax.Array, ...], Jacobians]:
        values, jacobians = linearized(functools.partial(one_row, problem, seed=seed), problem.task.space, x)
        return values, problem.task.slopes(jacobians)

    mask, safe = _guarded(problem, x, mask)
    (f, g, h), jacobians = jax.vmap(of_row)(safe, seed)
    return problem.task.population(u, x, (f, g, h), mask, seed), jacobians
