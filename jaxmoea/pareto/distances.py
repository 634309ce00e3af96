"""The scale that makes objectives comparable."""

import jax
import jax.numpy as jnp

from jaxmoea.core.population import Population
from jaxmoea.kernels.fold import reduce_together
from jaxmoea.kernels.lanes import any_lane
from jaxmoea.kernels.loops import cheapest
from jaxmoea.pareto.penalties import unpenalized


def extent(f: jax.Array, keep: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Return the least value and the range of each objective over the kept rows; zeros if there are none."""
    kept = keep[:, None]
    low, high = reduce_together(("min", jnp.where(kept, f, jnp.inf)), ("max", jnp.where(kept, f, -jnp.inf)))
    return jnp.where(low > high, 0, low), jnp.where(low > high, 0, jnp.minimum(high - low, jnp.finfo(f.dtype).max))


def first_positive(*ranges: jax.Array) -> jax.Array:
    """Return, for each objective, the first of `ranges` that is positive, or else 1."""
    scale = jnp.ones_like(ranges[0])
    for span in ranges[::-1]:
        scale = jnp.where(span > 0, span, scale)
    return scale


def least_values(rows: Population) -> jax.Array:
    """Return each objective's least value over the feasible rows; infinity if there are none."""
    return jnp.min(jnp.where(rows.feasible[:, None], rows.f, jnp.inf), axis=0)


def without_penalties(rows: Population) -> Population:
    """Return the rows that may set a scale. All others are padding."""
    return rows.only(unpenalized(rows.f, rows.valid))


def _frame(rows: Population, front: jax.Array) -> tuple[jax.Array, jax.Array]:
    ideal, span = extent(rows.f, jnp.where((front & rows.mask).any(), front & rows.mask, front))
    return ideal, first_positive(span, extent(rows.f, rows.mask)[1])


def frame(population: Population, front: jax.Array, normalize: bool) -> tuple[jax.Array, jax.Array]:
    """Return the origin and units in which an algorithm measures objectives.

    With `normalize`, `front` spans [0, 1] in each. Where it has no range, the range of all valid rows stands in. Rows
    with a penalty count in neither.
    """
    if normalize:
        return _frame(without_penalties(population), front)
    return jnp.zeros(population.f.shape[1], population.f.dtype), jnp.ones(population.f.shape[1], population.f.dtype)


def clip_penalties(population: Population, front: jax.Array) -> jax.Array:
    """Return the objectives, with the rows that hold a penalty drawn in to just outside the `frame` of the others."""
    rows = without_penalties(population)
    penalized = population.valid & ~rows.mask

    def draw_in() -> jax.Array:
        f, (ideal, unit) = population.f, _frame(rows, front)
        return jnp.where(penalized[:, None], jnp.clip(f, (ideal - unit / 8)[None], (ideal + unit + unit / 8)[None]), f)

    return cheapest(any_lane(penalized.any()), [lambda: population.f, draw_in])


def in_frame(f: jax.Array, keep: jax.Array, origin: jax.Array, unit: jax.Array) -> jax.Array:
    """Return objectives in a frame, limited so that their squares are finite. Rows that are not kept become 0."""
    return jnp.where(keep[:, None], jnp.clip((f - origin[None]) / unit[None], -1e18, 1e18), 0)


def measured(population: Population, front: jax.Array, normalize: bool) -> jax.Array:
    """Return the objectives in their `frame`. Rows that are not valid become 0, and penalties are clipped."""
    f = in_frame(population.f, population.valid, *frame(population, front, normalize))
    return jnp.where(without_penalties(population).mask[:, None], f, jnp.clip(f, -0.1, 1.1)) if normalize else f


def onto_simplex(v: jax.Array) -> jax.Array:
    """Project non-negative points `(..., m)` radially onto the unit simplex. The origin goes to the centre."""
    total = jnp.sum(v, axis=-1, keepdims=True)
    return jnp.where(total > 0, v / jnp.where(total > 0, total, 1), 1 / v.shape[-1])
