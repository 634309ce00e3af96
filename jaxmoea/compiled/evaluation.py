"""From proposed designs to evaluated rows: repair, and then the user's functions."""

import functools

import jax
import jax.numpy as jnp

from jaxmoea.compiled.repair import repaired
from jaxmoea.core.jacobians import Jacobians, linearized
from jaxmoea.core.population import Population
from jaxmoea.core.problem import Problem, fresh_seeds, one_row, outputs
from jaxmoea.core.task import flip


def evaluated(problem: Problem, key: jax.Array | None, u: jax.Array, x: jax.Array, mask: jax.Array) -> Population:
    """Repair and evaluate the designs `x`, which lie at `u` in the cube. Only a stochastic problem needs a key."""
    seed = fresh_seeds(problem, key, len(x))
    u, x = repaired(problem, u, x, seed)
    return problem.task.population(u, x, outputs(problem, x, seed), mask, seed)


def with_jacobians(
    problem: Problem, u: jax.Array, x: jax.Array, mask: jax.Array, seed: jax.Array
) -> tuple[Population, Jacobians]:
    """Evaluate designs as they are, with the Jacobians of their minimised objectives and their constraints."""

    def of_row(x: jax.Array, seed: jax.Array) -> tuple[tuple[jax.Array, ...], Jacobians]:
        return linearized(functools.partial(one_row, problem, seed=seed), problem.task.space, x)

    (f, g, h), jacobians = jax.vmap(of_row)(x, seed)
    minimised = jnp.swapaxes(flip(jnp.swapaxes(jacobians.f, 1, 2), problem.maximize), 1, 2)
    return problem.task.population(u, x, (f, g, h), mask, seed), jacobians._replace(f=minimised)
