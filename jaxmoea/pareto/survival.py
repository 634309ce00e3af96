"""Choosing survivors: feasible rows by front, their copies, infeasible rows by violation, failures, and padding."""

from collections.abc import Callable

import jax
import jax.numpy as jnp

from jaxmoea.base.checks import standard_promotion
from jaxmoea.core.population import Population
from jaxmoea.kernels.lanes import take_rows
from jaxmoea.kernels.ordering import is_first_copy, order
from jaxmoea.pareto.crowding import crowding, prune
from jaxmoea.pareto.distances import clip_penalties
from jaxmoea.pareto.fronts import last_front, levels, nondominated

ThinFn = Callable[[jax.Array, jax.Array, jax.Array], jax.Array]
"""`(level, front that does not fit, how many of it to keep) -> which of it to keep`."""


def leading(population: Population, settled: int = 0) -> jax.Array:
    """Return which rows no other beats: the feasible non-dominated ones, or else those of least violation.

    `settled` promises that none of so many first rows beats another.
    """
    least = jnp.min(jnp.where(population.valid, population.violation, jnp.inf))
    return nondominated(population.f, population.valid & (population.violation <= least), settled)


def contenders(population: Population) -> jax.Array:
    """Return the rows that get a front: the feasible ones, but of those with equal objectives only the first."""
    return is_first_copy(population.f, population.feasible)


def best_first(population: Population, level: jax.Array, cost: jax.Array) -> jax.Array:
    """Return the row numbers in order of merit, where feasible rows compare by `level` (<= size) and then by `cost`."""
    feasible, size = population.feasible, population.size
    tier = jnp.where(feasible, level, jnp.where(population.mask, size + 1, size + 2))
    return order(tier, jnp.where(feasible, cost, jnp.where(population.mask, population.violation, 0)))


@standard_promotion()
def survive(population: Population, n: int) -> Population:
    """Return the best `n` rows, best first, by constraints, front and crowding distance, as NSGA-II does."""
    return survive_ranked(population, n)[0]


def survive_ranked(population: Population, n: int, level: jax.Array | None = None) -> tuple[Population, jax.Array]:
    """Return what `survive` does, and those rows' crowding distances. `level` gives the fronts, if they are known."""
    if level is None:
        level = levels(population.f, contenders(population), n, distinct=True)
    distance = crowding(clip_penalties(population, level == 0), level)
    return take_rows((population, distance), best_first(population, level, -distance)[:n])


def front_to_cut(population: Population, n: int) -> tuple[jax.Array, jax.Array, jax.Array]:
    """Return each row's front, the rows of the first front that does not fit into `n`, and the room left for them."""
    feasible, size = contenders(population), population.size
    level = levels(population.f, feasible, n, distinct=True)
    last = last_front(level, n)
    front = feasible & (level == last) & (last < size)
    room = jnp.minimum(n - jnp.sum(feasible & (level < last), dtype=jnp.int32), jnp.sum(front, dtype=jnp.int32))
    return level, front, room


def survive_by(population: Population, n: int, thin_fn: ThinFn) -> Population:
    """Return the best `n` rows, by front. Whole fronts are kept while they fit, and `thin_fn` cuts the next."""
    level, front, room = front_to_cut(population, n)
    dropped = front & ~thin_fn(level, front, room)
    return population.take(best_first(population, level, dropped.astype(population.f.dtype))[:n])


def survive_pruned(population: Population, n: int) -> Population:
    """Return the best `n` rows, with crowding distances recomputed after each removal, as RM-MEDA and GDE3 do."""
    return survive_by(population, n, lambda level, front, room: prune(clip_penalties(population, front), front, room))
