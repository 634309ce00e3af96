"""The Pareto-following variation operator: where would the next front lie, if the fronts went on as they have?"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from jaxmoea.kernels.elementary import root
from jaxmoea.kernels.linalg import lstsq_qr
from jaxmoea.kernels.nearest import squared_distance
from jaxmoea.kernels.ordering import argmin, indices, order, pick
from jaxmoea.pareto.niches import unit_length


class Fronts(NamedTuple):
    """Rows in order of front and then first objective, with the size of each of the best fronts."""

    rows: jax.Array
    level: jax.Array
    counts: jax.Array


def sort_fronts(f: jax.Array, level: jax.Array, max_fronts: int) -> Fronts:
    """Return the best `max_fronts` fronts. Rows whose level is the number of rows belong to none."""
    depths = indices(min(max_fronts, len(f)))
    return Fronts(order(level, f[:, 0]), level, jnp.sum(level[None] == depths[:, None], axis=1, dtype=jnp.int32))


def chain(f: jax.Array, fronts: Fronts, member: jax.Array) -> jax.Array:
    """Return one row of each front, best front first, starting at the best front's row number `member`.

    With two objectives, the rows have the same relative place in their fronts. With more, each is the nearest to the
    one before. Both are our choices. Entries past the last front mean nothing.
    """
    counts = fronts.counts
    if f.shape[1] == 2:
        place = jnp.where(counts[0] > 1, jnp.round(member * (counts - 1) / jnp.maximum(counts[0] - 1, 1)), counts // 2)
        return pick(fronts.rows, jnp.cumsum(counts) - counts + place.astype(jnp.int32))

    def descend(row: jax.Array, depth: jax.Array) -> tuple[jax.Array, jax.Array]:
        return jnp.minimum(argmin(squared_distance(f[row], f.T), fronts.level == depth + 1), len(f) - 1), row

    return lax.scan(descend, pick(fronts.rows, member), indices(len(counts)))[1]


def mean_step(f: jax.Array, linked: jax.Array) -> jax.Array:
    """Return the paper's delta f for one chain `f`, best first: its mean step in length and direction, never uphill."""
    steps = jnp.where(linked[:, None], f[1:] - f[:-1], 0)
    n_steps = jnp.maximum(jnp.sum(linked), 1).astype(f.dtype)
    if f.shape[1] == 2:
        angle = jnp.sum(jnp.arctan2(steps[:, 1], steps[:, 0])) / n_steps
        direction = jnp.stack([jnp.cos(angle), jnp.sin(angle)])
    else:
        direction = unit_length(jnp.sum(unit_length(steps), axis=0, keepdims=True))[0]
    return jnp.maximum(jnp.sum(root(jnp.sum(steps**2, axis=1))) / n_steps * direction, 0)


def extrapolate(u: jax.Array, f: jax.Array, linked: jax.Array, step: jax.Array) -> jax.Array:
    """Return the next design of one chain, best first, for one objective `f` that is to fall by `step`.

    For each variable, fit u(k) = -a0 u(k - 1) + b0 f(k) + b1 f(k - 1), where k counts from the worst front.
    """
    earlier = u[1:].T
    columns = -earlier, jnp.broadcast_to(f[:-1], earlier.shape), jnp.broadcast_to(f[1:], earlier.shape)
    a0, b0, b1 = lstsq_qr(jnp.stack(columns, axis=-1), u[:-1].T, linked).T
    predicted = -a0 * u[0] + b0 * (f[0] - step) + b1 * f[0]
    return jnp.where(jnp.isfinite(predicted), jnp.clip(predicted, 0, 1), u[0])
