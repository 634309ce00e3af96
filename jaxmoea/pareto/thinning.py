"""Keeping a set within its size by dropping one row at a time."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import lax

from jaxmoea.core.population import Population
from jaxmoea.kernels.lanes import any_lane
from jaxmoea.kernels.nearest import squared_distance
from jaxmoea.kernels.ordering import argmin, indices
from jaxmoea.pareto.distances import extent, first_positive, in_frame
from jaxmoea.pareto.dominance import beats
from jaxmoea.pareto.penalties import unpenalized

WorstFn = Callable[[Population], jax.Array]
"""`rows -> the number of the real row that would be missed least`."""


def thinned(rows: Population, n: int, worst_fn: WorstFn) -> Population:
    """Return `rows` with the worst made padding, again and again, until at most `n` are real."""

    def drop(mask: jax.Array) -> jax.Array:
        return mask & ((indices(rows.size) != worst_fn(rows._replace(mask=mask))) | (jnp.sum(mask) <= n))

    return rows._replace(mask=lax.while_loop(lambda mask: any_lane(jnp.sum(mask) > n), drop, rows.mask))


def times_beaten(rows: Population) -> jax.Array:
    """Return how many real rows beat each row."""
    f, violation = rows.f.T, rows.violation
    table = beats(f[:, :, None], violation[:, None], f[:, None], violation[None])
    return jnp.sum(table & rows.mask[:, None], axis=0, dtype=jnp.int32)


def least_needed(rows: Population) -> jax.Array:
    """Return the row that the most others beat; of those, the one that another row comes closest to dominating."""
    beaten = jnp.where(rows.mask, times_beaten(rows), -1)
    low, span = extent(rows.f, unpenalized(rows.f, rows.valid) & (beaten == 0))
    f = in_frame(rows.f, rows.valid, low, first_positive(span)).T
    shifted = squared_distance(jnp.maximum(f[:, :, None], f[:, None]), f[:, None])
    others = rows.mask[:, None] & ~jnp.eye(rows.size, dtype=bool)
    return argmin(jnp.min(jnp.where(others, shifted, jnp.inf), axis=0), beaten == jnp.max(beaten))
