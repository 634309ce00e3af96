"""Giving rows to reference directions."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import lax

from jaxmoea.kernels.elementary import greater
from jaxmoea.kernels.fold import map_rows, scan_rows
from jaxmoea.kernels.ordering import argmin, indices, kept_first, pick, places
from jaxmoea.kernels.platforms import by_platform
from jaxmoea.pareto.distances import first_positive

_MATCHING_ROUNDS = 16


def unit_length(v: jax.Array) -> jax.Array:
    """Return rows scaled to length 1. Zero rows stay zero."""
    return v / first_positive(jnp.sqrt(jnp.sum(v**2, axis=1, keepdims=True)))


def associate(f: jax.Array, rays: jax.Array, skip_own: bool = False) -> tuple[jax.Array, jax.Array, jax.Array]:
    """Return each row's nearest ray by angle, and its distances along and from that ray. `rays` have length 1."""
    columns, index = list(f.T), indices(len(f))

    def along_ray(number: jax.Array, ray: jax.Array) -> jax.Array:
        along = jnp.asarray(sum(ray[j] * column for j, column in enumerate(columns)))
        return jnp.where(index == number, -jnp.inf, along) if skip_own else along

    def try_ray(best: tuple[jax.Array, jax.Array], row: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        along = along_ray(*row)
        return greater(along, best[0]), jnp.where(along > best[0], row[0], best[1])

    def ray_by_ray() -> jax.Array:
        return scan_rows(try_ray, (jnp.full(len(f), -jnp.inf, f.dtype), jnp.zeros_like(index)), (numbers, rays))[1]

    def all_at_once() -> jax.Array:
        return jnp.argmax(jax.vmap(along_ray)(numbers, rays), axis=0).astype(jnp.int32)

    numbers = indices(len(rays))
    niche = by_platform(cpu=ray_by_ray, parallel=all_at_once)
    along = jnp.sum(f * rays[niche], axis=1)
    return niche, along, jnp.sqrt(jnp.sum((f - along[:, None] * rays[niche]) ** 2, axis=1))


def matched(costs_fn: Callable[[jax.Array], jax.Array], directions: jax.Array) -> jax.Array:
    """Return a different row for each direction, from as many rows. `costs_fn` gives one direction's costs of them.

    In each round, every direction without a row claims its cheapest free one, and the first to claim a row gets it.
    After the last round, the rest are paired in their order.
    """
    size = len(directions)
    index = indices(size)

    def one_round(carry: tuple[jax.Array, jax.Array], _: None) -> tuple[tuple[jax.Array, jax.Array], None]:
        rows, free = carry
        claims = jnp.where(rows < size, size, map_rows(lambda one: argmin(costs_fn(one), free), directions, size))
        winners = jnp.full(size, size, jnp.int32).at[claims].min(index, mode="drop")
        won = jnp.where(pick(winners, claims) == index, jnp.minimum(claims, rows), rows)
        return (won, free & (winners == size)), None

    rows, free = lax.scan(one_round, (jnp.full_like(index, size), jnp.ones(size, bool)), length=_MATCHING_ROUNDS)[0]
    return jnp.where(rows < size, rows, pick(kept_first(free), jnp.cumsum(rows == size, dtype=jnp.int32) - 1))


def place_in_niche(niche: jax.Array, n_niches: int, key: jax.Array) -> jax.Array:
    """Return how many rows of its own niche come before each row, by `key`. `niche` may be `n_niches`, for none."""
    place = places(niche, key)
    return place - jnp.full(n_niches + 1, len(niche), jnp.int32).at[niche].min(place)[niche]
