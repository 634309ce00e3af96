"""Giving rows to reference directions."""

import jax
import jax.numpy as jnp

from jaxmoea.base.fold import map_rows
from jaxmoea.pareto.distances import first_positive
from jaxmoea.pareto.ordering import argmin, indices, invert, order


def unit_length(v: jax.Array) -> jax.Array:
    """Return rows scaled to length 1. Zero rows stay zero."""
    return v / first_positive(jnp.sqrt(jnp.sum(v**2, axis=1, keepdims=True)))


def associate(f: jax.Array, rays: jax.Array, skip_own: bool = False) -> tuple[jax.Array, jax.Array, jax.Array]:
    """Return each row's nearest ray by angle, and its distances along and from that ray. `rays` have length 1."""
    columns = rays.T

    def nearest(row: tuple[jax.Array, jax.Array]) -> jax.Array:
        along = jnp.asarray(sum(row[0][j] * columns[j] for j in range(len(columns))))
        return argmin(-along, (indices(len(rays)) != row[1]) | (not skip_own))

    niche = jnp.minimum(map_rows(nearest, (f, indices(len(f))), len(rays)), len(rays) - 1)
    along = jnp.sum(f * rays[niche], axis=1)
    return niche, along, jnp.sqrt(jnp.sum((f - along[:, None] * rays[niche]) ** 2, axis=1))


def place_in_niche(niche: jax.Array, n_niches: int, key: jax.Array) -> jax.Array:
    """Return how many rows of its own niche come before each row, by `key`. `niche` may be `n_niches`, for none."""
    place = invert(order(niche, key))
    return place - jnp.full(n_niches + 1, len(niche), jnp.int32).at[niche].min(place)[niche]
