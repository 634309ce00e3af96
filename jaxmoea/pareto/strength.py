"""Strength: how many rows a row dominates. SPEA2 and FastPGA build their fitness from it."""

import jax
import jax.numpy as jnp

from jaxmoea.kernels.fold import fold
from jaxmoea.pareto.dominance import dominates


def sum_over_dominators(f: jax.Array, values: jax.Array) -> jax.Array:
    """Return, for each row, the sum of `values` over the rows that dominate it. Rows to be left out must hold 0."""
    columns = f.T
    zeros = jnp.zeros_like(values)
    return fold("sum", lambda row: jnp.where(dominates(row[0], columns), row[1], 0), zeros, (f, values))


def sum_over_dominated(f: jax.Array, values: jax.Array) -> jax.Array:
    """Return, for each row, the sum of `values` over the rows that it dominates."""
    return sum_over_dominators(-f, values)


def strength(f: jax.Array, keep: jax.Array) -> jax.Array:
    """Return how many kept rows each kept row dominates, as floats. Other rows get 0."""
    return jnp.where(keep, sum_over_dominated(f, keep.astype(f.dtype)), 0)
